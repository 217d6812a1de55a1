"""Regroups a replay's records, which come in time order, so that they can be scored by symbol."""

from collections.abc import Iterator
from pathlib import Path

import polars as pl

BUCKETS = 64
ROWS_IN_MEMORY = 2_000_000


class SymbolStore:
    """A store on disk that takes frames in time order and gives their rows back by symbol.

    The symbols are spread over `BUCKETS` sets of files, and one set is read into memory at a time.
    """

    def __init__(self, folder: Path) -> None:
        self._folder, self._flushes = folder, 0
        self._frames: list[pl.DataFrame] = []
        self._rows = 0
        self._buckets: dict[str, int] = {}

    def add(self, frame: pl.DataFrame) -> None:
        for symbol in frame["symbol"].unique(maintain_order=True):
            self._buckets.setdefault(symbol, len(self._buckets) % BUCKETS)
        self._frames.append(frame)
        self._rows += frame.height
        if self._rows >= ROWS_IN_MEMORY:
            self._flush()

    def by_symbol(self) -> Iterator[tuple[str, pl.DataFrame]]:
        self._flush()
        for bucket in sorted(set(self._buckets.values())):
            paths = sorted(self._folder.glob(f"{bucket}-*"))
            frame = pl.concat(pl.read_ipc(path.read_bytes()) for path in paths)
            for (symbol,), rows in frame.partition_by("symbol", as_dict=True).items():
                yield symbol, rows

    def _flush(self) -> None:
        if self._rows:
            bucket = pl.col("symbol").replace_strict(self._buckets, return_dtype=pl.Int32)
            frame = pl.concat(self._frames).with_columns(bucket=bucket)
            for (number,), part in frame.partition_by("bucket", as_dict=True, include_key=False).items():
                part.write_ipc(self._folder / f"{number}-{self._flushes:09}", compression="lz4")
        self._frames, self._rows, self._flushes = [], 0, self._flushes + 1
