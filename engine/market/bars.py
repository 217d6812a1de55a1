"""Bars: each symbol's last good price in the period that is open."""

from dataclasses import dataclass

import numpy as np

from engine.base.arrays import Array, Ints
from engine.base.clock import EARLIEST
from engine.base.jit import kernel
from engine.base.state import ColumnStore
from engine.market.calendars import Calendar
from engine.market.tick_arrays import BAR_CLOSE, OFFICIAL


@dataclass(frozen=True)
class Period:
    """A bar of one calendar, or a stretch of the same length between two sessions."""

    ts: int  # its end
    calendar: Calendar
    session: int  # the index of the session that it lies in or leads up to
    rows: Ints  # the symbols that had a price in it
    bars: Array  # their records in `Bars`

    @property
    def day(self) -> int:
        return int(self.calendar.days[self.session])

    @property
    def in_session(self) -> bool:
        return bool(self.ts > self.calendar.opens[self.session])

    @property
    def is_close(self) -> bool:
        return bool(self.ts == self.calendar.closes[self.session])


class Bars(ColumnStore):
    """Each symbol's open bar: its last good price, its first trade and any official close."""

    def __init__(self) -> None:
        super().__init__()
        self.symbols = self.records(
            "symbols",
            price=np.nan,
            price_ts=EARLIEST,
            first_price=np.nan,  # the period's first trade in trading hours; bar files have none
            first_ts=EARLIEST,
            official=np.nan,  # an official close that came in this period
            marked=False,
        )

    def mark(self, verdicts: Array, opens: Ints) -> None:
        """Update the open bars with the ticks that the screen has passed."""
        _mark(self.symbols, verdicts, opens)

    def close(self, ts: int, calendar: Calendar, session: int, members: Ints) -> Period:
        """End a calendar's period at `ts`, and return it with the bars of the members that had a price."""
        rows, bars = np.empty(len(members), np.int64), np.empty(len(members), self.symbols.dtype)
        count = _close(self.symbols, members, rows, bars)
        return Period(ts, calendar, session, rows[:count], bars[:count])

    def rescale(self, row: int, factor: float, before: int) -> None:
        """Multiply the prices that were struck before a split or dividend by `factor`."""
        symbol = self.symbols[row]
        if symbol["price_ts"] < before:
            symbol["price"] *= factor
            symbol["official"] *= factor
        if symbol["first_ts"] < before:
            symbol["first_price"] *= factor


@kernel
def _mark(symbols: Array, verdicts: Array, opens: Ints) -> None:
    for tick in verdicts:
        if tick.stray:
            continue
        symbol = symbols[tick.row]
        symbol.price, symbol.price_ts, symbol.marked = tick.price, tick.ts, True
        if tick.flags & OFFICIAL:
            symbol.official = tick.price
        elif symbol.first_ts == EARLIEST and tick.ts > opens[tick.row] and not tick.flags & BAR_CLOSE:
            symbol.first_price, symbol.first_ts = tick.price, tick.ts


@kernel
def _close(symbols: Array, members: Ints, rows: Ints, bars: Array) -> int:
    count = 0
    for row in members:
        symbol = symbols[row]
        if symbol.marked:
            rows[count], bars[count] = row, symbol
            count += 1
            symbol.marked, symbol.official, symbol.first_ts = False, np.nan, EARLIEST
    return count
