"""Reads Parquet and Arrow files as tables."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import polars as pl

from connectors.files.formats.table import SAMPLE_ROWS, Chunk, Table, as_json, distinct
from connectors.files.sources import check_expansion
from engine.base.clock import DAY
from engine.base.errors import InputError

CHUNK_CELLS = 1 << 20
_MAX_DAYS = 3_000_000
_TICKS_A_DAY = {"day": 1, "ms": DAY // 10**6, "us": DAY // 10**3, "ns": DAY}

MAGIC = {b"PAR1": "Parquet", b"ARROW1": "Arrow", b"\xff\xff\xff\xff": "Arrow stream"}


def open_columnar(name: str, path: Path, form: str) -> Table:
    with _refusing_damage(name, form):
        scan = _scan(path, form)
        stored = scan.collect_schema().names()
        check_expansion(name, scan.select(pl.len()).collect().item(), path.stat().st_size)
        scan = scan.select(pl.nth(at).alias(new) for at, new in enumerate(distinct(stored, name)))
        sample = _plain(scan.head(SAMPLE_ROWS).collect())
    coded: set[str] = set()
    return Table(name, [form], sample, partial(_chunks, name, form, scan, coded), coded=coded)


def _scan(path: Path, form: str) -> pl.LazyFrame:
    if form == "Arrow stream":  # has no index to read it by parts
        with path.open("rb") as file:
            return pl.read_ipc_stream(file).lazy()
    scan = pl.scan_parquet if form == "Parquet" else pl.scan_ipc
    return scan(path.absolute(), glob=False, hive_partitioning=False)


def _chunks(
    name: str, form: str, scan: pl.LazyFrame, coded: set[str], columns: Sequence[str]
) -> Iterator[Chunk]:
    first = 1
    with _refusing_damage(name, form):
        selected = scan.select(pl.nth([scan.collect_schema().names().index(column) for column in columns]))
        # Within the scan the cast is free, as the file has a dictionary. Afterwards it hashes every row.
        text = [
            at
            for at, (column, dtype) in enumerate(selected.collect_schema().items())
            if column in coded and dtype in (pl.String, pl.Categorical)
        ]
        selected = selected.with_columns(pl.nth(text).cast(pl.Categorical)) if text else selected
        for cells in selected.collect_batches(chunk_size=max(CHUNK_CELLS // max(len(columns), 4), 1)):
            cells = _plain(cells.rechunk(), text)
            yield Chunk(cells, np.arange(first, first + cells.height), partial(as_json, cells))
            first += cells.height


def _plain(cells: pl.DataFrame, kept: Sequence[int] = ()) -> pl.DataFrame:
    """Reduce the columns to numbers, text, flags and times, except those at the positions in `kept`."""
    return pl.DataFrame([column if at in kept else _plain_column(column) for at, column in enumerate(cells)])


def _plain_column(column: pl.Series) -> pl.Series:
    dtype = column.dtype
    if dtype.is_numeric() or dtype in (pl.String, pl.Boolean):
        return column
    if dtype in (pl.Date, pl.Datetime):
        return _spellable(column)
    if dtype == pl.Struct:
        return column.struct.json_encode()
    if dtype == pl.Time:
        return column.dt.to_string("%H:%M:%S%.f")
    if dtype in (pl.Categorical, pl.Enum, pl.Binary):
        return column.cast(pl.String)
    return pl.Series(column.name, dtype=pl.String).extend_constant(None, column.len())


def _spellable(times: pl.Series) -> pl.Series:
    """Replace with null any time that is thousands of years off, since polars would panic at it."""
    most = _MAX_DAYS * _TICKS_A_DAY[getattr(times.dtype, "time_unit", "day")]
    if most >= 2**63:
        return times
    wild = ~times.to_physical().is_between(-most, most).fill_null(True)
    return times.to_physical().set(wild, None).cast(times.dtype) if wild.any() else times


@contextmanager
def _refusing_damage(name: str, form: str) -> Iterator[None]:
    try:
        yield
    except (pl.exceptions.PolarsError, pl.exceptions.PanicException, OSError) as error:
        cause = str(error).partition("\n")[0]
        raise InputError(f"{name}: the {form} file is damaged or cut short ({cause})") from None
