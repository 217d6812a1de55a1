"""Maximum likelihood for the GARCH family. The search runs on standardised returns, so it is scale-free."""

import math
from dataclasses import replace

import numpy as np

from engine.base.arrays import Floats
from engine.estimation.covariance import inverse_hessian, sandwich, standard_errors
from engine.estimation.likelihood import Likelihood
from engine.estimation.optimiser import Objective, Optimum, Region, maximise_from, observation_scores
from engine.estimation.result import Fit
from engine.models.catalogue import model_named
from engine.models.garch.family import GarchFamily
from engine.models.garch.sweep import CEILING, FLOOR

# The gain in log-likelihood below which a step is the last. A mean is mostly smaller than its standard
# error, so its digits need a tighter tolerance.
TOLERANCE, TOLERANCE_WITH_MEAN = 1e-5, 1e-7
MEAN_REACH = 20.0  # |return − mean| has a kink at every return, so the mean's differences must span several
WILDEST_FORECAST = 1e4  # times the sample's variance, up or down
MAX_UNCHANGED = 0.5  # a density's peak on so many equal returns can be made to outweigh all the others
FLAT = "the likelihood is flat in some direction, so there are no standard errors"


def fit_ml(model: GarchFamily, returns: Floats, mean: str, errors: bool, robust: bool) -> Fit:
    """Fit a GARCH-family model by maximum likelihood. The arguments are those of `fit`."""
    observed = returns[np.isfinite(returns)]
    centre = float(observed.mean()) if mean == "constant" else 0.0
    scale = math.sqrt(np.square(observed - centre).sum() / len(observed))
    likelihood = Likelihood(model, returns / scale, centre / scale if mean == "constant" else None)
    objective, region = likelihood.objective(), likelihood.region()
    best = _search(likelihood, objective, region)
    standardised = likelihood.values(best.point)
    values = model.rescaled(standardised, scale)
    fault = _fault(likelihood, best, standardised, 1 - np.count_nonzero(observed) / len(observed))
    result = Fit(
        model.spec or model.name,
        "ml",
        model.dist,
        len(observed),
        converged=not fault,
        reason=fault or _boundaries(likelihood, region, best.point),
        loglik=best.value - len(observed) * math.log(scale),
        params={name: values[name] for name in likelihood.names},
        constants={name: values[name] for name in ("initial_variance", *model.sampled)},
        diagnostics={"evaluations": best.evaluations},
    )
    if fault or not (errors and likelihood.free):
        return result
    reach = np.array([MEAN_REACH if name == "mu" else 1.0 for name in likelihood.names])
    inverse = inverse_hessian(objective, best.point, region, reach, central=robust)
    jacobian = _to_own_units(likelihood, standardised, scale)

    def by_name(covariance: Floats) -> dict[str, float]:
        return dict(zip(likelihood.names, standard_errors(covariance, jacobian).tolist(), strict=True))

    scores = observation_scores(likelihood.log_densities, best.point)[1] if robust else None
    return replace(
        result,
        reason="; ".join(filter(None, (result.reason, FLAT if np.isnan(inverse).any() else ""))),
        std_errors=by_name(inverse),
        robust_std_errors={} if scores is None else by_name(sandwich(inverse, scores)),
    )


def _search(likelihood: Likelihood, objective: Objective, region: Region) -> Optimum:
    model = likelihood.model
    if not likelihood.free:
        value = objective(np.empty(0))[0]
        return Optimum(np.empty(0), value, True, 1, value)
    inherited = {}
    if model.parent:
        parent = model_named(model.parent, model.dist)
        assert isinstance(parent, GarchFamily)
        simpler = Likelihood(parent, likelihood.returns, likelihood.centre)
        peak = _search(simpler, simpler.objective(), simpler.region())
        inherited = dict(zip(simpler.names, peak.point.tolist(), strict=True))
    starts = [likelihood.point(start) for start in model.starts(inherited)]
    if len(starts) > 1 and not model.parent:
        # On the stock panel, a higher peak was all but always under a start that beat the first.
        values = likelihood.logliks(objective, np.array(starts))
        starts = [start for start, value in zip(starts, values, strict=True) if not value < values[0]]
    tolerance = TOLERANCE if likelihood.centre is None else TOLERANCE_WITH_MEAN
    return maximise_from(objective, starts, region, tolerance)


def _fault(likelihood: Likelihood, best: Optimum, values: dict[str, float], unchanged: float) -> str:
    """Return why the fit must not be used, or "" if it may be."""
    model = likelihood.model
    if model.conditional and unchanged > MAX_UNCHANGED:
        return f"{unchanged:.0%} of the returns are zero"
    if not best.converged:
        return f"no convergence in {best.evaluations} evaluations"
    variance = model.trace(model.vector(values)[None], likelihood.returns)[0]
    if variance.min() <= 2 * FLOOR or variance[0, -1] < 1 / WILDEST_FORECAST:
        return "the fitted variance collapses to zero"
    if variance.max() >= CEILING or variance[0, -1] > WILDEST_FORECAST:
        return "the fitted variance explodes"
    return ""


def _boundaries(likelihood: Likelihood, region: Region, point: Floats) -> str:
    touched = region.touched(point)
    if not touched.any():
        return ""
    texts = [f"{name} at its {side} bound" for side in ("lower", "upper") for name in likelihood.names]
    texts += [f"{limit.text} binds" for limit in likelihood.model.limits]
    return "on a boundary: " + ", ".join(text for text, tight in zip(texts, touched, strict=True) if tight)


def _to_own_units(likelihood: Likelihood, values: dict[str, float], scale: float) -> Floats:
    """The Jacobian of the estimates in the returns' units, against those for standardised returns."""

    def moved(name: str, step: float) -> list[float]:
        rescaled = likelihood.model.rescaled(values | {name: values[name] + step}, scale)
        return [rescaled[each] for each in likelihood.names]

    up, down = ([moved(name, step) for name in likelihood.names] for step in (1e-6, -1e-6))
    return np.subtract(up, down).T / 2e-6
