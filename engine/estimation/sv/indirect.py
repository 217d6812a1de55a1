"""Indirect inference (Gouriéroux, Monfort and Renault 1993), with Monfardini's (1998) auxiliary model.

An ARMA(1,1) is fitted to log squared returns, real and simulated, and the parameters are moved until
the two fits agree. Its four numbers are the mean, the two coefficients and the log residual variance.
"""

import math

import numpy as np

from engine.base.arrays import Floats
from engine.base.jit import kernel
from engine.estimation.optimiser import Region, maximise
from engine.estimation.sv import qml
from engine.estimation.sv.coordinates import coordinates_of
from engine.estimation.sv.distance import Distance, Simulator, long_run_covariance
from engine.estimation.sv.problem import SvEstimate, SvProblem
from engine.estimation.sv.readings import Readings

COEFFICIENTS = Region([-0.9995, -0.9995], [0.9995, 0.9995])
SCORE_LAGS = 10
NUDGE = 1e-4  # well above the error that the inner fits leave


@kernel
def _residuals(ar: float, ma: float, values: Floats) -> Floats:
    """Return the residuals of x[t] = ar x[t−1] + e[t] − ma e[t−1], with their derivatives.

    The three rows are e, and minus its derivatives by `ar` and by `ma`.
    """
    result = np.empty((3, values.size))
    last = error = by_ar = by_ma = 0.0
    for t in range(values.size):
        by_ar, by_ma = last + ma * by_ar, ma * by_ma - error
        error, last = (values[t] - ar * last) + ma * error, values[t]
        result[0, t], result[1, t], result[2, t] = error, by_ar, by_ma
    return result


def fit_arma(values: Floats, start: Floats) -> Floats:
    """Fit an ARMA(1,1) by least squares, from a `start` for its two coefficients.

    Return the mean, the two coefficients and the log residual variance.
    """
    centred = values - values.mean()

    def objective(point: Floats) -> tuple[float, Floats, Floats]:
        rows = _residuals(point[0], point[1], centred)
        sums = rows @ rows.T
        scaled = sums * len(values) / sums[0, 0]
        return -0.5 * len(values) * np.log(sums[0, 0] / len(values)), scaled[0, 1:], scaled[1:, 1:]

    best = maximise(objective, start, COEFFICIENTS, 60)
    return np.array([values.mean(), *best.point, -2 * best.value / len(values)])


def _covariance(values: Floats, arma: Floats) -> Floats:
    """Return the covariance of the four numbers from `fit_arma`, by each day's influence on them."""
    mean, ar, ma, log_variance = arma
    rows = _residuals(ar, ma, values - mean)
    errors, slopes = rows[0], rows[1:]
    coefficients = np.linalg.solve(slopes @ slopes.T / len(values), slopes * errors)
    influence = np.vstack([errors * (1 - ma) / (1 - ar), coefficients, errors**2 / math.exp(log_variance)])
    return long_run_covariance(influence, SCORE_LAGS) / len(values)


def estimate(problem: SvProblem) -> SvEstimate:
    readings, simulate = Readings.of(problem.returns), Simulator(problem, "indirect")
    values, start = readings.values[~np.isnan(readings.values)], qml.starting_point(problem)
    phi = coordinates_of(problem.model).params(start)[1]
    observed = fit_arma(values, np.array([phi, 0.9 * phi]))

    def gaps(params: Floats) -> Floats:
        return observed - fit_arma(Readings.of(simulate(params), readings.offset).values, observed[1:3])

    return Distance(gaps, simulate.inflation * _covariance(values, observed), NUDGE).estimate(problem, start)
