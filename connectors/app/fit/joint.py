"""`riskfeed fit` for a model of several series."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from connectors.app.fit.each import FitOutputs
from connectors.app.fit.panel import returns_by_row
from connectors.config.settings import Settings
from connectors.files.series import read_series
from connectors.render.labels import listed
from engine.base.arrays import Floats
from engine.base.errors import InputError
from engine.estimation.fit_report import FitRequest
from engine.estimation.multivariate.base import Panel
from engine.estimation.multivariate.fit import MIN_DAYS, estimator_of, fit_jointly
from engine.estimation.result import Fit

MIN_SHARED = 20  # rows on which two series both moved; with fewer, their correlation is a guess


def _refuse_what_does_not_apply(request: FitRequest, outputs: FitOutputs) -> None:
    name, estimator = request.model, estimator_of(request.model)
    if outputs.plot or outputs.out or outputs.publish:
        raise InputError(
            f"--plot, --out and --publish are for models of one series. The service fits {name} itself, "
            "and `riskfeed backtest` plots the correlations of correlations.pairs"
        )
    if request.dist not in (None, estimator.dist):
        raise InputError(f"{name} has {estimator.dist} errors only")
    if request.method not in (None, estimator.method):
        raise InputError(f"{name} has one estimator, which is {estimator.method}, not {request.method!r}")


def fit_together(
    files: Sequence[Path],
    settings: Settings,
    request: FitRequest,
    outputs: FitOutputs,
    *,
    columns: Sequence[str] = (),
    are_returns: bool = False,
) -> tuple[list[str], Fit]:
    """Fit one model to all the series in the files, and return the names of those it used, with the fit."""
    _refuse_what_does_not_apply(request, outputs)
    series = read_series(files, settings, columns, are_returns)
    return _fit_what_overlaps(request, returns_by_row(series, settings, are_returns))


def _fit_what_overlaps(request: FitRequest, returns: dict[str, Floats]) -> tuple[list[str], Fit]:
    """Fit the series that share enough rows with another, and return their names with the fit.

    The estimators fill in for a pair without shared days, as a running book needs. A fit report must say so,
    so the fit's `reason` counts such pairs and names the series that were left out.
    """
    names, values = np.array(list(returns)), np.column_stack(list(returns.values()))
    moved = (np.nan_to_num(values) != 0).astype(np.float64)
    shared = moved.T @ moved * (1 - np.eye(len(names)))
    if len(names) > 1 and (most := int(shared.max())) < MIN_DAYS:
        estimator = estimator_of(request.model)
        reason = f"no two series moved together on more than {most} rows, and a fit needs {MIN_DAYS}"
        return list(returns), Fit(request.model, estimator.method, estimator.dist, most, False, reason)
    kept = (shared.max(axis=1) >= MIN_SHARED) | (len(names) == 1)
    fit = _fit(request, values[:, kept], names[kept].tolist())
    cautions = [fit.reason]
    if not kept.all():
        cautions.append(f"{listed(names[~kept].tolist())}: left out, for too few moves beside the others")
    if strangers := np.count_nonzero(np.triu(shared[np.ix_(kept, kept)] < MIN_SHARED, 1)):
        cautions.append(
            f"pairs with under {MIN_SHARED} shared rows, whose correlation is a guess: {strangers}"
        )
    return names[kept].tolist(), replace(fit, reason="; ".join(filter(None, cautions)))


def _fit(request: FitRequest, returns: Floats, names: list[str]) -> Fit:
    if request.mean == "zero":
        return fit_jointly(request.model, Panel(returns, names, errors=True)).summary
    means = np.nansum(returns, axis=0) / np.maximum(np.isfinite(returns).sum(axis=0), 1)
    fit = fit_jointly(request.model, Panel(returns - means, names, errors=True)).summary
    named = {f"mu[{name}]": mean for name, mean in zip(names, means.tolist(), strict=True)}
    return replace(fit, params=fit.params and fit.params | named)
