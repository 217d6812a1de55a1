"""What a symbol's returns say without any fit: the warming figure, and a check on every model.

- The RiskMetrics variance stands in for a model until its first fit.
- The size of the moves that did happen puts a floor and a ceiling on a model's variance. A run of zero
  returns then cannot drive it to nothing, nor one collapse keep it absurd for a year.
- Where there are intraday data, a forecast from realised variance is averaged in, geometrically.
"""

import math

import numpy as np

from engine.base.arrays import Floats, Floats32, Ints
from engine.base.jit import kernel
from engine.base.state import ColumnStore
from engine.risk.window import ReturnWindow

PRIOR_SIGMA = 0.02  # a day, as for a typical stock
PRIOR_DAYS = 2.0
RISKMETRICS_RATE = 0.06
MIN_SIGMA, GREATEST_SIGMA = 1e-4, 0.5

FAST_RATE, SLOW_RATE = 0.06, 0.01
FLOOR_IN_SLOW_MOVES = 0.25
CEILING_IN_FAST_MOVES, CEILING_IN_SLOW_MOVES = 6.0, 2.5

REALISED_WEIGHT = 0.55
REALISED_FADE = 0.9  # of that weight, for each further day ahead
REALISED_FAST_RATE, REALISED_SLOW_RATE, REALISED_BIAS_RATE = 0.35, 0.03, 0.004
REALISED_FAST_SHARE = 0.85
LEVERAGE, STEEPEST_DAY = 0.25, 1.5  # a day's variance counts for more the more of it was a fall
UNBIASED_DAYS, LARGEST_MISS = 30.0, 25.0  # what the prior of no bias is worth; the most that a day can say
COVERAGE_RATE = 0.2  # the weight follows the share of recent days that had intraday data

# Indices into a symbol's state, and then into the guard values that it gives.
DAYS, RISKMETRICS, MOVES, FAST_MOVE, SLOW_MOVE = range(5)
REALISED_DAYS, FAST_REALISED, SLOW_REALISED, RATIO, COVERAGE = range(5, 10)
_START = np.array([0, PRIOR_SIGMA**2, 0, 0.8 * PRIOR_SIGMA, 0.8 * PRIOR_SIGMA, 0, 0, 0, 1, 0])
WARMING, FLOOR, CEILING, FROM_REALISED, WEIGHT = range(5)
GUARD_COUNT = 5


class VarianceGuards(ColumnStore):
    """Each symbol's moving averages of its returns and realised variance, which give its guard values."""

    def __init__(self) -> None:
        super().__init__()
        self.state = self.column("state", _START, _START.shape)

    def step(self, rows: Ints, returns: Floats, realised: Floats32) -> None:
        _advance_rows(self.state, rows, returns, realised)

    def load(self, row: int, series: ReturnWindow) -> None:
        """Start a row again from its window."""
        self.state[row] = _START
        _replay(self.state[row], series.returns, series.realised)

    def guard_values(self, rows: Ints) -> Floats:
        """Return the guard values for the next day, with shape [row, `GUARD_COUNT`]."""
        return _read_rows(self.state, rows)


def guard_values_over(series: ReturnWindow) -> Floats:
    """Return the guard values before each of the series' returns, with shape [day, `GUARD_COUNT`]."""
    return _replay(_START.copy(), series.returns, series.realised)


@kernel
def apply_guards(variances: Floats, guard_values: Floats, conditional: bool) -> None:
    """Apply each row's guard values to a model's variances of the coming days, [row, day], in place."""
    for i in range(len(variances)):
        floor, ceiling, weight = guard_values[i, FLOOR], guard_values[i, CEILING], guard_values[i, WEIGHT]
        if not conditional:
            floor, ceiling, weight = MIN_SIGMA**2, GREATEST_SIGMA**2, 0.0
        surprise = 0.0
        for day in range(variances.shape[1]):
            variance = variances[i, day]
            variance = (
                guard_values[i, WARMING] if math.isnan(variance) else min(max(variance, floor), ceiling)
            )
            if weight > 0.0:
                if day == 0:
                    surprise = math.log(guard_values[i, FROM_REALISED] / variance)
                variance *= math.exp(weight * surprise)
                weight *= REALISED_FADE
            variances[i, day] = variance


