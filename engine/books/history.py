"""Each symbol's window of daily returns and standardised residuals."""

from typing import NamedTuple

import numpy as np

from engine.base.arrays import Array, Bools, Floats, Floats32, Ints
from engine.base.state import ColumnStore, State

NO_DAY = -(2**31)
# Room past the window, so that a row is shifted once in this many closes and stays contiguous.
_SLACK = 64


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

    Single precision halves the largest part of the book stage's state, and is ample for a return.
    """

    def __init__(self, window: int) -> None:
        super().__init__()
        self.window = window
        width = (window + _SLACK,)
        self.days = self.column("days", NO_DAY, width, np.int32)
        self.returns = self.column("returns", 0.0, width, np.float32)
        self.residuals = self.column("residuals", 0.0, width, np.float32)
        self.length = self.column("length", 0, dtype=np.int64)
        self.revision = self.column("revision", 0, dtype=np.int64)  # rises with every change

    def series(self, row: int) -> ResidualSeries:
        """Return a row's window as views, oldest day first."""
        end = self.length[row]
        part = slice(max(end - self.window, 0), end)
        return ResidualSeries(self.days[row, part], self.returns[row, part], self.residuals[row, part])

    def last_day(self, rows: Ints) -> Ints:
        return self.days[rows, np.maximum(self.length[rows] - 1, 0)].astype(np.int64)

    def append(self, rows: Ints, days: Ints, returns: Floats, residuals: Floats) -> None:
        """Add one close to each row. An unknown return, or a day that is already there, is passed over."""
        new: Bools = np.isfinite(returns) & (days > self.last_day(rows))
        rows = rows[new]
        for row in rows[self.length[rows] == self.days.shape[1]]:
            self._write(row, self.series(row))
        at = rows, self.length[rows]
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
        self._write(row, new)
        self.revision[row] += 1
        return changed

    def _write(self, row: int, series: ResidualSeries) -> None:
        length = self.length[row] = len(series.days)
        self.days[row, :length], self.returns[row, :length], self.residuals[row, :length] = series
        self.days[row, length:] = NO_DAY

    def restore(self, state: State) -> None:
        """Load a snapshot, which may have been taken with another length of window."""
        self.grow(state["count"])
        for row, end in enumerate(state["length"]):
            part = slice(max(end - self.window, 0), end)
            self._write(row, ResidualSeries(*(state[name][row, part] for name in ResidualSeries._fields)))
