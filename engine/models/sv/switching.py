"""`sv-switching`: log variance jumps between two levels by a Markov chain (Hamilton 1989).

    y[t] = exp(level[s[t]] / 2) ε[t]        P(s[t+1] = s[t]) = stay[s[t]]

The Hamilton filter is exact. Its state is the chance that the next day is turbulent, and whether the
last return was zero. The smoother is Kim's (1994).
"""

import math
from dataclasses import replace

import numpy as np

from engine.base.arrays import Floats, Ints
from engine.base.jit import kernel
from engine.models.base import Filtered, Filters, Mixture
from engine.models.distributions import Parameter
from engine.models.sv.base import SvModel
from engine.models.sv.law import NORMAL_NU, log_normaliser

STAY = Parameter("stay", 0.97, 0.01, 0.9999)
# Zero returns would draw the calm regime's variance down to nothing, so its search stops short.
LEVELS = Parameter("level_low", -0.7, -6.0, 8.0), Parameter("level_high", 1.0, -6.0, 8.0)
TURBULENT, AFTER_ZERO = range(2)
AHEAD, FILTERED, LOG_DENSITY = range(3)  # of the trace: the chance before and after the return
LARGEST_SQUARE = 1e30


@kernel
def _log_density(value: float, level: float, nu: float) -> float:
    square = min(value * value * math.exp(-level), LARGEST_SQUARE)
    return -0.5 * (level + (square if nu >= NORMAL_NU else (nu + 1) * math.log1p(square / (nu - 2))))


@kernel
def hamilton(params: Floats, nus: Floats, states: Floats, returns: Floats) -> Floats:
    """Step each row's state in place through its returns, and return the trace as [row, field, day]."""
    trace = np.empty((len(states), 3, returns.shape[1]))
    for r in range(len(states)):
        chance, constant = states[r, TURBULENT], log_normaliser(nus[r])
        for t in range(returns.shape[1]):
            value = returns[r, t]
            trace[r, AHEAD, t], trace[r, LOG_DENSITY, t] = chance, 0.0
            if math.isfinite(value) and not (value == 0 and states[r, AFTER_ZERO] != 0):
                low = _log_density(value, params[r, 0], nus[r])
                high = _log_density(value, params[r, 1], nus[r])
                larger = max(low, high)
                low, high = (1 - chance) * math.exp(low - larger), chance * math.exp(high - larger)
                chance, states[r, AFTER_ZERO] = high / (low + high), value == 0
                trace[r, LOG_DENSITY, t] = constant + larger + math.log(low + high)
            trace[r, FILTERED, t] = chance
            chance = chance * params[r, 3] + (1 - chance) * (1 - params[r, 2])
        states[r, TURBULENT] = chance
    return trace


def _long_run(params: Floats) -> Floats:
    return (1 - params[..., 2]) / (2 - params[..., 2] - params[..., 3])


def _variance(params: Floats, chance: Floats) -> Floats:
    return (1 - chance) * np.exp(params[..., [0]]) + chance * np.exp(params[..., [1]])


class SvSwitching(SvModel):
    """The Markov-switching volatility model, `sv-switching`, with a calm and a turbulent regime."""

    name = "sv-switching"
    state_size = 2

    def __init__(self, dist: str = "normal") -> None:
        self.declare([*LEVELS, replace(STAY, name="stay_low"), replace(STAY, name="stay_high")], dist)

    @property
    def estimators(self) -> dict[str, str]:
        return {"ml": "hamilton"}

    def run(self, params: Floats, returns: Floats) -> tuple[Floats, Floats]:
        """Filter one series with each row of `params`, and return the last states and the traces.

        Each filter begins at the chain's stationary distribution.
        """
        states = np.column_stack([_long_run(params), np.zeros(len(params))])
        series = np.tile(np.asarray(returns, np.float64), (len(params), 1))
        return states, hamilton(params.copy(), self.laws(params)[:, -1].copy(), states, series)

    def filter(self, params: Floats, returns: Floats, key: np.uint64, first_step: int = 0) -> Filtered:
        (state,), (trace,) = self.run(params[None], returns)
        variance = _variance(params, np.append(trace[AHEAD], state[TURBULENT]))
        return Filtered(state, variance, float(trace[LOG_DENSITY].sum()))

    def step(self, filters: Filters, rows: Ints, returns: Floats, steps: Ints) -> None:
        params, states = filters.params[rows], filters.state[rows]
        hamilton(
            params, self.laws(params)[:, -1].copy(), states, np.array(returns, np.float64).reshape(-1, 1)
        )
        filters.state[rows] = states

    def expected_variance(self, filters: Filters, rows: Ints, days: int) -> Floats:
        params = filters.params[rows]
        limit, decay = _long_run(params)[:, None], params[:, [2]] + params[:, [3]] - 1
        return _variance(
            params, limit + (filters.state[rows, TURBULENT, None] - limit) * decay ** np.arange(days)
        )

    def mixture(self, filters: Filters, rows: Ints) -> Mixture:
        chance = filters.state[rows, TURBULENT]
        return Mixture(np.exp(0.5 * filters.params[rows, :2]), np.column_stack([1 - chance, chance]))

    def simulate(self, filters: Filters, row: int, shocks: Floats, key: np.uint64) -> Floats:
        low, high, stay_low, stay_high = filters.params[row, :4]
        draws = np.random.Generator(np.random.Philox(int(key))).random(shocks.shape)
        chance, returns = filters.state[row, TURBULENT], np.empty(shocks.shape)
        for day in range(len(shocks)):
            turbulent = draws[day] < chance
            returns[day] = shocks[day] * np.where(turbulent, math.exp(high / 2), math.exp(low / 2))
            chance = np.where(turbulent, stay_high, 1 - stay_low)
        return returns

    def smooth(self, params: Floats, returns: Floats, key: np.uint64) -> Floats:
        trace, stay_high = self.run(params[None], returns)[1][0], params[3]
        ahead, chance = trace[AHEAD], trace[FILTERED].copy()
        for t in reversed(range(len(returns) - 1)):
            stayed, left = chance[t + 1] / ahead[t + 1], (1 - chance[t + 1]) / (1 - ahead[t + 1])
            chance[t] *= stay_high * stayed + (1 - stay_high) * left
        return _variance(params, chance)

    def persistence(self, params: Floats) -> float:
        return float(params[2] + params[3] - 1)
