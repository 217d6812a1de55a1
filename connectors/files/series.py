"""Whole series for estimation: prices through the usual reader, or returns as they stand."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from connectors.codec.timestamps import Locale
from connectors.config.settings import Settings
from connectors.files.formats.table import Table
from connectors.files.headers import roles_of
from connectors.files.inputs import Paths, open_inputs, tables_in
from connectors.files.layouts.columns import Columns, column_named, listed
from connectors.files.layouts.prices import symbol_column
from connectors.files.returns import read_returns
from engine.base.arrays import Floats, Ints
from engine.base.errors import InputError


@dataclass(frozen=True)
class FileSeries:
    """Named series of prices or returns, aligned in one matrix. `ts` is None if a file has no times."""

    names: tuple[str, ...]
    values: Floats  # [row, series] in time order; NaN where a series has no value
    ts: Ints | None


def read_series(
    paths: Paths, settings: Settings, columns: Sequence[str] = (), returns: bool = False
) -> FileSeries:
    """Read files as series of bar closes, or with `returns` as series of returns.

    `columns` names symbols, or the column to read where a file has several for one symbol.
    """
    long = read_returns(paths, settings, columns) if returns else _prices(paths, settings, columns)
    found = long["symbol"].unique(maintain_order=True).to_list()
    names = list(dict.fromkeys(filter(None, (column_named(found, wanted) for wanted in columns)))) or found
    long = long.filter(pl.col("symbol").is_in(names)).drop_nulls("value")
    if long.is_empty():
        raise InputError(f"{paths[0]}: holds no {'returns' if returns else 'prices'}")
    ts, rows = np.unique(long["ts"].to_numpy(), return_inverse=True)
    values = np.full((len(ts), len(names)), np.nan)
    series = long["symbol"].replace_strict(names, range(len(names))).to_numpy()
    values[rows, series] = long["value"].to_numpy()
    return FileSeries(tuple(names), values, ts if long["timed"].all() else None)


def _prices(paths: Paths, settings: Settings, columns: Sequence[str]) -> pl.DataFrame:
    """Return the last price of each bar, as a long frame."""
    if len(columns) == 1 and any(
        _is_field(table, columns[0], settings) for table, _ in tables_in(paths, settings)
    ):
        chosen = settings.input.model_copy(
            update={"columns": {**settings.input.columns, "close": columns[0]}}
        )
        settings, columns = settings.model_copy(update={"input": chosen}), ()
    with open_inputs(paths, settings) as inputs:
        closes = [_bar_closes(events.ticks, inputs.settings) for events in inputs.batches()]
    if not closes:
        raise InputError(f"{paths[0]}: holds no prices")
    long = pl.concat(closes).unique(["ts", "symbol"], keep="last", maintain_order=True)
    found = long["symbol"].unique(maintain_order=True).to_list()
    if missing := [name for name in columns if not column_named(found, name)]:
        raise InputError(f'{paths[0]}: has no series "{missing[0]}": choose from {listed(found, "and")}')
    return long.select("ts", "symbol", value="price", timed=True)


def _is_field(table: Table, wanted: str, settings: Settings) -> bool:
    """Whether a name is one of the columns of a single symbol, such as Open, and not a symbol."""
    known = [name for name in table.header if set(roles_of(name)) - {"ts"}]
    wide = table.headed and 2 * len(known) < len(table.header)
    long = symbol_column(Columns(table, settings.input)) is not None
    return column_named(table.header, wanted) is not None and (long or not wide)


def _bar_closes(ticks: pl.DataFrame, settings: Settings) -> pl.DataFrame:
    """Return each symbol's last tick in each bar, stamped at the bar's end.

    Ticks outside trading hours make no bars.
    """
    ts, bar = ticks["ts"].to_numpy(), settings.bar_ns
    ends, trading = ts.copy(), np.ones(len(ts), bool)
    for calendar, where in Locale(settings).calendars(ticks["symbol"], np.ones(len(ts), bool)):
        sessions = calendar.session_of(ts[where])
        opens = calendar.opens[sessions]
        ends[where] = np.minimum(opens - (opens - ts[where]) // bar * bar, calendar.closes[sessions])
        trading[where] = ts[where] > opens
    return (
        ticks.with_columns(ts=ends).filter(trading).unique(["ts", "symbol"], keep="last", maintain_order=True)
    )
