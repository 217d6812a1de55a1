"""The entry point to every stochastic volatility estimator, which turns its result into a `Fit`."""

import importlib
import math

import numpy as np

from engine.base.arrays import Floats
from engine.estimation.result import Fit
from engine.estimation.sv.problem import SvEstimate, SvProblem, mean_of
from engine.models.sv.base import SvModel
from engine.models.sv.law import without_stale

MIN_MOVES = 20
MAX_RETURNS, MAX_FOR_MCMC = 200_000, 50_000  # which take minutes and some hundred megabytes at worst
# A model whose returns are mostly zero is no log-normal one, whatever the optimiser makes of it.
LARGEST_ZERO_SHARE = 0.5


def fit_sv(model: SvModel, returns: Floats, method: str, errors: bool, seed: int) -> Fit:
    """Fit a stochastic volatility model by `method`, and return the estimates in the returns' own units.

    Each estimator is the function `estimate(problem)` of the module that the model names for it.
    """
    model.require(method)
    count, moves = int(np.count_nonzero(~np.isnan(returns))), np.count_nonzero(np.abs(returns) > 0)
    if len(returns) > (most := MAX_FOR_MCMC if method == "mcmc" else MAX_RETURNS):
        return Fit.failed(
            model, method, count, f"too many returns: {len(returns)}, and {method} takes {most}"
        )
    if moves < max(MIN_MOVES, (1 - LARGEST_ZERO_SHARE) * count):
        return Fit.failed(model, method, count, f"the price moves on only {moves} of {count} days")
    series = without_stale(returns)
    scale = math.sqrt(mean_of(series**2))
    problem = SvProblem(model, series / scale, errors, seed)
    module = importlib.import_module(f"engine.estimation.sv.{model.estimators[method]}")
    try:
        return _in_own_units(module.estimate(problem), problem, method, count, scale)
    except (np.linalg.LinAlgError, ArithmeticError):
        return Fit.failed(model, method, count, "the returns say too little to identify the parameters")


def _in_own_units(found: SvEstimate, problem: SvProblem, method: str, count: int, scale: float) -> Fit:
    model, names = problem.model, problem.model.parameter_names
    shift = 2 * math.log(scale) * np.array([name.startswith("level") for name in names])
    params, diagnostics = found.params + shift, dict(found.diagnostics)
    if found.intervals is not None:
        for name, (lower, upper) in zip(names, (found.intervals + shift).T, strict=True):
            diagnostics |= {f"{name}_lower_95": lower, f"{name}_upper_95": upper}
    fault = found.failure or model.check_params(params)
    jacobian = 0.0 if found.of_log_squares else np.count_nonzero(~np.isnan(problem.returns)) * math.log(scale)

    def by_name(covariance: Floats | None) -> dict[str, float]:
        if covariance is None:
            return {}
        std_devs = (math.sqrt(x) if x > 0 else math.nan for x in covariance.diagonal().tolist())
        return dict(zip(names, std_devs, strict=True))

    return Fit(
        model.spec or model.name,
        method,
        model.dist,
        count,
        converged=not fault,
        reason=fault or found.caution,
        loglik=float(found.loglik - jacobian),
        params=dict(zip(names, params.tolist(), strict=True)),
        std_errors=by_name(found.covariance),
        robust_std_errors=by_name(found.robust_covariance),
        diagnostics={name: float(x) for name, x in diagnostics.items()},
    )
