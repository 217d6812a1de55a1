"""The entry point to every single-asset estimator."""

import math
from dataclasses import replace
from typing import TYPE_CHECKING, cast

import numpy as np
from numpy.typing import ArrayLike

from engine.base.arrays import Floats
from engine.base.errors import InputError
from engine.estimation.result import Fit
from engine.models.base import Model
from engine.models.catalogue import METHODS

if TYPE_CHECKING:
    from engine.models.garch.family import GarchFamily
    from engine.models.sv.base import SvModel

MEANS = ("zero", "constant")
MIN_RETURNS = 20  # below this there is no estimate at all; below the model's minimum, an untrusted one
MEAN_NOT_FOUND = "the search with a free mean failed, so mu is the sample's mean"
MAX_RETURNS = 2_000_000
SCALES = (1e-30, 1e30)  # of returns whose squares and fourth powers are still ordinary numbers


def fit(
    model: Model,
    returns: ArrayLike,
    method: str | None = None,
    mean: str = "zero",
    errors: bool = True,
    seed: int = 0,
    robust: bool = True,
) -> Fit:
    """Estimate `model` from log returns in any unit, oldest first. NaN and infinity count as missing.

    Odd data never raise: the result says what is wrong. `errors=False` saves the standard errors.
    Without `robust`, a GARCH model has only the Hessian's, to three digits, in a third of the time.
    """
    method = method or model.method
    if method not in METHODS[model.family]:
        raise InputError(f"{model.name} is fitted by {', '.join(METHODS[model.family])}, not by {method!r}")
    if mean not in MEANS:
        raise InputError(f"the mean must be zero or constant, not {mean!r}")
    series = np.array(returns, np.float64)
    if series.ndim != 1:
        raise InputError(f"returns must be one series, not an array of shape {series.shape}")
    seen = np.isfinite(series)
    series[~seen] = np.nan
    observed = series[seen]
    if reason := _unusable(observed, model):
        return Fit.failed(model, method, len(observed), reason)
    with np.errstate(all="ignore"):
        joint = mean == "zero" or model.fits_mean
        result = _estimate(model, series, method, mean, errors, seed, robust) if joint else None
        # Under a power below 1 the likelihood has a cusp wherever the mean passes a return.
        if result is None or (mean == "constant" and not result.converged):
            result = _with_sample_mean(
                _estimate(model, series - observed.mean(), method, "zero", errors, seed, robust), observed
            )
            if joint and result.converged:
                result = replace(result, reason="; ".join(filter(None, (MEAN_NOT_FOUND, result.reason))))
    return _vetted(result, model, len(observed))


def _unusable(observed: Floats, model: Model) -> str:
    if len(observed) < MIN_RETURNS:
        return _too_few(len(observed), model)
    if len(observed) > MAX_RETURNS:
        return f"too many returns: {len(observed):,}, and a fit takes at most {MAX_RETURNS:,}"
    lowest, highest = observed.min(), observed.max()
    size = max(-lowest, highest)
    if highest - lowest <= 1e-9 * size:
        return "the series is constant"
    if not SCALES[0] < size < SCALES[1]:
        return f"returns of size {size:.0e} are out of range"
    return ""


def _too_few(count: int, model: Model) -> str:
    return f"too few returns: {count}, and {model.name} needs {model.minimum_returns}"


def _estimate(
    model: Model, series: Floats, method: str, mean: str, errors: bool, seed: int, robust: bool
) -> Fit:
    """Run the estimator of the model's family, whose code is imported only when it is used."""
    if model.family == "sv":
        from engine.estimation.sv.fit import fit_sv

        return fit_sv(cast("SvModel", model), series, method, errors, seed)
    from engine.estimation.ml import fit_ml

    return fit_ml(cast("GarchFamily", model), series, mean, errors, robust)


def _with_sample_mean(result: Fit, observed: Floats) -> Fit:
    error = {"mu": float(observed.std()) / math.sqrt(len(observed))}
    return replace(
        result,
        params=result.params and {"mu": float(observed.mean())} | result.params,
        std_errors=result.std_errors and error | result.std_errors,
        robust_std_errors=result.robust_std_errors and error | result.robust_std_errors,
    )


def _vetted(result: Fit, model: Model, count: int) -> Fit:
    if count < model.minimum_returns:
        return replace(result, converged=False, reason=_too_few(count, model))
    if result.converged and not all(map(math.isfinite, result.params.values())):
        return replace(result, converged=False, reason="an estimate is not a finite number")
    return result
