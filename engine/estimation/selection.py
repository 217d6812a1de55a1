"""`auto`: the model and error distribution with the lowest BIC."""

import math
from dataclasses import replace

import numpy as np

from engine.base.arrays import Floats
from engine.base.errors import InputError
from engine.estimation.checks import information_criteria
from engine.estimation.fit import fit
from engine.estimation.result import Fit
from engine.models.base import Model
from engine.models.catalogue import model_named
from engine.models.distributions import DISTRIBUTIONS
from engine.models.sv.law import without_stale

AUTO = "auto"
# Each has the exact likelihood of the returns, so they can be compared.
CANDIDATES = {
    **dict.fromkeys(
        ("historical", "ewma", "garch", "gjr", "tgarch", "egarch", "aparch", "ngarch"), tuple(DISTRIBUTIONS)
    ),
    "score-t": ("t",),
    "sv-particle(method=ml)": ("normal", "t"),
    "sv-particle(leverage=true,method=ml)": ("normal", "t"),
}


def candidates(dist: str | None = None, method: str | None = None) -> list[Model]:
    """Return the models that `auto` compares, with only `dist` errors if that is given."""
    if method not in (None, "ml"):
        raise InputError(f"{AUTO} compares likelihoods, so its method is ml, not {method!r}")
    model_named("garch", dist)  # refuses an unknown distribution
    return [
        model_named(spec, each)
        for spec, dists in CANDIDATES.items()
        for each in dists
        if dist in (None, each)
    ]


def ranked(
    models: list[Model], returns: Floats, mean: str = "zero", seed: int = 0
) -> list[tuple[Model, Fit]]:
    """Fit every model, without standard errors, and return them by BIC: best first, and failures last."""
    stale = np.count_nonzero(np.isfinite(returns)) - np.count_nonzero(np.isfinite(without_stale(returns)))
    fits = [with_criteria(fit(model, returns, mean=mean, errors=False, seed=seed)) for model in models]
    reason = f"not comparable: its likelihood leaves out {stale} stale days"
    pairs = [
        (model, replace(each, converged=False, reason=reason) if stale and model.family == "sv" else each)
        for model, each in zip(models, fits, strict=True)
    ]
    return sorted(pairs, key=lambda pair: pair[1].diagnostics["bic"] if pair[1].converged else math.inf)


def with_criteria(result: Fit) -> Fit:
    """Return the fit with the information criteria added to its diagnostics, if it has a likelihood."""
    if not math.isfinite(result.loglik):
        return result
    criteria = information_criteria(result.loglik, len(result.params), result.n)
    return replace(result, diagnostics=result.diagnostics | criteria)
