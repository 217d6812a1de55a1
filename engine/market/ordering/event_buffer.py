"""Accepted events that wait for the clock."""

import numpy as np
import polars as pl

from engine.base.arrays import Ints
from engine.market.events import in_time_order


class EventBuffer:
    """Events that wait for the clock, kept as sorted runs in order of arrival.

    Only what is taken is merged, so a long wait costs no copying.
    """

    def __init__(self, empty: pl.DataFrame) -> None:
        self._empty = empty
        self._runs: list[tuple[Ints, pl.DataFrame]] = []

    def add(self, frame: pl.DataFrame) -> None:
        if frame.height:
            run = in_time_order([frame], self._empty)
            self._runs.append((run["ts"].to_numpy(), run))

    def due(self, until: int) -> list[Ints]:
        """Return the times of the events at or before `until`, in sorted runs."""
        return [ts[: ts.searchsorted(until, "right")] for ts, _ in self._runs if ts[0] <= until]

    def take(self, until: int) -> pl.DataFrame:
        """Remove and return the events at or before `until`, in time order."""
        taken, kept = [], []
        for ts, run in self._runs:
            if ts[0] > until:
                kept.append((ts, run))
            elif ts[-1] <= until:
                taken.append(run)
            else:
                cut = int(np.searchsorted(ts, until, "right"))
                taken.append(run.slice(0, cut))
                kept.append((ts[cut:], run.slice(cut)))
        self._runs = kept
        return in_time_order(taken, self._empty)

    def withdraw(self, offset: int, after: int) -> pl.DataFrame:
        """Remove and return one message's events that apply after `after`."""
        chosen = (pl.col("offset") == offset) & (pl.col("ts") > after)
        if not any((run["offset"] == offset).any() for _, run in self._runs):
            return self._empty
        waiting, self._runs = self.frame(), []
        self.add(waiting.filter(~chosen.fill_null(False)))
        return waiting.filter(chosen)

    def frame(self) -> pl.DataFrame:
        """Return every waiting event in time order, and remove none."""
        return in_time_order((run for _, run in self._runs), self._empty)
