"""The entry point to every estimator of several assets."""

import importlib
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from engine.base.arrays import Floats
from engine.base.errors import InputError
from engine.estimation.multivariate.base import Estimator, JointEstimate, Panel, mean_squares
from engine.estimation.result import Fit
from engine.models.multivariate.base import AnyJointModel
from engine.models.multivariate.catalogue import JOINT_MODELS, too_many
from engine.models.multivariate.gaussian import condition

MIN_DAYS = 250
MAX_ASSETS_FOR_LOGLIK = 50
_WILDEST = 1e4  # a forecast variance, against the window's mean square


@dataclass(frozen=True)
class JointFit:
    """A fitted model of several assets: its summary, and the parameters that its filter takes."""

    summary: Fit
    params: Any  # the model's own; None unless it converged


def estimator_of(name: str, residuals: bool = False) -> Estimator:
    """Build the estimator of the joint model `name`.

    With `residuals`, a model that can do without margins of its own takes standardised residuals.
    """
    module, _, attribute = JOINT_MODELS[name].estimator.partition(":")
    kind = getattr(importlib.import_module(f"engine.estimation.multivariate.{module}"), attribute)
    return kind(own_margins=False) if residuals and kind.takes_residuals else kind()


def fit_jointly(name: str, panel: Panel, residuals: bool = False) -> JointFit:
    """Fit the joint model `name` to the panel.

    Odd data never raise: the summary says what is wrong. Too few or too many assets raise InputError.
    """
    if len(panel.names) < 2:
        raise InputError(f"{name} is a model of several series, and there is only one")
    if reason := too_many(name, len(panel.names)):
        raise InputError(reason)
    estimator, found = estimator_of(name, residuals), JointEstimate()
    returns = np.where(np.isfinite(panel.returns), panel.returns, np.nan).astype(np.float64)
    moved = np.nan_to_num(returns) != 0
    days, loglik = int(moved.any(axis=1).sum()), math.nan
    # A model for small baskets has parameters for each pair, which one short series leaves unknown.
    enough = int(moved.sum(axis=0).min()) if JOINT_MODELS[name].most_assets else days
    if enough < MIN_DAYS:
        found.fault = f"too few days on which prices moved: {enough}, and {name} needs {MIN_DAYS}"
    else:
        try:
            with np.errstate(all="ignore"):
                estimator.estimate(Panel(returns, panel.names, panel.errors, panel.previous), found)
                found.fault = found.fault or _forecast_fault(estimator.model, found.params, returns)
        except np.linalg.LinAlgError:
            found.fault = "the series are too alike for this model"
    if panel.errors and not found.fault and len(panel.names) <= MAX_ASSETS_FOR_LOGLIK:
        loglik = gaussian_loglik(estimator.model.forecasts(found.params, returns), returns)
    tables = found.named, found.std_errors, found.robust_std_errors
    reason = found.fault or "; ".join(found.cautions)
    summary = Fit(name, estimator.method, estimator.dist, days, not found.fault, reason, loglik, *tables)
    return JointFit(summary, None if found.fault else found.params)


def gaussian_loglik(forecasts: Floats, returns: Floats) -> float:
    """Return the log-likelihood of the returns under normal forecasts with these covariances.

    The density is normal whatever the model, so that all models can be compared.
    """
    size, days = returns.shape[1], zip(forecasts, np.ascontiguousarray(returns), strict=True)
    return sum(condition(np.zeros(size), each.copy(), day, np.empty((2, size))) for each, day in days)


def _forecast_fault(model: AnyJointModel, params: Any, returns: Floats) -> str:
    covariance = model.covariance(params, model.filter(params, returns))
    if not np.isfinite(covariance).all():
        return "the filtered covariance is not finite"
    too_wide = np.diag(covariance) / mean_squares(returns) > _WILDEST
    return "a filtered variance is far beyond any in the window" if too_wide.any() else ""
