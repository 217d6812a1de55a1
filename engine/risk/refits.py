"""A refit: the job that runs off the stream, and the vetting that its parameters must pass."""

from dataclasses import dataclass
from functools import cache

import numpy as np

from engine.base.arrays import Array, Floats, Floats32
from engine.estimation.fit import fit
from engine.estimation.result import Fit
from engine.models.base import Filtered, Model
from engine.models.catalogue import model_named
from engine.models.sv.interventions import Intervenable
from engine.risk.residuals import LARGEST_RESIDUAL, MIN_RESIDUALS
from engine.risk.variance_guards import apply_guards, guard_values_over
from engine.risk.window import ReturnWindow

RESIDUAL_SIZES = (1 / 3, 3.0)  # their root mean square, which should be 1
RESIDUAL_QUANTILES = (0.5, 10.0)  # their size at 1% and 99%, which is 2.33 if they are normal
MIN_TO_JUDGE = 20


@dataclass(frozen=True)
class FilteredWindow:
    """A window filtered with one set of parameters."""

    params: Floats
    state: Array
    sigmas: Floats32  # the standard deviation forecast for each day
    refusal: str  # why these parameters must not be adopted; empty if they may


@dataclass(frozen=True)
class Refitted:
    """The outcome of a refit: the fit, the window filtered with it, and any reason to refuse it."""

    fit: Fit
    filtered_window: FilteredWindow | None  # None if there was nothing to filter with
    refusal: str  # why the fit must not be adopted; empty if it may


@dataclass(frozen=True)
class RefitJob:
    """The job that fits one model to one symbol's window, and vets the result."""

    spec: str
    series: ReturnWindow
    key: int

    def run(self) -> Refitted:
        model = _model(self.spec)
        try:
            result = fit(model, self.series.returns, seed=self.key >> 1, robust=False)
            return vetted(model, result, self.series, self.key)
        except Exception as error:
            # The same data would raise again after every recovery, and stop every other symbol too.
            reason = f"the estimator failed: {type(error).__name__}: {error}"[:200]
            known = int(np.isfinite(self.series.returns).sum())
            return Refitted(Fit.failed(model, model.method, known, reason), None, reason)


def vetted(model: Model, result: Fit, series: ReturnWindow, key: int) -> Refitted:
    """Check a fit's parameters and the residuals that they give over the window, and return the outcome."""
    if not result.converged:
        return Refitted(result, None, result.reason or "the fit did not converge")
    try:
        params = result.vector(model)
    except ValueError as error:
        return Refitted(result, None, str(error))
    if refusal := model.check_params(params):
        return Refitted(result, None, refusal)
    filtered_window = refilter(model, params, series, key)
    return Refitted(result, filtered_window, filtered_window.refusal)


def refilter(model: Model, params: Floats, series: ReturnWindow, key: int) -> FilteredWindow:
    """Filter the window with these parameters, check the result, and apply the variance guards."""
    with np.errstate(all="ignore"):
        filtered = _filtered(model, params, series, key)
        refusal = _check_filtered(series.returns, filtered.variance)
    variances = np.array(filtered.variance[:-1, None], np.float64)
    apply_guards(variances, guard_values_over(series), model.conditional)
    return FilteredWindow(params, filtered.state, np.sqrt(variances[:, 0]).astype(np.float32), refusal)


def _filtered(model: Model, params: Floats, series: ReturnWindow, key: int) -> Filtered:
    if not (len(series.interventions) and isinstance(model, Intervenable)):
        return model.filter(params, series.returns, np.uint64(key), series.first_step)
    extra = np.zeros((len(series.returns) + 1, 2))
    np.add.at(extra, series.interventions[:, 0].astype(int) - series.first_step, series.interventions[:, 1:])
    return model.filter_intervened(params, series.returns, extra)


def _check_filtered(returns: Floats, variances: Floats) -> str:
    """Return why the filtered variances must not be trusted, or an empty string if they may be."""
    if not (np.isfinite(variances).all() and variances.min() > 0):
        return "the filtered variance is not always positive and finite"
    residuals = (returns / np.sqrt(variances[:-1]))[np.isfinite(returns)]
    if len(residuals) < MIN_TO_JUDGE:
        return ""
    size = float(np.sqrt(np.minimum(residuals**2, LARGEST_RESIDUAL**2).mean()))
    if not RESIDUAL_SIZES[0] < size < RESIDUAL_SIZES[1]:
        return f"the residuals have a deviation of {size:.3g}, far from 1"
    if len(residuals) < MIN_RESIDUALS:
        return ""
    residuals = np.sort(residuals.astype(np.float32))
    low, high = residuals[len(residuals) // 100], residuals[-1 - len(residuals) // 100]
    if not all(RESIDUAL_QUANTILES[0] < edge < RESIDUAL_QUANTILES[1] for edge in (-low, high)):
        return f"the residuals' 1% and 99% quantiles are {low:.3g} and {high:.3g}, far from ±2.5"
    return ""


@cache
def _model(spec: str) -> Model:
    return model_named(spec)
