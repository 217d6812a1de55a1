"""`sv-long-memory`: log variance as fractional noise (Breidt, Crato and de Lima 1998; Harvey 1998).

    (1 − L)^d h[t] = σ η[t],    0 < d < 1

A shock's effect after j days is ψ[j] = ∫ x^j Beta(x; d, 1 − d) dx, so h is a blend of AR(1) processes
that share their shocks (Granger 1980). Eleven of them give ψ within 3% for ten years, and the Kalman
filter then streams the model with a state of fixed size.
"""

import numpy as np

from engine.base.arrays import Floats
from engine.models.distributions import Parameter
from engine.models.sv.base import LEVEL, SIGMA
from engine.models.sv.linear import LinearSv

# The trapezoid rule over logit x, after one root at 0 that stands for all the quicker ones.
SPACING = 1.7
ROOTS = np.append(0.0, 1 / (1 + np.exp(-np.arange(-2.5, 13.0, SPACING))))


class SvLongMemory(LinearSv):
    """The long-memory stochastic volatility model, `sv-long-memory`."""

    name = "sv-long-memory"
    order = len(ROOTS)
    minimum_returns = 500

    def __init__(self, dist: str = "normal") -> None:
        self.declare([LEVEL, Parameter("d", 0.5, 0.01, 0.95), SIGMA], dist)

    @property
    def estimators(self) -> dict[str, str]:
        return {"qml": "whittle"}

    def persistence(self, params: Floats) -> float:
        """Return d, the share of a shock that outlasts a day.

        From d = 0.5 on, the shocks add up without limit, so the result is 1.
        """
        return float(params[1]) if params[1] < 0.5 else 1.0

    def dynamics(self, params: Floats) -> tuple[Floats, Floats, Floats]:
        d, sigma = params[:, [1]], params[:, [2]]
        weights = SPACING * np.sin(np.pi * d) / np.pi * ROOTS**d * (1 - ROOTS) ** (1 - d)
        weights[:, -1:] /= 1 - np.exp(-SPACING * (1 - d))  # takes in all the slower ones
        weights[:, 0] = 1 - weights.sum(axis=1)
        return np.tile(np.diag(ROOTS), (len(params), 1, 1)), sigma * weights, np.ones_like(weights)
