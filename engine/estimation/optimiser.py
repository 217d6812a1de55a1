"""Maximum likelihood within bounds and linear limits, in a bounded number of evaluations.

Each step maximises a quadratic model whose curvature is the information matrix, corrected by the last
few gradients. So it starts as fast as Fisher scoring, ends as fast as BFGS, lands exactly on a
boundary, and does not depend on the parameters' units.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from engine.base.arrays import Bools, Floats
from engine.estimation.newton_step import best_step, corrected

# A point's log-likelihood, gradient and information (any positive stand-in for minus the Hessian).
Evaluation = tuple[float, Floats, Floats]
Objective = Callable[[Floats], Evaluation]
# From a climb's next point, and its value and information now: whether to give it up.
Futile = Callable[[Floats, float, Floats], bool]
# From points as [lane, parameter], each observation's log density as [lane, observation].
LogDensities = Callable[[Floats], Floats]

NUDGE = 1e-7  # of forward differences, for parameters of order 1
MEMORY = 4  # past moves that correct the curvature
TOLERANCE = 1e-7  # of log-likelihood to gain: a step this small is the last, and is taken unchecked
KINK_TOLERANCE = 0.02  # the same, where the likelihood is not smooth and no step finds the gain
SAME_PEAK = 1.5  # standard errors
SHORTEST_STEP = 1e-4


class Region:
    """The feasible region of a search: between finite bounds, and with `rows` · point ≤ `limits`."""

    def __init__(self, lower: ArrayLike, upper: ArrayLike, rows: ArrayLike = (), limits: ArrayLike = ()):
        self.lower, self.upper = np.array(lower, np.float64), np.array(upper, np.float64)
        identity = np.eye(len(self.lower))
        self.rows = np.vstack([-identity, identity, np.reshape(rows, (np.size(limits), len(identity)))])
        self.limits = np.concatenate([-self.lower, self.upper, np.ravel(limits)])
        # This much curvature keeps a parameter that the data say nothing about from jumping between bounds.
        self.ridge = 0.1 / np.square(self.upper - self.lower)

    def touched(self, point: Floats) -> Bools:
        """Return which of the lower bounds, the upper bounds and the limits, in that order, are tight."""
        return self.limits - self.rows @ point <= 1e-10


@dataclass(frozen=True)
class Optimum:
    """The result of a search: where it ended, whether it converged, and what it cost."""

    point: Floats
    value: float
    converged: bool
    evaluations: int
    start_value: float


def maximise(
    objective: Objective,
    start: Floats,
    region: Region,
    evaluations: int = 300,
    *,
    tolerance: float = TOLERANCE,
    futile: Futile | None = None,
) -> Optimum:
    """Climb from `start`, which must lie in the region."""
    points, gradients = np.empty((2, evaluations + 1, len(start)))
    point, step = np.array(start, np.float64), np.empty(len(start))
    value, gradient, information = objective(point)
    used, taken, oldest, gain, start_value = 1, 0, 0, math.inf, value
    while used < evaluations and math.isfinite(value):
        points[taken], gradients[taken] = point, gradient
        recent = slice(max(oldest, taken - MEMORY), taken + 1)
        curvature = corrected(information, region.ridge, points[recent], gradients[recent])
        gain = best_step(curvature, gradient, region.rows, region.limits, point, step)
        if abs(gain) < tolerance:
            point, value = point + step, value + gain
            break
        if futile and futile(point + step, value, information):
            return Optimum(point, value, False, used, start_value)
        spent, higher = _line_search(objective, point, step, (value, gain), evaluations - used)
        used += spent
        if higher:
            point, (value, gradient, information) = higher
            taken += 1
        elif oldest == taken or 0 <= gain < 1e-5:
            break
        else:
            oldest = taken  # the corrections misled, so try the bare information once
    converged = math.isfinite(value) and abs(gain) < KINK_TOLERANCE
    return Optimum(
        np.minimum(np.maximum(point, region.lower), region.upper), value, converged, used, start_value
    )


def maximise_from(
    objective: Objective, starts: Sequence[Floats], region: Region, tolerance: float
) -> Optimum:
    """Climb from each start, and return the best result.

    A climb that heads for the best peak so far is stopped early.
    """
    best = maximise(objective, starts[0], region, tolerance=tolerance)
    used = best.evaluations

    def futile(aim: Floats, value: float, information: Floats) -> bool:
        gap = aim - best.point
        return best.converged and value < best.value and float(gap @ information @ gap) < SAME_PEAK**2

    for start in starts[1:]:
        end = maximise(objective, start, region, tolerance=tolerance, futile=futile)
        used += end.evaluations
        # The same peak reached twice must not be chosen between by rounding.
        if (end.converged, end.value - 1e-3) > (best.converged, best.value):
            best = end
    return Optimum(best.point, best.value, best.converged, used, best.start_value)


def _line_search(
    objective: Objective, point: Floats, step: Floats, promise: tuple[float, float], most: int
) -> tuple[int, tuple[Floats, Evaluation] | None]:
    """Shorten `step` until it delivers some of its promised gain.

    Return the number of evaluations used, then the new point with its evaluation, or None if no step did.
    """
    (value, gain), length, used = promise, 1.0, 0
    while length >= SHORTEST_STEP and used < most and gain > 0:
        trial = point + length * step
        found, used = objective(trial), used + 1
        if found[0] > value + 1e-4 * length * gain:
            return used, (trial, found)
        length *= _shortening(2 * length * gain, found[0] - value)
    return used, None


def _shortening(slope: float, rise: float) -> float:
    """Return the factor by which to shorten a failed step, from 0.1 to 0.5.

    It aims at the top of the parabola that has this slope, and this rise over the step.
    """
    top = 0.5 * slope / (slope - rise)
    return min(top, 0.5) if top > 0.1 else 0.1


def observation_scores(log_densities: LogDensities, point: Floats) -> tuple[float, Floats]:
    """The log-likelihood, and each observation's gradient as [parameter, observation]."""
    densities = log_densities(point + NUDGE * np.eye(len(point) + 1, len(point), -1))
    return float(densities[0].sum()), (densities[1:] - densities[0]) / NUDGE


def by_differences(log_densities: LogDensities) -> Objective:
    """The objective of any model, with the scores' outer product as information (Berndt et al. 1974)."""

    def objective(point: Floats) -> Evaluation:
        value, scores = observation_scores(log_densities, point)
        return value, scores.sum(axis=1), np.einsum("it,jt->ij", scores, scores)

    return objective
