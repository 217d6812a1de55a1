"""Keeps frames for later: in memory up to a budget, and past it in one unnamed temporary file."""

import io
import os
import tempfile
from collections.abc import Callable
from functools import partial
from typing import IO

import numpy as np
import polars as pl

MEMORY_BYTES = 48 << 20

_PLAIN = (pl.Int64, pl.Float64, pl.Boolean, pl.Categorical)

Kept = Callable[[], pl.DataFrame]
Read = Callable[[], bytes]


class SpillBuffer:
    """A store of frames that writes them to a temporary file once its memory budget is spent."""

    def __init__(self) -> None:
        self._room = MEMORY_BYTES
        self._file: IO[bytes] | None = None
        self._end = 0

    def keep(self, frame: pl.DataFrame) -> Kept:
        """Store a frame, and return a function that gives it back until the buffer is closed."""
        self._room -= int(frame.estimated_size()) + 16 * frame.height * frame.dtypes.count(pl.String())
        if self._room >= 0:
            return lambda: frame
        if all(column.dtype in _PLAIN and not column.null_count() for column in frame):
            # Several times as quick as Arrow's format, at the size of a block of ticks.
            arrays = [column.to_physical().to_numpy() for column in frame]
            empties = [column.clear() for column in frame]  # they keep the categories alive
            return partial(
                _from_arrays, empties, [(self._spill(each.tobytes()), each.dtype) for each in arrays]
            )
        buffer = io.BytesIO()
        frame.write_ipc(buffer, compression="uncompressed")
        read = self._spill(buffer.getvalue())
        return lambda: pl.read_ipc(read())

    def _spill(self, data: bytes) -> Read:
        # Unnamed, so that the system removes it however the process ends.
        self._file = self._file or tempfile.TemporaryFile(prefix="riskfeed-")  # noqa: SIM115
        start = self._end
        try:
            self._end += self._file.write(data)
            self._file.flush()
        except OSError as error:
            raise OSError(
                f"{tempfile.gettempdir()}: {error.strerror}: point TMPDIR at a disk with room"
            ) from None
        return partial(os.pread, self._file.fileno(), len(data), start)

    def close(self) -> None:
        if self._file:
            self._file.close()


def _from_arrays(empties: list[pl.Series], stored: list[tuple[Read, np.dtype]]) -> pl.DataFrame:
    columns = []
    for like, (read, dtype) in zip(empties, stored, strict=True):
        column = pl.Series(like.name, np.frombuffer(read(), dtype))
        columns.append(column.cat.to(like.dtype) if like.dtype == pl.Categorical else column)
    return pl.DataFrame(columns)
