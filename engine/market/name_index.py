"""Row numbers for names, looked up a column at a time."""

import numpy as np
import polars as pl

from engine.base.arrays import Ints
from engine.base.state import Removal


class NameIndex:
    """A list of distinct names, in which each name's place is its row."""

    def __init__(self) -> None:
        self.names: list[str] = []
        self.rows: dict[str, int] = {}
        self._index()

    def __len__(self) -> int:
        return len(self.names)

    def add(self, names: list[str]) -> None:
        self.rows |= {name: row for row, name in enumerate(names, len(self.names))}
        self.names += names
        self._index()

    def remove(self, removal: Removal) -> None:
        self.names = removal.applied(self.names)
        self.rows = {name: row for row, name in enumerate(self.names)}
        self._index()

    def rows_of(self, names: pl.Series) -> Ints | None:
        """Return each name's row, or None if any name is new."""
        if names.dtype == pl.Categorical:
            return self._rows_of_categories(names)
        rows = names.cast(self._enum, strict=False)
        return None if rows.null_count() else rows.to_physical().to_numpy().astype(np.int64)

    def _rows_of_categories(self, names: pl.Series) -> Ints | None:
        known, codes = (each.to_physical().to_numpy() for each in (self._series.cast(names.dtype), names))
        table = np.full(max(known.max(initial=0), codes.max()) + 1, -1)
        table[known] = np.arange(len(known))
        rows = table.take(codes)
        return None if rows.min() < 0 else rows

    def names_of(self, rows: Ints) -> pl.Series:
        return self._series.gather(rows)

    def _index(self) -> None:
        self._series = pl.Series(self.names, dtype=pl.String)
        self._enum = pl.Enum(self._series)
