"""Two stochastic volatilities and a stochastic correlation (Yu and Meyer 2006):

    ρ = tanh(q / 2),   q' = ψ₀ + ψ (q − ψ₀) + σ v

Each volatility has its own filter. That of q is a grid, and reads only the direction of the two
standardised returns, since their common size says more about volatility than about correlation. The
direction's density is averaged over the uncertainty in the ratio of the two volatilities.
"""

import math
from typing import NamedTuple

import numpy as np

from engine.base.arrays import Floats
from engine.base.jit import kernel
from engine.models.multivariate.base import Arrays, JointModel, with_variances
from engine.models.multivariate.margins import Margins
from engine.models.sv.linear import MASSES, POINTS

_GRID = np.linspace(-4.0, 4.0, 61)  # in stationary standard deviations of q
_STRONGEST = 0.9999


class DcMsvParams(NamedTuple):
    """The parameters of `DcMsv`. Snapshots store its fields by position."""

    margins: Floats
    dynamics: Floats  # ψ₀, ψ and σ
    doubt: Floats  # the variance of each filter's prediction of log variance


class DcMsv(JointModel[DcMsvParams]):
    """The dynamic-correlation stochastic volatility model of two assets, `dc-msv`."""

    params_type = DcMsvParams

    def __init__(self, margins: Margins) -> None:
        self.margins = margins

    def filter(self, params: DcMsvParams, returns: Floats) -> Arrays:
        own, residuals = self.margins.filter(params.margins, returns)
        return own, self.run(params, stationary(), residuals)[0]

    def step(self, params: DcMsvParams, state: Arrays, returns: Floats) -> Arrays:
        return state[0], self.run(
            params, state[1], self.margins.step(params.margins, state[0], returns)[None]
        )[0]

    def covariance(self, params: DcMsvParams, state: Arrays) -> Floats:
        """Return the covariance of the next day's returns.

        Returns are less correlated than their shocks, because their volatilities are uncertain.
        """
        rho = state[1] @ _correlations(params) * math.exp(-params.doubt.sum() / 8)
        return with_variances(
            np.array([[1.0, rho], [rho, 1.0]]), self.margins.variance(params.margins, state[0])
        )

    def run(self, params: DcMsvParams, chances: Floats, residuals: Floats) -> tuple[Floats, Floats]:
        """Return the probability of each grid point after these days, and each day's log density."""
        psi = params.dynamics[1]
        moves = np.exp(-((_GRID - psi * _GRID[:, None]) ** 2) / (2 * (1 - psi**2)))
        moves /= moves.sum(axis=1, keepdims=True)
        # The density of a direction, under a ratio k, is √(1 − ρ²) / (2π (k x² − 2ρ x y + y² / k)).
        ratios = np.exp(POINTS * math.sqrt(params.doubt.sum()) / 2)
        chances = chances.copy()
        return chances, _run(
            chances, moves, _correlations(params), ratios, MASSES, np.ascontiguousarray(residuals)
        )


def stationary() -> Floats:
    """Return the stationary probability of each point of the grid."""
    chances = np.exp(-(_GRID**2) / 2)
    return chances / chances.sum()


def _correlations(params: DcMsvParams) -> Floats:
    centre, psi, sigma = params.dynamics
    return np.clip(np.tanh((centre + sigma / math.sqrt(1 - psi**2) * _GRID) / 2), -_STRONGEST, _STRONGEST)


@kernel
def _run(
    chances: Floats, moves: Floats, rhos: Floats, ratios: Floats, masses: Floats, residuals: Floats
) -> Floats:
    size, densities = len(chances), np.zeros(len(residuals))
    posterior, heights = np.empty(size), np.empty(size)
    for point in range(size):
        heights[point] = math.sqrt(1 - rhos[point] ** 2) / (2 * math.pi)
    for day in range(len(residuals)):
        x, y = residuals[day, 0], residuals[day, 1]
        informative, total = abs(x * y) > 0, 0.0
        for point in range(size):
            posterior[point] = 0.0 if informative else 1.0
        for node in range(len(ratios) if informative else 0):
            squares, weight = ratios[node] * x * x + y * y / ratios[node], masses[node] * (x * x + y * y)
            for point in range(size):
                posterior[point] += weight * heights[point] / (squares - 2 * rhos[point] * x * y)
        for point in range(size):
            posterior[point] *= chances[point]
            total += posterior[point]
            chances[point] = 0.0
        densities[day] = math.log(total)
        for point in range(size):
            share = posterior[point] / total
            for to in range(size):
                chances[to] += share * moves[point, to]
    return densities
