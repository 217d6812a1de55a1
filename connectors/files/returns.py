"""Reads return series as a file gives them, in their own units, with or without times."""

import logging
from collections.abc import Sequence

import numpy as np
import polars as pl

from connectors.codec.timestamps import Locale
from connectors.config.settings import Settings
from connectors.files.cells.cell_format import CellFormat, find_cell_format
from connectors.files.cells.numbers import read_numbers
from connectors.files.cells.time_column import time_column, with_time_of_day
from connectors.files.formats.table import SAMPLE_ROWS, Table
from connectors.files.inputs import Paths, tables_in
from connectors.files.layouts.columns import Columns, column_named, listed
from connectors.files.layouts.prices import is_index, symbol_column
from engine.base.arrays import Bools, Ints
from engine.base.errors import InputError

log = logging.getLogger(__name__)


def read_returns(paths: Paths, settings: Settings, wanted: Sequence[str]) -> pl.DataFrame:
    """Return a long frame with `ts`, `symbol`, `value` and `timed`.

    Without times, `ts` counts each series' rows.
    """
    tables = tables_in(paths, settings)
    long = pl.concat([_ReturnsTable(table, settings, wanted).read(title) for table, title in tables])
    if not long["timed"].all():
        return long.with_columns(ts=pl.int_range(pl.len()).over("symbol"), timed=False)
    distinct = long.unique(["ts", "symbol", "value"], maintain_order=True)
    if distinct.height < long.height:
        log.info("%d returns are repeated, and are read once", long.height - distinct.height)
    twice = distinct.filter(~pl.struct("ts", "symbol").is_first_distinct())
    if twice.height:
        row = twice.row(0, named=True)
        raise InputError(f"{row['file']}, line {row['line']}: {row['symbol']} has two returns at that time")
    return distinct


class _ReturnsTable:
    """A reader of one table of returns.

    An estimate has no `rejected` topic, so here a bad row stops the command.
    """

    def __init__(self, table: Table, settings: Settings, wanted: Sequence[str]) -> None:
        columns = Columns(table, settings.input)
        times = columns.times()
        self._table, self._settings = table, settings
        self._times = list(times.values()) if times and columns.is_time(times["ts"], serials=True) else []
        self._key = symbol_column(columns)
        self._names = self._choose(columns, wanted)

    def _choose(self, columns: Columns, wanted: Sequence[str]) -> list[str]:
        table, others = self._table, (*self._times, self._key)
        numeric = [
            name
            for name in table.header
            if name not in others and not is_index(name) and columns.is_numeric(name)
        ]
        named = [column_named(table.header, name) for name in wanted]
        if None in named and not self._key:  # with a column of symbols, the names may be symbols
            missing = wanted[named.index(None)]
            raise InputError(f'{table.name}: has no column "{missing}": choose from {listed(numeric, "and")}')
        names = list(dict.fromkeys(name for name in named if name and name not in others)) or numeric
        if not names or (self._key and len(names) > 1):
            raise InputError(
                f"{table.name}: which of {listed(table.header, 'and')} holds returns? Use --column"
            )
        return names

    def read(self, title: str) -> pl.DataFrame:
        table, settings = self._table, self._settings
        cell_format = find_cell_format(table, self._names, self._times[:1], settings.input, Locale(settings))
        cells, lines = self._cells()
        rows = pl.DataFrame(
            {"ts": self._instants(cells, lines, cell_format), "line": lines, "file": table.name}
        )
        frames = []
        for name in self._names:
            own = name if table.headed else f"{title} {name}" if len(self._names) > 1 else title
            symbol = cells[self._key].cast(pl.String).fill_null("") if self._key else pl.lit(own)
            frames.append(
                rows.with_columns(symbol=symbol, value=self._values(cells[name], lines, cell_format))
            )
        long = pl.concat(frames).with_columns(timed=bool(self._times))
        order = f'"{self._times[0]}"' if self._times else "the file"
        clauses = [
            f"{cells.height:,} rows of returns in {listed(self._names, 'and')}, in the order of {order}"
        ]
        clauses += [", ".join(table.form + cell_format.words())]
        clauses += [f"{blanks:,} blank cells"] if (blanks := long["value"].null_count()) else []
        log.info("%s: %s", table.name, "; ".join(clauses))
        return long

    def _cells(self) -> tuple[pl.DataFrame, Ints]:
        columns = dict.fromkeys(name for name in (*self._times, self._key, *self._names) if name)
        chunks = list(self._table.chunks(list(columns)))
        if broken := [line for chunk in chunks for line in chunk.broken]:
            raise InputError(f"{self._table.name}, line {broken[0].line}: {broken[0].detail}")
        if not any(chunk.cells.height for chunk in chunks):
            raise InputError(f"{self._table.name}: has no rows")
        return pl.concat([chunk.cells for chunk in chunks]), np.concatenate([chunk.lines for chunk in chunks])

    def _instants(self, cells: pl.DataFrame, lines: Ints, cell_format: CellFormat) -> Ints:
        """Return each row's time. Times only order the rows and match the series, so no zone is looked up."""
        if not self._times:
            return np.zeros(cells.height, np.int64)
        written, *clock = (cells[name] for name in self._times)
        written = with_time_of_day(written, clock[0], clock[0]) if clock else written
        column = time_column(
            written.head(SAMPLE_ROWS), cell_format.order, cell_format.locale, self._table.name
        )
        stamps = column.stamps(written)
        self._refuse(~stamps.read, written.to_physical(), lines, "is not a time")
        return stamps.clock - stamps.offset

    def _values(self, cells: pl.Series, lines: Ints, cell_format: CellFormat) -> pl.Series:
        numbers = read_numbers(cells, cell_format.decimal, percent=True)
        values = numbers.cast(pl.Float64, strict=False)
        wrong = (numbers.is_not_null() & values.is_null()) | values.is_infinite().fill_null(False)
        self._refuse(wrong.to_numpy(), cells, lines, "is not a number")
        return values.fill_nan(None)

    def _refuse(self, wrong: Bools, cells: pl.Series, lines: Ints, cause: str) -> None:
        if wrong.any():
            row = int(wrong.argmax())
            cell = str(cells[row] or "")[:40]
            raise InputError(f'{self._table.name}, line {lines[row]}: {cells.name} "{cell}" {cause}')
