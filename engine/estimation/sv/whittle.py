"""Whittle's quasi-likelihood for `sv-long-memory` (Breidt, Crato and de Lima 1998).

The periodogram of log squared returns is matched to the spectrum σ² (2 − 2 cos λ)^−d + Var ξ. That
leaves out the level, which is the mean of the log squares. Missing returns are closed up.
"""

import numpy as np

from engine.base.arrays import Floats
from engine.estimation.sv.coordinates import Coordinates
from engine.estimation.sv.likelihood import most_likely
from engine.estimation.sv.problem import SvEstimate, SvProblem
from engine.estimation.sv.readings import Readings
from engine.models.sv.kalman_filter import VARIANCE
from engine.models.sv.log_squares import noise, noises
from engine.models.sv.long_memory import ROOTS, SvLongMemory


def estimate(problem: SvProblem) -> SvEstimate:
    model, readings = problem.model, Readings.of(problem.returns)
    assert isinstance(model, SvLongMemory)
    values = readings.values[~np.isnan(readings.values)]
    days = len(values)
    indices = np.arange(1, (days + 1) // 2)
    periodogram = np.abs(np.fft.rfft(values)[indices]) ** 2 / days
    log_gains = np.log(2 - 2 * np.cos(2 * np.pi * indices / days))

    def densities(params: Floats) -> Floats:
        nus = model.laws(np.insert(params, 0, 0.0, axis=1))[:, -1]
        spectrum = params[:, [1]] ** 2 * np.exp(-params[:, [0]] * log_gains)
        spectrum += noises(nus, readings.offset)[:, [VARIANCE]]
        return -np.log(2 * np.pi * spectrum) - periodogram / spectrum

    space = Coordinates(model.parameters[1:])
    found = most_likely(densities, space, space.point(sigma=0.4), problem.errors)
    params = np.insert(found.params, 0, 0.0)
    errors = noise(model.laws(params)[-1], readings.offset)
    params[0] = values.mean() - errors.mean / errors.slope
    level_variance = _variance_of_mean(model, params, days) + errors.variance / days

    def with_level(covariance: Floats | None) -> Floats | None:
        if covariance is not None:
            covariance = np.pad(covariance, (1, 0))
            covariance[0, 0] = level_variance
        return covariance

    return found._replace(
        params=params,
        of_log_squares=True,
        covariance=with_level(found.covariance),
        robust_covariance=with_level(found.robust_covariance),
        diagnostics={"fuller_offset": readings.offset},
    )


def _variance_of_mean(model: SvLongMemory, params: Floats, days: int) -> float:
    """Return the variance of the sample mean of h.

    From d = 0.5 on, h has no mean and the level has no standard error, so the result is NaN.
    """
    if params[1] >= 0.5:
        return np.nan
    lags = np.arange(days)
    covariances = ROOTS ** lags[:, None] @ model.first_covariance(model.system(params[None]))[0].sum(axis=1)
    return float(2 * (days - lags) @ covariances - days * covariances[0]) / days**2