@kernel
def _advance(state: Floats, log_return: float, realised: float) -> None:
    has_realised = realised > 0.0
    square = realised if has_realised else log_return * log_return
    if not math.isnan(square):
        state[DAYS] += 1.0
        rate = max(RISKMETRICS_RATE, 1.0 / (state[DAYS] + PRIOR_DAYS))
        state[RISKMETRICS] += rate * (square - state[RISKMETRICS])
    size = abs(log_return)
    if size > 0.0:
        state[MOVES] += 1.0
        early = 1.0 / (state[MOVES] + PRIOR_DAYS)
        state[FAST_MOVE] += max(FAST_RATE, early) * (size - state[FAST_MOVE])
        state[SLOW_MOVE] += max(SLOW_RATE, early) * (size - state[SLOW_MOVE])
    state[COVERAGE] = (1.0 - COVERAGE_RATE) * state[COVERAGE] + COVERAGE_RATE * has_realised
    if state[COVERAGE] < 1e-3:
        state[COVERAGE] = 0.0
    if has_realised:
        _take_realised(state, log_return, realised)
    elif state[COVERAGE] > 0.0 and size > 0.0:
        _take_realised(state, math.nan, square)


@kernel
def _take_realised(state: Floats, log_return: float, realised: float) -> None:
    early, size, lean = 1.0 / (state[REALISED_DAYS] + 1.0), math.sqrt(realised), 1.0
    if state[REALISED_DAYS] > 0.0 and not math.isnan(log_return):
        lean -= LEVERAGE * min(max(log_return / size, -STEEPEST_DAY), STEEPEST_DAY)
        # Bid-ask bounce inflates realised variance and stale prices deflate it: learn by how much.
        miss = min(log_return * log_return / _from_realised(state), LARGEST_MISS) - 1.0
        rate = max(REALISED_BIAS_RATE, 1.0 / (state[REALISED_DAYS] + UNBIASED_DAYS))
        state[RATIO] *= 1.0 + rate * miss
    state[REALISED_DAYS] += 1.0
    state[FAST_REALISED] += max(REALISED_FAST_RATE, early) * (lean * size - state[FAST_REALISED])
    state[SLOW_REALISED] += max(REALISED_SLOW_RATE, early) * (size - state[SLOW_REALISED])


@kernel(inline="always")
def _from_realised(state: Floats) -> float:
    size = REALISED_FAST_SHARE * state[FAST_REALISED] + (1.0 - REALISED_FAST_SHARE) * state[SLOW_REALISED]
    return state[RATIO] * size * size


@kernel
def _read(state: Floats, guard_row: Floats) -> None:
    floor = min(max(FLOOR_IN_SLOW_MOVES * state[SLOW_MOVE], MIN_SIGMA), GREATEST_SIGMA) ** 2
    ceiling = max(CEILING_IN_FAST_MOVES * state[FAST_MOVE], CEILING_IN_SLOW_MOVES * state[SLOW_MOVE])
    ceiling = min(max(ceiling, MIN_SIGMA), GREATEST_SIGMA) ** 2
    guard_row[FLOOR], guard_row[CEILING] = floor, ceiling
    guard_row[WARMING] = min(max(state[RISKMETRICS], floor), ceiling)
    guard_row[FROM_REALISED] = min(max(_from_realised(state), floor), ceiling)
    guard_row[WEIGHT] = REALISED_WEIGHT * state[COVERAGE]


@kernel
def _advance_rows(states: Floats, rows: Ints, returns: Floats, realised: Floats32) -> None:
    for i, row in enumerate(rows):
        _advance(states[row], returns[i], np.float64(realised[i]))


@kernel
def _read_rows(states: Floats, rows: Ints) -> Floats:
    guard_values = np.empty((len(rows), GUARD_COUNT))
    for i, row in enumerate(rows):
        _read(states[row], guard_values[i])
    return guard_values


@kernel
def _replay(state: Floats, returns: Floats, realised: Floats32) -> Floats:
    guard_values = np.empty((len(returns), GUARD_COUNT))
    for day in range(len(returns)):
        _read(state, guard_values[day])
        _advance(state, returns[day], np.float64(realised[day]))
    return guard_values
