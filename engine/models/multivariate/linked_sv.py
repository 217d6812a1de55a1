"""Stochastic volatilities that depend on each other (Yu and Meyer 2006):

    y = exp(h / 2) ε,  ε ~ N(0, R);   h' = μ + Φ (h − μ) + η,  η ~ N(0, Σ)

It is filtered from log squared returns, as Harvey, Ruiz and Shephard (1994) do. Their noises have the
covariance 2 arcsin²(ρ), here scaled to the variance that Fuller's transform leaves.
"""

from typing import NamedTuple

import numpy as np

from engine.base.arrays import Array, Floats
from engine.base.jit import kernel
from engine.models.multivariate.base import Arrays, JointModel
from engine.models.multivariate.gaussian import condition
from engine.models.sv.law import NORMAL_NU
from engine.models.sv.log_squares import fuller, noise

# Fuller's offset, as a share of the usual variance. It is small because it is fixed, while h moves.
OFFSET = 0.001
# However long a series has been missing, its forecast stays within these.
_WIDEST_LOG_VARIANCE, _WIDEST_SPREAD = 12.0, 3.0


class LinkedParams(NamedTuple):
    """The parameters of `LinkedSv`. Snapshots store its fields by position."""

    level: Floats  # μ
    transition: Floats  # Φ
    shocks: Floats  # Σ
    correlation: Floats  # R
    usual: Floats  # each asset's usual log variance, which sets the offset


class LinkedSv(JointModel[LinkedParams]):
    """The model of linked stochastic volatilities behind `gc-msv` and `gcc-msv`."""

    params_type = LinkedParams

    def filter(self, params: LinkedParams, returns: Floats) -> Arrays:
        return self.run(params, self.started(params), readings(returns, params.usual))[:2]

    def step(self, params: LinkedParams, state: Arrays, returns: Floats) -> Arrays:
        return self.run(params, state, readings(returns[None], params.usual))[:2]

    def covariance(self, params: LinkedParams, state: Arrays) -> Floats:
        """Return the next day's covariance, ρ E[exp((hᵢ + hⱼ) / 2)], with h normal."""
        mean, spread = np.clip(state[0], -_WIDEST_LOG_VARIANCE, _WIDEST_LOG_VARIANCE), state[1]
        narrowed = np.sqrt(_WIDEST_SPREAD / np.maximum(np.diag(spread), _WIDEST_SPREAD))
        spread = spread * np.outer(narrowed, narrowed)
        half = (params.level + mean) / 2 + np.diag(spread) / 8
        return params.correlation * np.exp(half[:, None] + half + (spread + spread.T) / 8)

    def started(self, params: LinkedParams) -> Arrays:
        """Return the state before any return: the stationary mean and covariance of h − μ."""
        size, transition = len(params.level), params.transition
        spread: Array = np.linalg.solve(
            np.eye(size**2) - np.kron(transition, transition), params.shocks.ravel()
        )
        return np.zeros(size), spread.reshape(size, size)

    def run(self, params: LinkedParams, state: Arrays, seen: Floats) -> Arrays:
        """Return the mean and covariance of h − μ after these days, and each day's quasi log density.

        `seen` comes from `readings`.
        """
        mean, spread = state[0].copy(), state[1].copy()
        errors = noise(NORMAL_NU, OFFSET).variance * (2 / np.pi * np.arcsin(params.correlation)) ** 2
        arrays = map(np.ascontiguousarray, (params.transition, params.shocks, errors, seen - params.level))
        return mean, spread, _run(mean, spread, *arrays)


def readings(returns: Floats, usual: Floats) -> Floats:
    """Turn returns into noisy readings of h.

    A zero return reads as missing, since a price that did not move was probably not traded.
    """
    known = noise(NORMAL_NU, OFFSET)
    squares = np.where(returns == 0, np.nan, returns**2 * np.exp(-usual))
    return usual + (fuller(squares, OFFSET) - known.mean) / known.slope


@kernel
def _run(
    mean: Floats, spread: Floats, transition: Floats, shocks: Floats, errors: Floats, seen: Floats
) -> Floats:
    size, densities = len(mean), np.empty(len(seen))
    both, joint, work = np.empty(2 * size), np.empty((2 * size, 2 * size)), np.empty((2, 2 * size))
    for day in range(len(seen)):
        for i in range(size):  # h, and then its readings
            both[i] = both[size + i] = mean[i]
            for j in range(size):
                joint[i, j] = joint[size + i, j] = joint[i, size + j] = spread[i, j]
                joint[size + i, size + j] = spread[i, j] + errors[i, j]
        densities[day] = condition(both, joint, seen[day], work)
        for i in range(size):
            mean[i] = 0.0
            for j in range(size):
                mean[i] += transition[i, j] * both[j]
                spread[i, j] = shocks[i, j]
                for k in range(size):
                    for m in range(size):
                        spread[i, j] += transition[i, k] * joint[k, m] * transition[j, m]
    return densities
