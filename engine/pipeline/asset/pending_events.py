"""The events that the asset stage has been given and has not yet reached."""

from collections import deque
from collections.abc import Callable

import numpy as np
import polars as pl

from engine.base.arrays import Array
from engine.base.clock import LATEST
from engine.market.events import NO_QUOTES, NO_REFERENCE, Events, in_time_order, split_at
from engine.market.tick_arrays import BAR_CLOSE, NO_TICK_ARRAYS, OFFICIAL, TickArrays
from engine.pipeline.asset.assets import Assets

# Reference records that need their symbol's models even if it never ticks.
_STARTING = ("position", "parameters")


class PendingEvents:
    """The queue of ticks, quotes and reference records that the asset stage has yet to reach."""

    def __init__(self, assets: Assets, owns: Callable[[str], bool], hedge_symbols: tuple[str, ...]) -> None:
        self._assets, self._owns, self._hedge_symbols = assets, owns, hedge_symbols
        self._tick_arrays, self._quotes, self._reference = NO_TICK_ARRAYS, NO_QUOTES, NO_REFERENCE
        self._firsts: deque[tuple[int, int]] = deque()  # the time and the row of each new symbol
        self.next_quote = self.next_reference = LATEST

    def __len__(self) -> int:
        return len(self._tick_arrays.ts) + self._quotes.height + self._reference.height

    @property
    def next_tick(self) -> int:
        """The time of the next tick or, if sooner, of the next new symbol, whose calendar then counts."""
        tick = int(self._tick_arrays.ts[0]) if len(self._tick_arrays.ts) else LATEST
        return min(tick, self._firsts[0][0]) if self._firsts else tick

    def put(self, events: Events) -> None:
        """Queue the events, and add any new symbols in them to the stage."""
        ticks, symbols = events.ticks, self._assets.symbols
        rows = symbols.rows_of(ticks["symbol"]) if ticks.height else NO_TICK_ARRAYS.row
        if rows is None or events.quotes.height or events.reference.height:
            self._add_symbols(events, with_ticks=rows is None)
            rows = symbols.rows_of(ticks["symbol"]) if rows is None else rows
        if ticks.height:
            assert rows is not None  # every symbol is known by now
            flags = ticks["official"].to_numpy() * np.uint8(OFFICIAL)
            flags += ticks["bar_close"].to_numpy() * np.uint8(BAR_CLOSE)
            new: tuple[Array, ...] = (ticks["ts"].to_numpy(), rows, ticks["price"].to_numpy(), flags)
            if len(self._tick_arrays.ts):
                new = tuple(map(np.concatenate, zip(self._tick_arrays, new, strict=True)))
            self._tick_arrays = TickArrays(*(np.require(column, requirements=("C", "W")) for column in new))
        self._quotes = in_time_order([self._quotes, events.quotes], NO_QUOTES)
        self._reference = in_time_order([self._reference, events.reference], NO_REFERENCE)
        self.next_quote, self.next_reference = _first_ts(self._quotes), _first_ts(self._reference)

    def new_symbols(self, until: int) -> dict[int, int]:
        """Remove and return the new symbols up to `until`, as the time of the first event by row."""
        firsts = {}
        while self._firsts and self._firsts[0][0] <= until:
            ts, row = self._firsts.popleft()
            firsts[row] = ts
        return firsts

    def ticks(self, until: int) -> TickArrays:
        """Remove and return the ticks at or before `until`."""
        count = int(self._tick_arrays.ts.searchsorted(until, "right"))
        taken, self._tick_arrays = self._tick_arrays.part(0, count), self._tick_arrays.part(count)
        return taken

    def quotes(self, until: int) -> pl.DataFrame:
        """Remove and return the quotes at or before `until`."""
        taken, self._quotes = split_at(self._quotes, until)
        self.next_quote = _first_ts(self._quotes)
        return taken

    def reference(self, until: int) -> pl.DataFrame:
        """Remove and return the reference records at or before `until`."""
        taken, self._reference = split_at(self._reference, until)
        self.next_reference = _first_ts(self._reference)
        return taken

    def _add_symbols(self, events: Events, with_ticks: bool) -> None:
        seen: list[tuple[str, int]] = []
        if with_ticks:
            seen += events.ticks.group_by("symbol").agg(pl.col("ts").min()).rows()
        if events.quotes.height:
            seen += events.quotes.group_by("underlying").agg(pl.col("ts").min()).rows()
        for kind, symbol, ts in events.reference.select("type", "symbol", "ts").iter_rows():
            if kind in _STARTING:
                seen += [(name, ts) for name in (symbol, *self._hedge_symbols) if name and self._owns(name)]
        known, firsts = self._assets.symbols.rows, dict[str, int]()
        for ts, name in sorted((ts, name) for name, ts in seen if name not in known):
            firsts.setdefault(name, ts)
        if firsts:
            self._firsts += [(ts, row) for row, ts in enumerate(firsts.values(), len(known))]
            self._assets.add(list(firsts))


def _first_ts(frame: pl.DataFrame) -> int:
    return int(frame["ts"][0]) if frame.height else LATEST
