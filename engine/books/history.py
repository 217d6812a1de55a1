"""Each symbol's window of daily returns and standardised residuals."""

from typing import NamedTuple

import numpy as np

from engine.base.arrays import Array, Bools, Floats, Floats32, Ints
from engine.base.jit import kernel
from engine.base.state import ColumnStore, State

NO_DAY = -(2**31)
# Room past the window, so that a row is shifted once in this many closes and stays contiguous.
_SLACK = 64
_FIRST_ROOM = 16  # closes


class ResidualSeries(NamedTuple):
    """One symbol's daily returns and standardised residuals, on the days on which it closed.

    A return covers the whole time since the close before. The field names are also keys in a snapshot of
    `BookHistory`.
    """

    days: Array
    returns: Floats32
    residuals: Floats32


class BookHistory(ColumnStore):
    """The rolling window of daily returns and standardised residuals, with one row for each symbol.

    All rows share the flat arrays `days`, `returns` and `residuals`, in which a row has `length` closes from
    its `start` on. A row that outgrows its room moves to one twice as large, so its memory follows its
    history. Single precision halves the largest part of the book stage's state, and is ample for a return.
    """

    def __init__(self, window: int) -> None:
        super().__init__()
        self.window = window
        self.days, self.returns, self.residuals = _blank(1)
        self._used = 1  # no row owns the first place, which holds `NO_DAY` as the last day of an empty row
        self.start = self.column("start", 0, dtype=np.int64)
        self.length = self.column("length", 0, dtype=np.int64)
        self.room = self.column("room", 0, dtype=np.int64)
        self.revision = self.column("revision", 0, dtype=np.int64)  # rises with every change

    def series(self, row: int) -> ResidualSeries:
        """Return a row's window as views, oldest day first."""
        start, length = int(self.start[row]), int(self.length[row])
        part = slice(start + max(length - self.window, 0), start + length)
        return ResidualSeries(self.days[part], self.returns[part], self.residuals[part])

    def spans(self, rows: Ints) -> tuple[Ints, Ints]:
        """Return where each row's window starts and ends in the flat arrays."""
        lengths = self.length[rows]
        ends = self.start[rows] + lengths
        return ends - np.minimum(lengths, self.window), ends

    def append(self, rows: Ints, days: Ints, returns: Floats, residuals: Floats) -> None:
        """Add one close to each row. An unknown return, or a day that is already there, is passed over."""
        lengths = self.length[rows]
        last_days = self.days[(self.start[rows] + lengths - 1) * (lengths > 0)]
        new: Bools = np.isfinite(returns) & (days > last_days)
        rows = rows[new]
        if len(full := rows[lengths[new] == self.room[rows]]):
            longest = self.length[full] == self.window + _SLACK
            for row in full[longest].tolist():
                self._write(row, self.series(row))
            self._make_room(full[~longest], self.length[full[~longest]])
        at = self.start[rows] + self.length[rows]
        self.days[at], self.returns[at], self.residuals[at] = days[new], returns[new], residuals[new]
        self.length[rows] += 1
        self.revision[rows] += 1

    def replace(self, row: int, days: Array, returns: Floats32, residuals: Floats32) -> bool:
        """Overwrite the span of `days`, and return whether a return changed and not only the residuals."""
        if not len(days):
            return False
        old, known = self.series(row), np.isfinite(returns)
        start, end = old.days.searchsorted(days[0]), old.days.searchsorted(days[-1], "right")
        new = ResidualSeries(
            *(
                np.concatenate([was[:start], now[known], was[end:]], dtype=was.dtype)[-self.window :]
                for was, now in zip(old, (days, returns, residuals), strict=True)
            )
        )
        changed = not (np.array_equal(old.days, new.days) and np.array_equal(old.returns, new.returns))
        if len(new.days) > self.room[row]:
            self._make_room(np.array([row]), np.array([len(new.days)]))
        self._write(row, new)
        self.revision[row] += 1
        return changed

    def forget(self, rows: Ints) -> None:
        """Empty these rows. Their room is reused once the flat arrays are full."""
        self.start[rows] = self.length[rows] = self.room[rows] = 0
        self.revision[rows] += 1

    def _write(self, row: int, series: ResidualSeries) -> None:
        self.length[row] = len(series.days)
        part = slice(self.start[row], self.start[row] + len(series.days))
        self.days[part], self.returns[part], self.residuals[part] = series

    @property
    def _flat(self) -> ResidualSeries:
        return ResidualSeries(self.days, self.returns, self.residuals)

    def _room_for(self, lengths: Ints) -> Ints:
        return np.minimum(np.maximum(2 * lengths, _FIRST_ROOM), self.window + _SLACK)

    def _make_room(self, rows: Ints, lengths: Ints) -> None:
        """Move these rows to the end of the flat arrays, with room for more than `lengths` closes."""
        rooms = self.room[rows] = self._room_for(lengths)
        if self._used + rooms.sum() > len(self.days):
            self._lay_out(self._flat)
            return
        starts = self._used + rooms.cumsum() - rooms
        _copy(self._flat, self.start[rows], self._flat, starts, self.length[rows])
        self.start[rows] = starts
        self._used += int(rooms.sum())

    def _lay_out(self, source: ResidualSeries) -> None:
        """Copy every row from `source` into new flat arrays, which have no holes and an eighth to spare."""
        rooms = self.room[: self.count]
        starts, self._used = 1 + rooms.cumsum() - rooms, 1 + int(rooms.sum())
        self.days, self.returns, self.residuals = _blank(self._used + self._used // 8)
        _copy(source, self.start[: self.count], self._flat, starts, self.length[: self.count])
        self.start[: self.count] = starts

    def snapshot(self) -> State:
        """Return each row's length, and the rows' closes end to end."""
        lengths = self.length[: self.count]
        packed = ResidualSeries(*(np.empty(lengths.sum(), column.dtype) for column in self._flat))
        _copy(self._flat, self.start[: self.count], packed, lengths.cumsum() - lengths, lengths)
        return {"count": self.count, "length": lengths} | packed._asdict()

    def restore(self, state: State) -> None:
        """Load a snapshot, which may have been taken with another length of window."""
        self.grow(count := state["count"])
        stored = state["length"]
        lengths = self.length[:count] = np.where(stored > self.window + _SLACK, self.window, stored)
        self.start[:count] = stored.cumsum() - lengths
        self.room[:count] = self._room_for(lengths) * (lengths > 0)
        self._lay_out(ResidualSeries(*(state[name] for name in ResidualSeries._fields)))


def _blank(size: int) -> ResidualSeries:
    blank = ResidualSeries(np.zeros(size, np.int32), np.zeros(size, np.float32), np.zeros(size, np.float32))
    blank.days[0] = NO_DAY
    return blank


@kernel
def _copy(source: ResidualSeries, starts: Ints, target: ResidualSeries, places: Ints, lengths: Ints) -> None:
    for i in range(len(lengths)):
        for step in range(lengths[i]):
            at, to = np.uint64(starts[i] + step), np.uint64(places[i] + step)
            target.days[to] = source.days[at]
            target.returns[to] = source.returns[at]
            target.residuals[to] = source.residuals[at]
