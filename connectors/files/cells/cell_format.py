"""Settles, for a whole file, how its numbers and times are written."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import polars as pl

from connectors.codec.timestamps import Locale
from connectors.config.sections.input import InputSettings
from connectors.files.cells.dates import ORDER_WORDS, date_order
from connectors.files.cells.datetimes import split_stamps
from connectors.files.cells.numbers import decimal_mark
from connectors.files.formats.table import Table


@dataclass(frozen=True)
class CellFormat:
    """The way that one file writes its cells: its decimal mark, its date order and its locale."""

    decimal: str
    order: str | None
    locale: Locale

    def words(self) -> list[str]:
        """Return the phrases about this format that are worth telling the user, such as "day first"."""
        return ([ORDER_WORDS[self.order]] if self.order else []) + ["decimal commas"] * (self.decimal == ",")


def find_cell_format(
    table: Table, numbers: Sequence[str], dates: Sequence[str], settings: InputSettings, locale: Locale
) -> CellFormat:
    """Find the decimal mark and the date order, where the settings do not give them.

    The first rows usually show both. The rest of the file is read only while there is doubt.
    """
    decimal = settings.decimal or decimal_mark(
        _evidence(table, numbers), numbers, table.name, table.separator
    )
    order = settings.date_order or date_order(map(_dates_in, _evidence(table, dates, dates)), table.name)
    return CellFormat(decimal, order, locale)


def _evidence(
    table: Table, columns: Sequence[str], first: Sequence[str] | None = None
) -> Iterator[pl.DataFrame]:
    yield table.sample if first is None else pl.DataFrame([table.sample[name] for name in first])
    yield from (chunk.cells for chunk in table.chunks(columns))


def _dates_in(cells: pl.DataFrame) -> list[str]:
    texts = [column.drop_nulls().unique(maintain_order=True) for column in cells if column.dtype == pl.String]
    return [date for text in texts for date in split_stamps(text)["date"].unique(maintain_order=True)]
