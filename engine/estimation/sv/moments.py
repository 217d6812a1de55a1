"""The 24 moments of Andersen and Sørensen (1996), and the steps of matching them.

They are E|y|^p for p from 1 to 4, then E|y[t] y[t−j]| and E y[t]² y[t−j]² for j from 1 to 10.

The weights are the inverse of the moments' covariance under the model, at the estimates so far. Weights
taken from the data rise and fall with the very moments that they weigh, which biases the estimates.
"""

import math
from collections.abc import Callable
from functools import cache

import numpy as np

from engine.base.arrays import Floats, Ints
from engine.estimation.sv import qml
from engine.estimation.sv.coordinates import coordinates_of
from engine.estimation.sv.distance import Distance
from engine.estimation.sv.problem import SvEstimate, SvProblem
from engine.models.sv.base import SIGMA

LONGEST_LAG = 10
# A moment is the mean of |y[t]|^p |y[t − lag]|^q. The columns are p, q and the lag.
MOMENTS = np.array(
    [(p, 0, 0) for p in (1, 2, 3, 4)] + [(p, p, lag) for p in (1, 2) for lag in range(1, LONGEST_LAG + 1)]
)
NORMAL_MOMENTS = np.array([2 ** (p / 2) * math.gamma((p + 1) / 2) / math.sqrt(math.pi) for p in range(9)])
LARGEST_SPREAD = 6.0  # the variance of h, past which eighth powers leave the covariance singular
WEIGHINGS = 3
TOO_WILD = "the largest returns rule the moments"


def sample_moments(returns: Floats) -> tuple[Floats, Floats]:
    """Return each moment's sum, and the number of days in it. Missing returns are left out."""
    seen = ~np.isnan(returns)
    sizes = np.where(seen, np.abs(returns), 0.0)
    squares = sizes * sizes
    powers = (seen * 1.0, sizes, squares, sizes * squares, squares * squares)
    sums = [powers[p][lag:] @ powers[q][: len(seen) - lag] for p, q, lag in MOMENTS.tolist()]
    days = [np.count_nonzero(seen[lag:] & seen[: len(seen) - lag]) for lag in range(LONGEST_LAG + 1)]
    return np.array(sums), np.array(days, np.float64)[MOMENTS[:, 2]]


def expected_moments(params: Floats) -> Floats:
    level, phi, sigma = params
    p, q, lag = MOMENTS.T
    spread = min(sigma**2 / (1 - phi**2), 10 * LARGEST_SPREAD)  # lest a wild trial step overflow
    of_h = np.exp((p + q) * level / 2 + (p * p + q * q + 2 * p * q * phi**lag) * spread / 8)
    return NORMAL_MOMENTS[p] * NORMAL_MOMENTS[q] * of_h


@cache
def _pairings() -> tuple[Floats, Ints, Floats]:
    """Return the tables that pair each factor of one moment with each of another, some days' shift later.

    The first two are a quarter of the product of the factors' powers, and the days between the factors, as
    [factor, factor, shift, moment, moment]. The third is what sharing a day's ε multiplies the two moments'
    expectation by.
    """
    powers, lags = MOMENTS.T[:2], np.array([0 * MOMENTS[:, 2], MOMENTS[:, 2]])
    early, late = np.s_[:, None, None, :, None], np.s_[None, :, None, None, :]
    p, q = powers[early], powers[late]
    apart = np.abs(np.arange(LONGEST_LAG + 2)[:, None, None] + lags[early] - lags[late])
    shared = NORMAL_MOMENTS[p + q] / (NORMAL_MOMENTS[p] * NORMAL_MOMENTS[q])
    return p * q / 4, apart, np.where(apart == 0, shared, 1.0).prod(axis=(0, 1))


def covariance(params: Floats, days: int) -> Floats:
    """Return the covariance of the sample moments over `days` days, times `days`.

    It is exact, by log-normal algebra.
    """
    _, phi, sigma = params
    products, apart, shared = _pairings()
    spread = min(sigma**2 / (1 - phi**2), LARGEST_SPREAD)
    exponents = spread * (products * (phi ** np.arange(apart.max() + 1))[apart]).sum(axis=(0, 1))
    further = np.arange(1, min(int(12 / (1 - abs(phi))), days - len(exponents)))
    by_shift = np.concatenate(
        [shared * np.exp(exponents) - 1, np.expm1(exponents[-1] * phi ** further[:, None, None])]
    )
    ahead = np.tensordot(1 - np.arange(len(by_shift)) / days, by_shift, 1)
    means = expected_moments(params)
    return (ahead + ahead.T - by_shift[0]) * np.outer(means, means)


def match(problem: SvProblem, expected: Callable[[Floats], Floats], inflation: float = 1.0) -> SvEstimate:
    """Return the estimate whose `expected` moments are closest to the sample's.

    The search starts from the quasi-likelihood estimate, and the weights are renewed at each new estimate.
    """
    space, (sums, counts) = coordinates_of(problem.model), sample_moments(problem.returns)

    def weighed_at(point: Floats) -> Distance:
        spread = covariance(space.params(point), len(problem.returns)) / np.sqrt(np.outer(counts, counts))
        return Distance(lambda params: sums / counts - expected(params), inflation * spread)

    point = qml.starting_point(problem)
    for _ in range(WEIGHINGS - 1):
        point = weighed_at(point).closest(space, point).point
    found = weighed_at(point).estimate(problem, point)
    _, phi, sigma = found.params
    wild = math.isclose(sigma, SIGMA.upper) or sigma**2 > LARGEST_SPREAD * (1 - phi**2)
    return found._replace(failure=TOO_WILD) if wild else found
