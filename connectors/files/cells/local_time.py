"""Clock times in a zone, including the hour that daylight saving repeats."""

import numpy as np
import polars as pl

from connectors.codec.timestamps import UNREAD
from engine.base.arrays import Bools, Ints
from engine.base.clock import HOUR, SECOND

_JITTER = 5 * SECOND  # ticks this much out of order are not the clocks going back


class RepeatedHour:
    """A converter of local times to UTC that tells apart the two passes of a repeated hour.

    It goes by the order of the rows, across chunks. The second pass begins where the clock steps back, or
    where an hourly bar's stamp comes again.
    """

    def __init__(self, newest_first: bool, hourly: bool) -> None:
        self.rows = 0
        self.unsure = 0  # rows of an hour that the file passes through only once
        self._direction = -1 if newest_first else 1
        self._hourly = hourly
        self._leave()

    def _leave(self) -> None:
        self._furthest: int | None = None
        self._symbols: set[str | None] = set()
        self._turned = False
        self._first_pass = 0

    def to_utc(self, clock: Ints, zone: str, symbols: pl.Series) -> Ints:
        """Return clock times in `zone` as instants, with UNREAD for a time in the hour that is skipped."""
        times = pl.Series(clock).cast(pl.Datetime("ns"))
        utc = _placed(times, zone, "null")
        odd = np.flatnonzero(utc == UNREAD)
        earlier, later = (_placed(times.gather(odd), zone, which) for which in ("earliest", "latest"))
        twice = earlier != UNREAD
        rows = odd[twice]
        second = self._in_second_pass(rows, clock[rows], symbols.gather(rows).to_list())
        utc[rows] = np.where(second == (self._direction > 0), later[twice], earlier[twice])
        if len(clock) and not (len(rows) and rows[-1] == len(clock) - 1):
            self._leave()
        return utc

    def _in_second_pass(self, rows: Ints, clock: Ints, symbols: list[str | None]) -> Bools:
        second, previous = np.zeros(len(rows), bool), -1
        for at, (row, time, symbol) in enumerate(zip(rows, clock * self._direction, symbols, strict=True)):
            if self._furthest is not None and (row != previous + 1 or abs(time - self._furthest) > 2 * HOUR):
                self._leave()
            furthest = time if self._furthest is None else self._furthest
            again = self._hourly and symbol in self._symbols
            if not self._turned and (time < furthest - _JITTER or again):
                self._turned = True
                self.unsure -= self._first_pass
            self._first_pass += not self._turned
            self.unsure += not self._turned
            self._furthest, previous, second[at] = max(furthest, time), row, self._turned
            self._symbols.add(symbol)
        self.rows += len(rows)
        return second


def _placed(times: pl.Series, zone: str, ambiguous: str) -> Ints:
    placed = times.dt.replace_time_zone(zone, ambiguous=ambiguous, non_existent="null")  # type: ignore[arg-type]
    return placed.to_physical().fill_null(UNREAD).to_numpy(writable=True)
