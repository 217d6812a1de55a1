"""Exact maximum likelihood, by numerical integration over log variance. It covers t errors and leverage."""

import numpy as np

from engine.base.arrays import Floats
from engine.estimation.sv import grid_filter
from engine.estimation.sv.coordinates import Coordinates, coordinates_of
from engine.estimation.sv.likelihood import most_likely
from engine.estimation.sv.problem import SvEstimate, SvProblem


def estimate(problem: SvProblem) -> SvEstimate:
    space = coordinates_of(problem.model)

    def densities(params: Floats) -> Floats:
        return grid_filter.log_densities(problem.model.laws(params), problem.returns)

    return most_likely(densities, space, first_guess(problem, space), problem.errors)


def first_guess(problem: SvProblem, space: Coordinates) -> Floats:
    """Return a starting point: typical daily dynamics, at the level that gives the returns' mean size."""
    level = 2 * np.log(np.nanmean(np.abs(problem.returns)) * np.sqrt(np.pi / 2)) - 0.1
    return space.point(level=level, rho=-0.2)


def exact_loglik(problem: SvProblem, params: Floats) -> float:
    """Return the exact log-likelihood at `params`.

    Estimators with no likelihood of their own report it, so that their fits can be compared.
    """
    return float(grid_filter.log_densities(problem.model.laws(params[None]), problem.returns).sum())
