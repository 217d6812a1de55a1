"""One model's standardised residuals over the window, kept sorted as the window rolls."""

import numpy as np

from engine.base.arrays import Floats, Floats32, Ints
from engine.base.jit import kernel
from engine.base.ragged import RaggedStore
from engine.base.state import State
from engine.risk.quantile_curves import Levels, sample_curves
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


class Residuals(RaggedStore):
    """Each symbol's sorted residuals under one model, and the forecast standard deviations behind them."""

    def __init__(self, window: Window) -> None:
        super().__init__(window.size)
        self._window = window
        self.sigmas = self.ragged("sigmas", np.nan, dtype=np.float32)  # in the window's slots
        self.ranked = self.ragged("ranked", np.nan, dtype=np.float32)
        self.counts = self.column("counts", 0, dtype=np.int64)

    def push(self, closes: CloseBatch, sigmas: Floats) -> None:
        """Roll the residuals on by one close. `sigmas` are the standard deviations forecast for it."""
        self.reserve(closes.rows, closes.steps + 1)
        places = self.starts[closes.rows] + closes.steps % self._window.size
        leaving = standardised(closes.leaving, self.sigmas[places])
        entering = standardised(closes.returns, sigmas)
        self.sigmas[places] = sigmas
        _exchange(self.ranked, self.starts, self.counts, closes.rows, leaving, entering)

    def load(self, row: int, sigmas: Floats | Floats32) -> None:
        """Start a row again from the standard deviation of each day in the window, oldest first."""
        self._window.roll_into(self._ring(row), row, sigmas)
        self._rank(row)

    def past_sigmas(self, row: int) -> Floats32:
        """Return the standard deviation that was forecast for each day in the window, oldest first."""
        return self._window.unrolled(self._ring(row), row)

    def sample(self, row: int) -> Floats32:
        return self.ranked[self.span(row)][: self.counts[row]]

    def quantiles(self, rows: Ints, probabilities: Floats) -> Floats:
        """Return the residuals' quantiles, with shape [row, probability]; NaN for a row with none."""
        found = np.empty((len(rows), len(probabilities)))
        sample_curves(self.ranked, self.starts[rows], self.counts[rows], probabilities, found)
        return found

    def measures(self, rows: Ints, levels: Levels, sigmas: Floats) -> Floats:
        """Return the measures of the residuals times `sigmas`, with shape [row, level, measure]."""
        return levels.of_samples(self.ranked, self.starts[rows], self.counts[rows], sigmas)

    def snapshot(self) -> State:
        return {key: part for key, part in super().snapshot().items() if key not in ("ranked", "counts")}

    def restore(self, state: State) -> None:
        super().restore(state | {"ranked": None, "counts": None})
        for row in np.flatnonzero(self.lengths).tolist():
            self._rank(row)

    def _ring(self, row: int) -> Floats32:
        """Return a view of the row's `sigmas`, with a slot for each that its window has used."""
        used = min(int(self._window.seen[row]), self._window.size)
        if self.lengths[row] < used:
            self.reserve(np.array([row]), used)
        return self.sigmas[self.span(row)]

    def _rank(self, row: int) -> None:
        span, returns = self.span(row), self._window.returns[self._window.span(row)]
        shared = min(self.lengths[row], len(returns))
        ranked = np.sort(standardised(returns[:shared], self.sigmas[span][:shared]))
        self.ranked[span][:shared] = ranked
        self.counts[row] = np.count_nonzero(np.isfinite(ranked))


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
def _exchange(
    ranked: Floats32, starts: Ints, counts: Ints, rows: Ints, leaving: Floats32, entering: Floats32
) -> None:
    for i, row in enumerate(rows):
        sample, count = ranked[starts[row] :], counts[row]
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
