"""The efficient method of moments (Gallant and Tauchen 1996; Andersen, Chung and Sørensen 1999).

A GARCH(1,1) with t errors is fitted to the returns. The parameters are then moved until a simulated
series gives that GARCH the same mean scores as the returns do: zero, unless its fit is on a boundary.
"""

import numpy as np

from engine.base.arrays import Floats
from engine.base.jit import kernel
from engine.estimation.optimiser import Region, maximise
from engine.estimation.sv import qml
from engine.estimation.sv.distance import Distance, Simulator, long_run_covariance
from engine.estimation.sv.problem import SvEstimate, SvProblem
from engine.models.sv.law import log_normaliser

# ω, α, β and 1 / ν, for returns with a mean square of 1.
GARCH_START = np.array([0.05, 0.1, 0.85, 0.12])
GARCH_REGION = Region([1e-5, 1e-3, 0.0, 0.005], [2.0, 1.0, 0.998, 0.4])
SCORE_LAGS = 10
NUDGE = 1e-4


@kernel
def _variances(garch: Floats, squares: Floats) -> Floats:
    """Return four rows by day: the GARCH variance, and the derivatives of its log by ω, α and β."""
    omega, alpha, beta = garch[0], garch[1], garch[2]
    result = np.empty((4, squares.size))
    variance, by_omega, by_alpha, by_beta = 1.0, 0.0, 0.0, 0.0
    for t in range(squares.size):
        result[0, t], inverse = variance, 1 / variance
        result[1, t], result[2, t], result[3, t] = by_omega * inverse, by_alpha * inverse, by_beta * inverse
        by_omega = 1 + beta * by_omega
        by_alpha = squares[t] + beta * by_alpha
        by_beta = variance + beta * by_beta
        variance = omega + alpha * squares[t] + beta * variance
    return result


def garch_scores(garch: Floats, returns: Floats) -> tuple[float, Floats]:
    """The log-likelihood, and the scores as [parameter, day]."""
    nu, squares = 1 / garch[3], returns**2
    scores = _variances(garch, squares)
    ratios = squares / (scores[0] * (nu - 2))
    decays, shares = np.log1p(ratios), (nu + 1) * ratios / (1 + ratios)
    loglik = len(returns) * log_normaliser(nu) - 0.5 * (np.log(scores[0]).sum() + (nu + 1) * decays.sum())
    scores[:3] = scores[1:] * (0.5 * (shares - 1))
    by_nu = (log_normaliser(nu + NUDGE) - log_normaliser(nu - NUDGE)) / (2 * NUDGE)
    scores[3] = -(nu**2) * (by_nu + 0.5 * (shares / (nu - 2) - decays))
    return loglik, scores


def estimate(problem: SvProblem) -> SvEstimate:
    returns, simulate = problem.returns[~np.isnan(problem.returns)], Simulator(problem, "emm")

    def objective(point: Floats) -> tuple[float, Floats, Floats]:
        loglik, scores = garch_scores(point, returns)
        return loglik, scores.sum(axis=1), scores @ scores.T

    garch = maximise(objective, GARCH_START, GARCH_REGION).point
    scores = garch_scores(garch, returns)[1]
    observed, covariance = scores.mean(axis=1), long_run_covariance(scores, SCORE_LAGS) / len(returns)

    def gaps(params: Floats) -> Floats:
        return observed - garch_scores(garch, simulate(params))[1].mean(axis=1)

    return Distance(gaps, simulate.inflation * covariance).estimate(problem, qml.starting_point(problem))
