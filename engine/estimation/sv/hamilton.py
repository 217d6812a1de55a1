"""Exact maximum likelihood for `sv-switching`, by the Hamilton filter."""

import numpy as np

from engine.base.arrays import Floats
from engine.estimation.sv.coordinates import coordinates_of
from engine.estimation.sv.likelihood import most_likely
from engine.estimation.sv.problem import SvEstimate, SvProblem
from engine.models.sv.switching import LOG_DENSITY, SvSwitching

# The likelihood has several peaks. Each start is how far the levels lie below and above, and the stay.
STARTS = ((0.3, 1.5, 0.98), (0.8, 0.5, 0.9))


def estimate(problem: SvProblem) -> SvEstimate:
    model, space = problem.model, coordinates_of(problem.model)
    assert isinstance(model, SvSwitching)

    def densities(params: Floats) -> Floats:
        return model.run(params, problem.returns)[1][:, LOG_DENSITY]

    # The quantile that is the variance of a normal, and that a few huge returns cannot move.
    typical = np.log(np.nanquantile(problem.returns**2, 0.683))
    starts = [
        space.point(level_low=typical - below, level_high=typical + above, stay_low=stay, stay_high=stay)
        for below, above, stay in STARTS
    ]
    trials = [most_likely(densities, space, start, errors=False) for start in starts]
    best = max(trials, key=lambda trial: (not trial.failure, trial.loglik)).params
    if best[0] > best[1]:
        best[:4] = best[[1, 0, 3, 2]]
    start = space.point(**dict(zip(model.parameter_names, best, strict=True)))
    return most_likely(densities, space, start, problem.errors)
