"""The symbols that a stage knows: their rows and their calendars."""

import numpy as np

from engine.base.arrays import Ints
from engine.market.calendars import Calendar
from engine.market.name_index import NameIndex
from engine.market.settings import MarketSettings


class Symbols(NameIndex):
    """The table of a stage's symbols, which gives each a row number and a calendar."""

    def __init__(self, settings: MarketSettings) -> None:
        self._settings = settings
        # Every calendar in the settings, so that a stage's clock does not depend on which symbols it got.
        self.calendars = settings.calendars
        super().__init__()

    def calendar(self, row: int) -> Calendar:
        return self._settings.calendar_of(self.names[row])

    def members(self, calendar: Calendar) -> Ints:
        """The rows on a calendar, in the order of their names."""
        return self._members[calendar]

    def _index(self) -> None:
        super()._index()
        members: dict[Calendar, list[int]] = {calendar: [] for calendar in self.calendars}
        for name in sorted(self.names):
            members[self._settings.calendar_of(name)].append(self.rows[name])
        self._members = {calendar: np.array(rows, np.int64) for calendar, rows in members.items()}
