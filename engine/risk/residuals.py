"""One model's standardised residuals over the window, kept sorted as the window rolls."""

import numpy as np

from engine.base.arrays import Floats, Floats32, Ints
from engine.base.jit import kernel
from engine.base.state import ColumnStore, State
from engine.risk.quantile_curves import sample_curves
from engine.risk.window import CloseBatch, Window

# Beyond this a residual says that the variance was wrong, as when a peg breaks, and not how fat the
# tail is. Left whole, it would be multiplied by the high variance that the same jump caused.
LARGEST_RESIDUAL = 25.0
MIN_RESIDUALS = 200


def standardised(returns: Floats, sigmas: Floats | Floats32) -> Floats32:
    """Return each return over its standard deviation, clipped, or NaN where either is unknown.

    The result is rounded as it is stored, so that a residual can be found again.
    """
    ratios = returns / sigmas.astype(np.float32)
    return np.minimum(np.maximum(ratios, -LARGEST_RESIDUAL), LARGEST_RESIDUAL).astype(np.float32)


class Residuals(ColumnStore):
    """Each symbol's sorted residuals under one model, and the forecast standard deviations behind them."""

    def __init__(self, window: Window) -> None:
        super().__init__()
        self._window = window
        self.sigmas = self.column("sigmas", np.nan, (window.size,), np.float32)  # in the window's slots
        self.ranked = self.column("ranked", np.nan, (window.size,), np.float32)
        self.counts = self.column("counts", 0, dtype=np.int64)

    def push(self, closes: CloseBatch, sigmas: Floats) -> None:
        """Roll the residuals on by one close. `sigmas` are the standard deviations forecast for it."""
        slots = closes.steps % self._window.size
        leaving = standardised(closes.leaving, self.sigmas[closes.rows, slots])
        self.sigmas[closes.rows, slots] = sigmas
        _exchange(self.ranked, self.counts, closes.rows, leaving, standardised(closes.returns, sigmas))

    def load(self, row: int, sigmas: Floats | Floats32) -> None:
        """Start a row again from the standard deviation of each day in the window, oldest first."""
        self._window.roll_into(self.sigmas, row, sigmas)
        self._rank(row)

    def past_sigmas(self, row: int) -> Floats32:
        """Return the standard deviation that was forecast for each day in the window, oldest first."""
        return self._window.unrolled(self.sigmas, row)

    def sample(self, row: int) -> Floats32:
        return self.ranked[row, : self.counts[row]]

    def quantiles(self, rows: Ints, probabilities: Floats) -> Floats:
        """Return the residuals' quantiles, with shape [row, probability]; NaN for a row with none."""
        found = np.empty((len(rows), len(probabilities)))
        sample_curves(self.ranked, self.counts, rows, probabilities, found)
        return found

    def snapshot(self) -> State:
        return {"count": self.count, "sigmas": self.sigmas[: self.count]}

    def restore(self, state: State) -> None:
        super().restore(state | {"ranked": None, "counts": None})
        for row in range(self.count):
            self._rank(row)

    def _rank(self, row: int) -> None:
        self.ranked[row] = np.sort(standardised(self._window.returns[row], self.sigmas[row]))
        self.counts[row] = np.count_nonzero(np.isfinite(self.ranked[row]))


@kernel(inline="always")
def _position(sample: Floats32, count: int, value: float) -> int:
    """The first place whose residual is not below `value`."""
    low, high = 0, count
    while low < high:
        middle = (low + high) >> 1
        if sample[middle] < value:
            low = middle + 1
        else:
            high = middle
    return low


@kernel
def _exchange(ranked: Floats32, counts: Ints, rows: Ints, leaving: Floats32, entering: Floats32) -> None:
    for i, row in enumerate(rows):
        sample, count = ranked[row], counts[row]
        leaves, enters = not np.isnan(leaving[i]), not np.isnan(entering[i])
        if not (leaves or enters):
            continue
        hole = _position(sample, count, leaving[i]) if leaves else count
        place = _position(sample, count, entering[i]) if enters else count
        if place > hole:
            place -= 1
            _shift_down(sample[hole : place + 1])
        else:
            _shift_up(sample[place : hole + 1])
        sample[place] = entering[i]
        counts[row] += int(enters) - int(leaves)


@kernel
def _shift_down(part: Floats32) -> None:
    for k in range(len(part) - 1):
        part[k] = part[k + 1]


@kernel
def _shift_up(part: Floats32) -> None:
    # Unsigned indices spare the check for negative ones, which would stop vectorisation.
    last = len(part) - 1
    for k in range(last):
        part[np.uint64(last - k)] = part[np.uint64(last - k - 1)]
