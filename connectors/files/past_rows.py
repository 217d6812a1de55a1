"""Catches the few rows stamped years before all others: they are mistakes, and must not start the clock."""

import numpy as np
import polars as pl

from connectors.files.future_rows import MAX_GAP, MAX_STRAYS
from engine.base.arrays import Ints

MAX_HELD_ROWS = 100_000  # one wrong stamp may be shared by a row of every symbol
_SPACINGS = 10  # a gap must be this many times those that follow it, so that a sparse history passes
_INSTANTS_KEPT = MAX_STRAYS + 5


class PastRowFilter:
    """A filter that holds back the rows of up to three instants more than 400 days before the rest.

    Rows pass as soon as others close the gap. `finish` judges those that are still held at the end of the
    file, so the verdict does not depend on how the file is cut into chunks.
    """

    def __init__(self) -> None:
        self._earliest: Ints = np.empty(0, np.int64)  # the first distinct instants so far, in order
        self._counts: Ints = np.empty(0, np.int64)  # the rows at each
        self._rows = 0
        self._held: pl.DataFrame | None = None

    def screen(self, events: pl.DataFrame) -> pl.DataFrame:
        """Return the events that pass, including any held rows that now do, and hold back the rest."""
        if events.is_empty():
            return events
        self._count(events["ts"].to_numpy())
        if self._held is not None:
            events, self._held = pl.concat([self._held.cast(events.schema), events]), None
        if (edges := self._edges()) and (early := events["ts"] <= self._earliest[edges[0]]).any():
            self._held, events = events.filter(early), events.filter(~early)
        return events

    def finish(self) -> tuple[pl.DataFrame, pl.DataFrame] | None:
        """Return the held rows that pass after all, and the strays; None if no row is held."""
        if (held := self._held) is None:
            return None
        edge = next(filter(self._ends_strays, self._edges()), None)
        if edge is None:
            return held, held.clear()
        stray = held["ts"] <= self._earliest[edge]
        return held.filter(~stray), held.filter(stray)

    def _count(self, ts: Ints) -> None:
        self._rows += len(ts)
        if len(self._earliest) == _INSTANTS_KEPT:
            ts = ts[ts <= self._earliest[-1]]
        instants, counts = self._earliest, self._counts
        for _ in range(_INSTANTS_KEPT):
            if len(ts):
                later = ts[ts > (first := ts.min())]
                instants, counts, ts = (
                    np.append(instants, first),
                    np.append(counts, len(ts) - len(later)),
                    later,
                )
        distinct, places = np.unique(instants, return_inverse=True)
        self._earliest = distinct[:_INSTANTS_KEPT]
        self._counts = np.bincount(places, counts)[:_INSTANTS_KEPT].astype(np.int64)

    def _edges(self) -> list[int]:
        """Return the places of the instants that may yet be the last of the strays, latest first."""
        before_gap = np.append(self._gaps() > MAX_GAP, True)
        few = self._counts.cumsum() <= MAX_HELD_ROWS
        return [int(place) for place in np.flatnonzero((before_gap & few)[:MAX_STRAYS])[::-1]]

    def _ends_strays(self, edge: int) -> bool:
        """Whether the rows up to this instant are few beside the rest, and far apart from them."""
        strays, gaps = int(self._counts[: edge + 1].sum()), self._gaps()[edge:]
        # Many rows at one instant beside more at one other are two snapshots, as of an option chain.
        few = 2 * strays < self._rows and (strays <= MAX_STRAYS or len(gaps) > edge + 1)
        return few and bool(gaps[0] > _SPACINGS * gaps[1:].max(initial=0))

    def _gaps(self) -> np.ndarray:
        return np.diff(self._earliest.astype(np.float64))  # three centuries overflow in nanoseconds
