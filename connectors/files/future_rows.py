"""Catches the few rows stamped years after all others: they are mistakes, and must not advance the clock."""

import numpy as np
import polars as pl

from engine.base.clock import DAY, EARLIEST

MAX_GAP = 400 * DAY  # more than a year, so that yearly prices pass
MAX_STRAYS = 3


class FutureRowFilter:
    """A filter that holds back up to three rows stamped more than 400 days after the rest of a file.

    They pass if enough other rows join them. The reader rejects those still in `held` at the end of the
    file.
    """

    def __init__(self) -> None:
        self._latest = EARLIEST
        self._passed = 0
        self.held: pl.DataFrame | None = None

    def screen(self, events: pl.DataFrame) -> pl.DataFrame:
        """Return the events that pass, including any held rows that now do, and hold back the rest."""
        if self.held is not None:
            events, self.held = pl.concat([self.held.cast(events.schema), events]), None
        if events.is_empty():
            return events
        ts = events["ts"].to_numpy()
        latest = int(ts.max())
        if latest - max(self._latest, int(ts.min())) > MAX_GAP and (edge := self._edge(ts)) is not None:
            self.held, events, latest = events.filter(ts > edge), events.filter(ts <= edge), edge
        self._latest = max(self._latest, latest)
        self._passed += events.height
        return events

    def _edge(self, ts: np.ndarray) -> int | None:
        """Return the last instant before a gap that only a few rows lie beyond, or None."""
        newest = pl.Series(ts).top_k(MAX_STRAYS + 1).to_numpy()
        newest = np.unique(
            np.maximum(np.append(newest, self._latest) if self._passed else newest, self._latest)
        )
        for edge in newest[:-1][np.diff(newest) > MAX_GAP]:
            beyond = int((ts > edge).sum())
            if beyond <= MAX_STRAYS and self._passed + len(ts) - beyond > 2 * beyond:
                return int(edge)
        return None
