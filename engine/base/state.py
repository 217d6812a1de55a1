"""State that can be snapshotted, and the per-symbol arrays that most of it lives in."""

from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
from numpy.typing import DTypeLike

from engine.base.arrays import Array, Ints

# A tree of dictionaries and lists. Its leaves are NumPy arrays, polars frames, text, numbers,
# booleans and None: what `engine.base.serialization` can store without pickle. A snapshot's arrays may be
# views of the live state, so pack it before the next step; `restore` copies what it keeps.
State: TypeAlias = dict[str, Any]


class Removal(NamedTuple):
    """A plan to remove rows from a table, in which the last rows move into the holes."""

    new_rows: Ints  # for each present row, its number afterwards; -1 if it is removed
    sources: Ints  # the rows that move...
    targets: Ints  # ...and where to
    left: int  # how many rows there are afterwards

    @classmethod
    def of(cls, rows: Ints, count: int) -> Self:
        """Plan the removal of these distinct rows from a table of `count`."""
        left, new_rows = count - len(rows), np.arange(count)
        new_rows[rows] = -1
        targets, sources = np.flatnonzero(new_rows[:left] < 0), left + np.flatnonzero(new_rows[left:] >= 0)
        new_rows[sources] = targets
        return cls(new_rows, sources, targets, left)

    def applied(self, items: list[Any]) -> list[Any]:
        """Return a list that has an item for each row, as it is afterwards."""
        kept = items[: self.left]
        for source, target in zip(self.sources.tolist(), self.targets.tolist(), strict=True):
            kept[target] = items[source]
        return kept

    def renumbered(self, by_row: dict[int, Any]) -> dict[int, Any]:
        """Return a dictionary whose keys are rows, as it is afterwards."""
        return {int(self.new_rows[row]): item for row, item in by_row.items() if self.new_rows[row] >= 0}


class ColumnStore:
    """Struct-of-arrays state: every column's first axis is the symbol's row.

    A subclass declares each column as `self.price = self.column("price", np.nan)`. Columns have
    spare rows at the end and are replaced when they grow, so index them and keep no reference.
    A column's name is its key in a snapshot, so adding or renaming one takes a migration.
    """

    def __init__(self) -> None:
        self.count = 0
        self._capacity = 0
        self._fills: dict[str, Any] = {}

    def column(
        self, name: str, fill: Any, shape: tuple[int, ...] = (), dtype: DTypeLike = np.float64
    ) -> Array:
        """Declare a column and return its array. Assign that to the attribute called `name`."""
        self._fills[name] = fill
        return np.full((self._capacity, *shape), fill, dtype)

    def records(self, name: str, **fields: Any) -> Array:
        """Declare a column of records, for a kernel that reads many fields of one symbol at a time.

        Each field has the type and shape of its initial value. Snapshots store the fields by name.
        """
        values = {field: np.asarray(value) for field, value in fields.items()}
        dtype = np.dtype([(field, value.dtype, value.shape) for field, value in values.items()], align=True)
        return self.column(name, np.array(tuple(values.values()), dtype), dtype=dtype)

    def grow(self, count: int) -> None:
        """Make sure that there are at least `count` rows. New rows hold each column's fill."""
        if count > self._capacity:
            self._allocate(max(count, self._capacity + self._capacity // 16))
        self.count = max(self.count, count)

    def remove(self, removal: Removal) -> None:
        """Remove rows as planned. The room that they leave holds each column's fill again, or is freed."""
        for name, fill in self._fills.items():
            column = getattr(self, name)
            column[removal.targets] = column[removal.sources]
            column[removal.left : self.count] = fill
        self.count = removal.left
        if 2 * self.count < self._capacity:
            self._allocate(self.count)

    def snapshot(self) -> State:
        return {"count": self.count} | self._parts()

    def restore(self, state: State) -> None:
        """Load a snapshot into a new store. A column that is given as None keeps its fill.

        A column that the snapshot lacks is a `KeyError`, so that a rename cannot reset it in silence.
        """
        self.grow(state["count"])
        for name, part in self._parts().items():
            if state[name] is not None:
                part[...] = state[name]

    def _allocate(self, capacity: int) -> None:
        self._capacity = capacity
        for name, fill in self._fills.items():
            old = getattr(self, name)
            new = np.full((capacity, *old.shape[1:]), fill, old.dtype)
            new[: self.count] = old[: self.count]
            setattr(self, name, new)

    def _parts(self) -> dict[str, Array]:
        parts: dict[str, Array] = {}
        for name in self._fills:
            column = getattr(self, name)[: self.count]
            if column.dtype.names:
                parts |= {f"{name}.{field}": column[field] for field in column.dtype.names}
            else:
                parts[name] = column
        return parts
