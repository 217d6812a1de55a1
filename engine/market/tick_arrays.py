"""Ticks in the form that kernels take: symbols as row numbers."""

from typing import NamedTuple

import numpy as np

from engine.base.arrays import Array, Floats, Ints

OFFICIAL, BAR_CLOSE = 1, 2  # bits of `flags`


class TickArrays(NamedTuple):
    """A batch of ticks as parallel arrays, in time order."""

    ts: Ints
    row: Ints
    price: Floats
    flags: Array

    def part(self, start: int, stop: int | None = None) -> "TickArrays":
        return TickArrays(
            self.ts[start:stop], self.row[start:stop], self.price[start:stop], self.flags[start:stop]
        )


NO_TICK_ARRAYS = TickArrays(np.empty(0, np.int64), np.empty(0, np.int64), np.empty(0), np.empty(0, np.uint8))

# A tick that the screen has passed or dropped. `decided` is later than `ts` if it was held.
VERDICT = np.dtype(
    [("ts", "i8"), ("decided", "i8"), ("price", "f8"), ("row", "i4"), ("flags", "u1"), ("stray", "?")],
    align=True,
)
