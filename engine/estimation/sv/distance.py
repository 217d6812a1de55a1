"""Minimum distance, which the moment estimators share: bring a model's statistics close to the data's."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from engine.base.arrays import Floats
from engine.estimation.optimiser import Optimum, maximise
from engine.estimation.sv.coordinates import Coordinates, coordinates_of
from engine.estimation.sv.likelihood import EVALUATIONS, estimate_at, with_errors
from engine.estimation.sv.ml import exact_loglik
from engine.estimation.sv.problem import SvEstimate, SvProblem
from engine.models.sv.law import Law
from engine.models.sv.sampling import log_variances

# A simulated series is this many times as long as the data, which adds 5% to the standard errors.
SIMULATED_LENGTHS = 10
LONGEST_SIMULATION = 500_000  # unless the data are longer
REJECTED_BELOW = 0.001
# Real returns give J in the tens or hundreds. Beyond this, one outlier rules the fit.
UNMATCHED_ABOVE = 1000.0


class Simulator:
    """A simulator of one long series of returns, for any parameters.

    It always uses the same draws, so that the series is smooth in the parameters.
    """

    def __init__(self, problem: SvProblem, purpose: str) -> None:
        days = len(problem.returns)
        days = max(days, min(SIMULATED_LENGTHS * days, LONGEST_SIMULATION))
        self._errors, self._normals = problem.generator(purpose).standard_normal((2, days))
        self.inflation = 1 + len(problem.returns) / days  # of the covariance (Duffie and Singleton 1993)

    def __call__(self, params: Floats) -> Floats:
        return np.exp(0.5 * log_variances(Law(*params), self._errors, self._normals)) * self._errors


@dataclass(frozen=True)
class Distance:
    """The weighted distance between the data's statistics and the model's."""

    gaps: Callable[[Floats], Floats]  # from parameters, the data's statistics less the model's
    covariance: Floats  # of the gaps at the true parameters
    nudge: float = 1e-6

    def _objective(self, space: Coordinates) -> Callable[[Floats], tuple[float, Floats, Floats]]:
        std_devs = np.sqrt(self.covariance.diagonal())
        correlation = self.covariance / np.outer(std_devs, std_devs)
        whiten = np.linalg.inv(np.linalg.cholesky(correlation)) / std_devs

        def gauss_newton(point: Floats) -> tuple[float, Floats, Floats]:
            points = point + self.nudge * np.eye(len(point) + 1, len(point), -1)
            gaps = np.array([self.gaps(params) for params in space.params(points)]) @ whiten.T
            slopes = (gaps[1:] - gaps[0]) / self.nudge
            return -0.5 * gaps[0] @ gaps[0], -slopes @ gaps[0], slopes @ slopes.T

        return gauss_newton

    def closest(self, space: Coordinates, start: Floats) -> Optimum:
        """Search from `start` for the point of least distance."""
        return maximise(self._objective(space), start, space.region, EVALUATIONS)

    def estimate(self, problem: SvProblem, start: Floats) -> SvEstimate:
        """Return the estimate of least distance, with Hansen's (1982) J test of the gaps that remain."""
        from scipy.special import chdtrc

        space = coordinates_of(problem.model)
        best = self.closest(space, start)
        found = estimate_at(best, space)
        if problem.errors:
            found = with_errors(best, space, self._objective(space)(best.point)[2])
        statistic, freedom = -2 * best.value, len(self.covariance) - len(start)
        chance = float(chdtrc(freedom, statistic))
        unmatched = f"no parameters come near the data's statistics: J is {statistic:.3g}"
        return found._replace(
            loglik=exact_loglik(problem, found.params),
            failure=found.failure or (unmatched if statistic > UNMATCHED_ABOVE else ""),
            caution=found.caution or ("the J test rejects the model" if chance < REJECTED_BELOW else ""),
            diagnostics={"j_statistic": statistic, "j_degrees": freedom, "j_p_value": chance},
        )


def long_run_covariance(terms: Floats, lags: int) -> Floats:
    """Return the long-run covariance of `terms`, which has shape [statistic, day].

    It uses overlapping batch means, which is Newey and West's (1987) estimator except at the ends.
    """
    sums = np.cumsum(terms - terms.mean(axis=1, keepdims=True), axis=1)
    batches = sums[:, lags:] - sums[:, :-lags]
    return batches @ batches.T / (lags * batches.shape[1])
