"""The generalised method of moments, with the moments in closed form (Andersen and Sørensen 1996)."""

from engine.estimation.sv.moments import expected_moments, match
from engine.estimation.sv.problem import SvEstimate, SvProblem


def estimate(problem: SvProblem) -> SvEstimate:
    return match(problem, expected_moments)
