"""The simulated method of moments (Duffie and Singleton 1993): those of `gmm`, from a simulated series."""

import numpy as np

from engine.estimation.sv.distance import Simulator
from engine.estimation.sv.moments import match, sample_moments
from engine.estimation.sv.problem import SvEstimate, SvProblem


def estimate(problem: SvProblem) -> SvEstimate:
    simulate = Simulator(problem, "moments")
    return match(problem, lambda params: np.divide(*sample_moments(simulate(params))), simulate.inflation)
