"""Maximising a stochastic volatility likelihood, and finding the standard errors of the estimate."""

import math
from collections.abc import Callable

import numpy as np

from engine.base.arrays import Floats
from engine.estimation.optimiser import LogDensities, Optimum, by_differences, maximise, observation_scores
from engine.estimation.sv.coordinates import Coordinates
from engine.estimation.sv.problem import SvEstimate

EVALUATIONS = 150
STEP = 1e-3  # of second differences
MIN_INFORMATION = 1e-9
NOT_CONVERGED = "the optimiser did not converge"
FLAT = "the data do not pin the parameters down, so there are no standard errors"


def most_likely(densities: LogDensities, space: Coordinates, start: Floats, errors: bool) -> SvEstimate:
    """Return the maximum-likelihood estimate, with its covariances if `errors` is set.

    `densities` takes parameters as [set, parameter], and gives each observation's log density.
    """

    def at(points: Floats) -> Floats:
        return densities(space.params(points))

    best = maximise(by_differences(at), start, space.region, EVALUATIONS)
    if not errors:
        return estimate_at(best, space)
    scores = observation_scores(at, best.point)[1]
    return with_errors(best, space, -hessian(lambda p: at(p).sum(axis=1), best.point), scores @ scores.T)


def estimate_at(best: Optimum, space: Coordinates) -> SvEstimate:
    failure = "" if best.converged else NOT_CONVERGED
    return SvEstimate(
        space.params(best.point), best.value, failure=failure, caution=space.caution(best.point)
    )


def with_errors(
    best: Optimum, space: Coordinates, information: Floats, outer: Floats | None = None
) -> SvEstimate:
    """Return the estimate at `best`, with its covariance from `information`.

    `outer`, the scores' outer product, gives the robust covariance. A coordinate on a bound has no standard
    error.
    """
    found, slopes = estimate_at(best, space), space.slopes(best.point)
    if found.caution:
        free = space.free(best.point)
        information, slopes = information[free][:, free], slopes[:, free]
        outer = None if outer is None else outer[free][:, free]
    sizes, axes = np.linalg.eigh(
        information if math.isfinite(information.sum()) else np.zeros_like(information)
    )
    if not (len(sizes) and sizes[0] > MIN_INFORMATION):
        return found._replace(caution=found.caution or FLAT)
    bread = slopes.dot(axes / sizes).dot(axes.T)
    robust = None if outer is None else bread.dot(outer).dot(bread.T)
    return found._replace(covariance=bread.dot(slopes.T), robust_covariance=robust)


def hessian(values: Callable[[Floats], Floats], point: Floats) -> Floats:
    """Return the Hessian of `values`, a function that takes points as [set, coordinate].

    It uses central differences along each axis and along each pair's diagonal.
    """
    size = len(point)
    axes, (first, second) = STEP * np.eye(size), np.triu_indices(size, 1)
    steps = np.vstack([axes, axes[first] + axes[second]])
    found = values(point + np.vstack([np.zeros(size), steps, -steps]))
    bends = (found[1 : 1 + len(steps)] + found[1 + len(steps) :] - 2 * found[0]) / STEP**2
    result = np.diag(bends[:size])
    result[first, second] = result[second, first] = (bends[size:] - bends[first] - bends[second]) / 2
    return result
