"""The fit report: a fit with its choice of model, its diagnostic tests and its volatility path."""

import math
from dataclasses import dataclass, replace

import numpy as np

from engine.base.arrays import Floats
from engine.base.rng import stream_key
from engine.estimation import checks
from engine.estimation.fit import fit
from engine.estimation.result import Fit
from engine.estimation.selection import AUTO, candidates, ranked, with_criteria
from engine.models.base import Model
from engine.models.catalogue import model_named
from engine.models.sv.smoothing import Smoother


@dataclass(frozen=True)
class FitRequest:
    """A request for a fit: the model, the estimator and their options. `model` is a spec or "auto"."""

    model: str
    dist: str | None = None
    method: str | None = None
    mean: str = "zero"
    seed: int = 0
    with_path: bool = False

    def models(self) -> list[Model]:
        """Return the model named, or every candidate of "auto". Raise InputError if the request is wrong."""
        if self.model.strip().lower() == AUTO:
            return candidates(self.dist, self.method)
        return [model_named(self.model, self.dist, self.method)]


@dataclass(frozen=True)
class VolatilityPath:
    """A fitted model's volatility and standardised residuals over the sample."""

    volatility: Floats  # each return's forecast volatility, and the next one's
    residuals: Floats
    smoothed: Floats | None  # each return's volatility, given all the returns


@dataclass(frozen=True)
class FitReport:
    """A fit, with the fits that it was chosen from and its volatility path, where those were asked for."""

    fit: Fit
    rivals: tuple[Fit, ...] = ()  # what `auto` chose among, best first
    path: VolatilityPath | None = None


@dataclass(frozen=True)
class FitReportJob:
    """A job that fits and checks one series, and that a refit worker can run."""

    request: FitRequest
    returns: Floats

    def run(self) -> FitReport:
        request, returns = self.request, np.where(np.isfinite(self.returns), self.returns, np.nan)
        models, rivals = request.models(), []
        if len(models) > 1:
            rivals = ranked(models, returns, request.mean, request.seed)
        model = rivals[0][0] if rivals else models[0]
        result = with_criteria(fit(model, returns, mean=request.mean, seed=request.seed))
        report = FitReport(result, tuple(rival for _, rival in rivals))
        if not result.converged:
            return report
        path = volatility_path(result, returns, request.seed, smooth=request.with_path)
        checked = replace(result, diagnostics=result.diagnostics | _diagnostics(result, path))
        return replace(report, fit=checked, path=path if request.with_path else None)


def volatility_path(result: Fit, returns: Floats, seed: int, smooth: bool) -> VolatilityPath:
    model, key = result.built(), stream_key(seed, "fit")
    params, shocks = result.vector(model), returns - result.params.get("mu", 0.0)
    taken = result.as_filtered(returns)
    volatility = np.sqrt(model.filter(params, taken, key).variance, dtype=np.float64)
    smoothed = np.sqrt(model.smooth(params, taken, key)) if smooth and isinstance(model, Smoother) else None
    return VolatilityPath(volatility, shocks / volatility[:-1], smoothed)


def _diagnostics(result: Fit, path: VolatilityPath) -> dict[str, float]:
    model, seen = result.built(), np.isfinite(path.residuals)
    residuals = path.residuals[seen]
    with np.errstate(all="ignore"):
        found = _residual_checks(residuals * path.volatility[:-1][seen], residuals)
        found |= _stationarity(model, result.vector(model), residuals)
    return found | {"next_volatility": float(path.volatility[-1])}


def _residual_checks(shocks: Floats, residuals: Floats) -> dict[str, float]:
    found = {
        "ljung_box": checks.ljung_box(residuals),
        "ljung_box_squares": checks.ljung_box(residuals**2),
        "portmanteau": checks.corrected_portmanteau(shocks / np.abs(shocks).max()),
        "arch_lm": checks.arch_lm(residuals),
        "jarque_bera": checks.jarque_bera(residuals),
        "nonlinearity_lm": _against_nonlinear_garch(shocks),
    }
    return {
        key: x for name, check in found.items() for key, x in zip((name, f"{name}_p"), check, strict=True)
    }


def _against_nonlinear_garch(shocks: Floats) -> checks.Check:
    """Run the nonlinearity test. Its null is GARCH(1,1), whatever model is being checked."""
    garch = model_named("garch")
    null = fit(garch, shocks, errors=False)
    if not null.converged:
        return checks.Check(math.nan, math.nan)
    variances = garch.filter(null.vector(garch), shocks, np.uint64(0)).variance[:-1]
    return checks.nonlinearity_lm(shocks, variances, null.params["beta"])


def _stationarity(model: Model, params: Floats, residuals: Floats) -> dict[str, float]:
    persistence = model.persistence(params)
    if math.isnan(persistence):
        return {}
    stationary = abs(persistence) < 1 - 1e-8
    half_life = math.log(0.5) / math.log(persistence) if stationary and persistence > 0 else math.nan
    found = {"persistence": persistence, "stationary": stationary, "half_life": half_life}
    if (growth := model.growth(params, residuals)) is not None:
        found |= {"lyapunov": float(np.log(growth).mean()), "fourth_moment": float(np.mean(growth**2))}
    return found
