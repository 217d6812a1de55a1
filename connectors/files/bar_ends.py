"""Where each row of a bar file ends, given its stamp and the trading day."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from connectors.codec.timestamps import Locale
from engine.base.arrays import Bools, Ints
from engine.market.calendars import OBSERVED, ROUND_THE_CLOCK


@dataclass
class BarEnds:
    """The rule that stamps one file's bars with their end times, and counts of the cases that it has met.

    A last bar that runs past the close, such as 15:30 to 16:30, ends at the close. The exception is a file
    that goes on after hours, where that bar's price really is from 16:30.
    """

    locale: Locale
    length: int
    stamped_at_start: bool
    after_hours: bool = False
    outside: int = 0  # bars wholly outside trading hours, which make no return
    cut_at_close: int = 0
    ending_at_open: int = 0
    ending_at_close: int = 0

    def place(self, bars: pl.DataFrame, timed: Bools) -> pl.DataFrame:
        """Return the bars with `ts` at their ends. `timed` flags the rows that have a time of day."""
        if not timed.any():
            return bars
        ends = bars["ts"].to_numpy() + timed * (self.length if self.stamped_at_start else 0)
        for calendar, where in self.locale.calendars(bars["symbol"], timed):
            if calendar.name not in (OBSERVED, ROUND_THE_CLOCK):
                sessions = np.maximum(calendar.session_of(ends[where]), 1)
                edges = calendar.closes[sessions - 1], calendar.opens[sessions], calendar.closes[sessions]
                ends[where] = self._within_session(ends[where], *edges)
        return bars.with_columns(ts=ends)

    def _within_session(self, ends: Ints, last_close: Ints, next_open: Ints, next_close: Ints) -> Ints:
        shut, overrun = ends <= next_open, ends - last_close
        self.after_hours |= bool((shut & (overrun >= self.length) & (overrun < 2 * self.length)).any())
        straddles = shut & (overrun < self.length) & (overrun > 0) & (not self.after_hours)
        self.cut_at_close += int(straddles.sum())
        self.outside += int((shut & ~straddles).sum())
        self.ending_at_open += int((ends == next_open).sum())
        self.ending_at_close += int((straddles | (ends == next_close)).sum())
        return np.where(straddles, last_close, ends)
