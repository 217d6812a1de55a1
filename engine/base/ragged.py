"""Per-symbol state whose size follows the symbol's history."""

from typing import Any

import numpy as np
from numpy.typing import DTypeLike

from engine.base.arrays import Array, Ints
from engine.base.state import ColumnStore, Removal, State

FIRST_LENGTH = 16


class RaggedStore(ColumnStore):
    """A `ColumnStore` that also has ragged columns, in which each row has only the entries that it reserved.

    A ragged column is one flat array, where a row has `lengths[row]` entries from `starts[row]` on. A new row
    has none, and no row has more than `limit`. With a limit of 1, the store is a pool of wide records for the
    rows that need one, and `starts` is their place in it.

    `reserve`, `release`, `remove` and `snapshot` may move every row and replace the arrays, so keep no place
    or view across them.
    """

    def __init__(self, limit: int) -> None:
        super().__init__()
        self._limit = limit
        self._ragged_fills: dict[str, Any] = {}
        self._used = self._room = 0  # the entries given out, abandoned ones included, and those allocated
        self.starts = self.column("starts", 0, dtype=np.int64)
        self.lengths = self.column("lengths", 0, dtype=np.int64)

    def ragged(
        self, name: str, fill: Any, shape: tuple[int, ...] = (), dtype: DTypeLike = np.float64
    ) -> Array:
        """Declare a ragged column whose entries have this shape. Assign it to the attribute called `name`."""
        self._ragged_fills[name] = fill
        return np.full((self._room, *shape), fill, dtype)

    def reserve(self, rows: Ints, wanted: Ints | int) -> None:
        """Give these distinct rows at least `wanted` entries each, or `limit` if that is fewer.

        A row keeps its entries, and new ones hold each column's fill. Lengths double, so a row seldom moves.
        """
        needed = np.minimum(wanted, self._limit)
        if not (short := self.lengths[rows] < needed).any():
            return
        rows, needed = rows[short], np.maximum(np.broadcast_to(needed, short.shape)[short], FIRST_LENGTH)
        lengths = np.minimum(2 ** np.ceil(np.log2(needed)).astype(np.int64), self._limit)
        if (used := self._used + int(lengths.sum())) > self._room:
            all_lengths = self.lengths[: self.count].copy()
            all_lengths[rows] = lengths
            self._pack(all_lengths)
            return
        starts = self._used + _starts_of(lengths)
        for source, target in self._moves(rows, starts):
            for name in self._ragged_fills:
                getattr(self, name)[target] = getattr(self, name)[source]
        self.starts[rows], self.lengths[rows], self._used = starts, lengths, used

    def release(self, rows: Ints) -> None:
        """Take all their entries from these rows."""
        self.lengths[rows] = 0
        self._shrink()

    def span(self, row: int) -> slice:
        """Return where a row's entries lie in each ragged column."""
        start = int(self.starts[row])
        return slice(start, start + int(self.lengths[row]))

    def entries(self, name: str, rows: Ints, indices: Ints) -> Array:
        """Return one entry of each row, or the column's fill where the row has not reserved it."""
        column, held = getattr(self, name), indices < self.lengths[rows]
        found = np.full((len(rows), *column.shape[1:]), self._ragged_fills[name], column.dtype)
        found[held] = column[(self.starts[rows] + indices)[held]]
        return found

    def remove(self, removal: Removal) -> None:
        super().remove(removal)
        self._shrink()

    def snapshot(self) -> State:
        """Return the state, in which each ragged column has the rows' entries end to end, in row order."""
        lengths = self.lengths[: self.count]
        if (self.starts[: self.count] != _starts_of(lengths))[lengths > 0].any():
            self._pack(lengths)
        total = int(lengths.sum())
        state = super().snapshot() | {name: getattr(self, name)[:total] for name in self._ragged_fills}
        del state["starts"]
        return state

    def restore(self, state: State) -> None:
        super().restore(state | {"starts": None, "lengths": None})
        lengths = np.zeros(self.count, np.int64)
        lengths[: state["count"]] = state["lengths"]
        self._pack(lengths)
        for name in self._ragged_fills:
            if state[name] is not None:
                getattr(self, name)[: self._used] = state[name]

    def _shrink(self) -> None:
        if 2 * self.lengths.sum() < self._room:
            self._pack(self.lengths[: self.count])

    def _pack(self, lengths: Ints) -> None:
        """Lay all the rows end to end in new arrays, at these lengths, of which none is shorter."""
        rows, held, starts = np.flatnonzero(self.lengths), int(self.lengths.sum()), _starts_of(lengths)
        moves, self._used = self._moves(rows, starts[rows]), int(lengths.sum())
        self._room = max(self._used, held + held // 16)
        for name, fill in self._ragged_fills.items():
            old = getattr(self, name)
            new = np.full((self._room, *old.shape[1:]), fill, old.dtype)
            for source, target in moves:
                new[target] = old[source]
            setattr(self, name, new)
        self.starts[: self.count], self.lengths[: self.count] = starts, lengths

    def _moves(self, rows: Ints, starts: Ints) -> list[tuple[slice, slice]]:
        """Return the sources and targets that move these rows to `starts`. Neighbours move as one."""
        moves: list[list[int]] = []
        old_end = new_end = -1
        olds, lengths = self.starts[rows].tolist(), self.lengths[rows].tolist()
        for old, new, length in zip(olds, starts.tolist(), lengths, strict=True):
            if not length:
                continue
            if old == old_end and new == new_end:
                moves[-1][2] += length
            else:
                moves.append([old, new, length])
            old_end, new_end = old + length, new + length
        return [(slice(old, old + length), slice(new, new + length)) for old, new, length in moves]


def _starts_of(lengths: Ints) -> Ints:
    return lengths.cumsum() - lengths
