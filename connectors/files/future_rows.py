"""A few rows stamped years after all the others are slips, and must not run the clock on to them."""

import numpy as np
import polars as pl

from engine.base.clock import DAY, EARLIEST

_GAP = 400 * DAY  # more than a year, so that yearly prices pass
_MAX_STRAYS = 3


class FutureRowFilter:
    """Holds such rows back until the end of the file shows whether others joined them."""

    def __init__(self) -> None:
        self._latest = EARLIEST
        self._passed = 0
        self.held: pl.DataFrame | None = None

    def screen(self, events: pl.DataFrame) -> pl.DataFrame:
        if self.held is not None:
            events, self.held = pl.concat([self.held.cast(events.schema), events]), None
        if events.is_empty():
            return events
        ts = events["ts"].to_numpy()
        latest = int(ts.max())
        if latest - max(self._latest, int(ts.min())) > _GAP and (edge := self._edge(ts)) is not None:
            self.held, events, latest = events.filter(ts > edge), events.filter(ts <= edge), edge
        self._latest = max(self._latest, latest)
        self._passed += events.height
        return events

    def _edge(self, ts: np.ndarray) -> int | None:
        """The last instant before a gap that only a few rows lie beyond."""
        newest = pl.Series(ts).top_k(_MAX_STRAYS + 1).to_numpy()
        newest = np.unique(
            np.maximum(np.append(newest, self._latest) if self._passed else newest, self._latest)
        )
        for edge in newest[:-1][np.diff(newest) > _GAP]:
            beyond = int((ts > edge).sum())
            if beyond <= _MAX_STRAYS and self._passed + len(ts) - beyond > 2 * beyond:
                return int(edge)
        return None
