"""The symbols that a stage knows: their rows and their calendars."""

import numpy as np
import polars as pl

from engine.base.arrays import Ints
from engine.market.calendars import Calendar
from engine.market.settings import MarketSettings


class Symbols:
    """The table of a stage's symbols, which gives each a row number and a calendar."""

    def __init__(self, settings: MarketSettings) -> None:
        self._settings = settings
        self.names: list[str] = []
        self.rows: dict[str, int] = {}
        # Every calendar in the settings, so that a stage's clock does not depend on which symbols it got.
        self.calendars = settings.calendars
        self._index()

    def __len__(self) -> int:
        return len(self.names)

    def add(self, names: list[str]) -> None:
        self.rows |= {name: row for row, name in enumerate(names, len(self.names))}
        self.names += names
        self._index()

    def calendar(self, row: int) -> Calendar:
        return self._settings.calendar_of(self.names[row])

    def members(self, calendar: Calendar) -> Ints:
        """The rows on a calendar, in the order of their names."""
        return self._members[calendar]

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
        members: dict[Calendar, list[int]] = {calendar: [] for calendar in self.calendars}
        for name in sorted(self.names):
            members[self._settings.calendar_of(name)].append(self.rows[name])
        self._members = {calendar: np.array(rows, np.int64) for calendar, rows in members.items()}
