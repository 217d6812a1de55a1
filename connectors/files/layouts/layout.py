"""How the rows of a table become events."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class RowEvent:
    """One of the events that each row gives. A row may give several: a call and a put, or two snapshots."""

    columns: Mapping[str, str]
    constants: Mapping[str, str] = field(default_factory=dict)
    new_york_time: int | None = None  # nanoseconds into the row's date


@dataclass(frozen=True)
class Layout:
    """The meaning of a table: the kind of event that it holds, and where each field comes from."""

    kind: str  # ticks, quotes or reference
    columns: Mapping[str, str]  # riskfeed's field -> the table's column
    constants: Mapping[str, str] = field(default_factory=dict)  # fields that no column holds
    parts: tuple[RowEvent, ...] = (RowEvent({}),)
    wide: Mapping[str, str] = field(default_factory=dict)  # symbol -> the column of its prices
    bars: bool = False  # the prices are closes
    stamped_at_start: bool = False  # as the header itself says
    notes: tuple[str, ...] = ()

    @property
    def sources(self) -> list[str]:
        """The columns to read."""
        groups = (self.columns, self.wide, *(part.columns for part in self.parts))
        return list(dict.fromkeys(column for group in groups for column in group.values()))
