"""Quasi-maximum likelihood: treat the noise in log squared returns as normal, and run the Kalman filter.

Harvey, Ruiz and Shephard (1994); with leverage, Harvey and Shephard (1996). It is consistent but not
efficient, and its robust errors are the ones to trust.
"""

import math
from functools import cache

import numpy as np

from engine.base.arrays import Floats
from engine.estimation.optimiser import maximise
from engine.estimation.sv.coordinates import Coordinates, coordinates_of
from engine.estimation.sv.likelihood import EVALUATIONS, estimate_at, most_likely, with_errors
from engine.estimation.sv.problem import SvEstimate, SvProblem
from engine.estimation.sv.qml_scores import quasi_likelihood
from engine.estimation.sv.readings import Readings
from engine.models.sv import kalman_filter as kalman
from engine.models.sv.kalman import SvKalman
from engine.models.sv.law import NORMAL_NU
from engine.models.sv.log_squares import noise

NUDGE = 1e-5  # of the gradient's differences


def estimate(problem: SvProblem) -> SvEstimate:
    model, readings = problem.model, Readings.of(problem.returns)
    space = coordinates_of(model)
    start = space.point(level=readings.level())
    if model.parameter_names == ("level", "phi", "sigma"):
        found = _plain(readings, space, start, problem.errors)
    else:
        linear = model if isinstance(model, SvKalman) else SvKalman(model.dist, model.leverage)
        found = most_likely(
            lambda params: log_densities(linear, params, readings), space, start, problem.errors
        )
    return found._replace(of_log_squares=True, diagnostics={"fuller_offset": readings.offset})


def starting_point(problem: SvProblem) -> Floats:
    """Return a starting point for the other estimators of an AR(1).

    It is the quasi-likelihood estimate, kept away from the edges where they would stall.
    """
    readings, plain = Readings.of(problem.returns), coordinates_of(SvKalman())
    level, phi, sigma = _plain(readings, plain, plain.point(level=readings.level()), errors=False).params
    phi = min(max(phi, 0.7), 0.99)
    sigma = min(max(sigma, 0.3 * math.sqrt(1 - phi**2)), 1.5 * math.sqrt(1 - phi**2))
    return coordinates_of(problem.model).point(level=level, phi=phi, sigma=sigma)


def _plain(readings: Readings, space: Coordinates, start: Floats, errors: bool) -> SvEstimate:
    """Estimate the plain AR(1) model with analytic derivatives, since it is the one refitted most."""
    normal = noise(NORMAL_NU, readings.offset)
    values = readings.values - normal.mean / normal.slope

    @cache  # the errors ask again for the optimum
    def sums_at(*point: float) -> tuple[float, Floats]:
        sums = np.empty((7, 3))
        return quasi_likelihood(point, values, normal.variance, sums), sums

    def objective(point: Floats) -> tuple[float, Floats, Floats]:
        value, sums = sums_at(*point.tolist())
        return value, sums[0], sums[1:4]

    best = maximise(objective, start, space.region, EVALUATIONS)
    if not errors:
        return estimate_at(best, space)
    level, atanh_phi, log_sigma = best.point.tolist()
    sums = sums_at(level, atanh_phi, log_sigma)[1]
    by_phi = (sums[0] - sums_at(level, atanh_phi + NUDGE, log_sigma)[1][0]) / NUDGE
    by_sigma = (sums[0] - sums_at(level, atanh_phi, log_sigma + NUDGE)[1][0]) / NUDGE
    # The likelihood is quadratic in the level, so there the information is the curvature itself.
    return with_errors(
        best, space, np.array([(sums[1, 0], by_phi[0], by_sigma[0]), by_phi, by_sigma]), sums[4:]
    )


def log_densities(model: SvKalman, params: Floats, readings: Readings) -> Floats:
    """Return each reading's quasi log density, with shape [set, day], or 0 if it is missing.

    This runs the streaming filter with no offset of its own, on returns whose log squares are the readings.
    """
    system = model.system(params, readings.offset)
    system.noise[:, kalman.MEAN] /= system.noise[:, kalman.SLOPE]
    system.noise[:, kalman.OFFSET], system.noise[:, kalman.SLOPE] = 0.0, 1.0
    returns = np.tile(np.copysign(np.exp(readings.values / 2), readings.signs), (len(params), 1))
    trace = kalman.advance(system, model.started(system), np.arange(len(params)), returns)
    innovation, variance = trace[..., kalman.INNOVATION], trace[..., kalman.INNOVATION_VARIANCE]
    terms = -0.5 * (np.log(2 * math.pi * variance) + innovation**2 / variance)
    return np.where(np.isnan(readings.values), 0.0, terms)
