"""The log-normal stochastic volatility model, which the filters and the estimators here share.

    y[t] = exp((level + h[t]) / 2) ε[t]        h[t+1] = φ h[t] + σ η[t]

ε is normal or Student's t, with variance 1. With leverage, η[t] has correlation ρ with ε[t] (Yu 2005).
A t error is a normal ζ over an independent scale, and ρ is then η's correlation with ζ (Harvey and
Shephard 1996). Given ε, η is taken to be normal, with that model's exact mean ρ E[ζ | ε] and its
average variance. E[ζ | ε] is the day's "news": ε itself for normal errors, and bounded for t errors.
"""

import math
from typing import NamedTuple

import numpy as np

from engine.base.arrays import Floats
from engine.base.jit import kernel

# Filters keep h in this range: volatility between 3% and 150 times its typical value.
H_FLOOR = -7.0
H_CEILING = 10.0
# Under normal errors a 90% fall is news of 100 standard deviations, which would move h without bound.
NEWS_LIMIT = 10.0
# Where ν is this, errors are normal. It is finite because kernels with `fastmath` cannot test for infinity.
NORMAL_NU = 1e6


class Law(NamedTuple):
    """The parameters of the log-normal stochastic volatility model.

    An array of `laws` has these fields, in this order, on its last axis.
    """

    level: float
    phi: float
    sigma: float
    rho: float = 0.0
    nu: float = NORMAL_NU


@kernel
def log_normaliser(nu: float) -> float:
    """The log density of ε at 0."""
    if nu >= NORMAL_NU:
        return -0.5 * math.log(2 * math.pi)
    return math.lgamma((nu + 1) / 2) - math.lgamma(nu / 2) - 0.5 * math.log(math.pi * (nu - 2))


@kernel
def news_std_dev(nu: float) -> float:
    """Return the standard deviation of the news. The news is this times ε √((ν + 1) / (ν − 2 + ε²))."""
    if nu >= NORMAL_NU:
        return 1.0
    return math.sqrt(2 / (nu + 1)) * math.exp(math.lgamma(nu / 2 + 1) - math.lgamma((nu + 1) / 2))


@kernel
def own_std_dev(sigma: float, rho: float, nu: float) -> float:
    """Return the standard deviation of the part of h's shock that the news does not explain."""
    return sigma * math.sqrt(1 - (rho * news_std_dev(nu)) ** 2)


def news(errors: Floats, nu: float) -> Floats:
    """Return the news E[ζ | ε] of each error. Under normal errors it is clipped to `NEWS_LIMIT`."""
    if nu >= NORMAL_NU:
        return np.clip(errors, -NEWS_LIMIT, NEWS_LIMIT)
    return news_std_dev(nu) * errors * np.sqrt((nu + 1) / (nu - 2 + errors**2))


def log_density(squares: Floats, nu: float) -> Floats:
    """The log density of ε, from ε²."""
    decay = squares / 2 if nu >= NORMAL_NU else (nu + 1) / 2 * np.log1p(squares / (nu - 2))
    return log_normaliser(nu) - decay


def without_stale(returns: Floats) -> Floats:
    """Replace with NaN each zero that follows a zero: a run of them is a stale price, not a calm market."""
    if returns.all() and not np.isinf(returns).any():
        return returns
    marked = np.where(np.isfinite(returns), returns, np.nan)
    seen = np.flatnonzero(np.isfinite(returns))
    zero = returns[seen] == 0
    marked[seen[1:][zero[1:] & zero[:-1]]] = np.nan
    return marked
