"""Beta-t-EGARCH with two components and leverage (Harvey 2013; Harvey and Sucarrat 2014).

    log h = ω + slow + fast
    slow' = β·slow + α·u               u = (ν + 1)·ε² / ((ν − 2)·h + ε²) − 1
    fast' = β₂·fast + α₂·u + γ·v       v = sign(−ε)·(u + 1)

The score u lies between −1 and ν, so no single return moves the variance far.
"""

import math

import numpy as np

from engine.base.arrays import Floats, Ints
from engine.base.jit import kernel
from engine.models.base import Filters
from engine.models.distributions import Parameter
from engine.models.garch.family import CONVERTED, GarchFamily, ParameterConstraint, Values
from engine.models.garch.lanes import otherwise
from engine.models.garch.sweep import ANCHOR, OWN, VARIANCE, recursion

SLOW, FAST = OWN, OWN + 1
# Each unchanged price lowers log h by a fixed step, so a run of them would take the variance to zero.
# Below this share of the initial variance, the state stops falling.
QUIETEST = 0.01


@recursion
def update(params: Floats, state: Floats, shock: float) -> None:
    omega, nu = params[0], params[6]
    size = (nu + 1) * shock * shock / ((nu - 2) * state[VARIANCE] + shock * shock)
    score, lean = otherwise(size - 1, 0.0), otherwise(math.copysign(size, -shock), 0.0)
    slow = params[2] * state[SLOW] + params[1] * score
    fast = params[4] * state[FAST] + params[3] * score + params[5] * lean
    slow = max(slow, math.log(QUIETEST * state[ANCHOR]) - omega - fast)
    state[SLOW], state[FAST], state[VARIANCE] = slow, fast, math.exp(omega + fast + slow)


@kernel
def _mean_exp(weight: float, nu: float) -> float:
    """Return E exp(weight·(u + 1)). As (u + 1)/(ν + 1) is Beta(1/2, ν/2), this is Kummer's series."""
    x, a, b, factor = weight * (nu + 1), 0.5, 0.5 * (nu + 1), 1.0
    if x < 0:
        x, a, factor = -x, b - a, math.exp(x)
    total, term, index = 1.0, 1.0, 0
    while term > 1e-13 * total and index < 2000:
        term *= (a + index) / (b + index) * x / (index + 1)
        total += term
        index += 1
    return factor * total


@kernel
def _expect(params: Floats, state: Floats, expected: Floats) -> None:
    """Fill `expected` with each row's expected variance, from the second day on.

    Future scores are independent, so their factors in the variance multiply.
    """
    for row in range(len(expected)):
        omega, alpha, beta, alpha2, beta2, gamma, nu = params[row, OWN:]
        slow_left, fast_left, factor = 1.0, 1.0, 1.0
        for day in range(1, expected.shape[1]):
            size, lean = alpha * slow_left + alpha2 * fast_left, gamma * fast_left
            factor *= 0.5 * math.exp(-size) * (_mean_exp(size + lean, nu) + _mean_exp(size - lean, nu))
            slow_left, fast_left = slow_left * beta, fast_left * beta2
            variance = factor * math.exp(omega + state[row, SLOW] * slow_left + state[row, FAST] * fast_left)
            expected[row, day] = max(variance, QUIETEST * state[row, ANCHOR])


class ScoreT(GarchFamily):
    """The score-driven Beta-t-EGARCH model, `score-t`. Its errors are always Student's t."""

    name = "score-t"
    update = update
    dist = "t"
    state_size = OWN + 2
    shape_moves_variance = True
    parameters = (
        Parameter("omega", -0.3, -10.0, 5.0, unit=CONVERTED),
        Parameter("alpha", 0.03, 0.0, 0.3),
        Parameter("beta", 0.993, 0.5, 0.9995),
        Parameter("alpha2", 0.07, -0.2, 0.5),
        Parameter("beta2", 0.85, 0.0, 0.98),
        Parameter("gamma", 0.035, -0.3, 0.3),
    )
    limits = (ParameterConstraint("beta2 ≤ beta − 0.01", {"beta2": 1, "beta": -1}, -0.01),)

    def __init__(self) -> None:
        super().__init__("t")

    def rescaled(self, values: Values, scale: float) -> dict[str, float]:
        return super().rescaled(values, scale) | {"omega": values["omega"] + 2 * math.log(scale)}

    def persistence(self, params: Floats) -> float:
        return self.named(params)["beta"]

    def expected_variance(self, filters: Filters, rows: Ints, days: int) -> Floats:
        expected = np.repeat(filters.state[rows, VARIANCE, None], days, axis=1)
        if days > 1:
            _expect(filters.params[rows], filters.state[rows], expected)
        return expected
