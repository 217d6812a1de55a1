"""Each asset's own variance, and a correlation between their standardised residuals z: H = D R D.

    Q' = (1 − a − b) S + a z z' + b Q,   R = Q scaled to a unit diagonal

That is Engle's (2002) DCC. With a = b = 0 it is Bollerslev's (1990) CCC and, over stochastic volatility
margins, the constant-correlation models of Yu and Meyer (2006).
"""

from typing import NamedTuple

import numpy as np

from engine.base.arrays import Floats
from engine.models.multivariate.base import Arrays, JointModel, correlation_of, with_variances
from engine.models.multivariate.margins import Margins

LARGEST_RESIDUAL = 8.0  # so that one bad price cannot own a correlation for a year
_FORGOTTEN = 1e-18


class ConditionalParams(NamedTuple):
    """The parameters of `Conditional`. Snapshots store its fields by position."""

    margins: Floats
    target: Floats  # S
    dynamics: Floats  # a and b


class Conditional(JointModel[ConditionalParams]):
    """The conditional correlation model, constant (CCC) or dynamic (DCC).

    Without `margins` it takes residuals that are standardised already, and its covariance is R.
    """

    params_type = ConditionalParams

    def __init__(self, margins: Margins | None) -> None:
        self.margins = margins

    def filter(self, params: ConditionalParams, returns: Floats) -> Arrays:
        own, residuals = (
            self.margins.filter(params.margins, returns) if self.margins else (np.empty(0), returns)
        )
        return own, _absorbed(params, params.target, residuals)

    def step(self, params: ConditionalParams, state: Arrays, returns: Floats) -> Arrays:
        residuals = self.margins.step(params.margins, state[0], returns) if self.margins else returns
        return state[0], _absorbed(params, state[1], residuals[None])

    def covariance(self, params: ConditionalParams, state: Arrays) -> Floats:
        correlation = correlation_of(state[1])
        if self.margins is None:
            return correlation
        return with_variances(correlation, self.margins.variance(params.margins, state[0]))


def _absorbed(params: ConditionalParams, moments: Floats, residuals: Floats) -> Floats:
    """Return Q after these days, as one weighted product. A day on which nothing traded is skipped."""
    a, b = params.dynamics
    if a == 0:
        return moments
    residuals = residuals[np.isfinite(residuals).any(axis=1)]
    weights, kept = a * b ** np.arange(len(residuals))[::-1], b ** len(residuals)
    weights, residuals = weights[weights > _FORGOTTEN], residuals[weights > _FORGOTTEN]
    filled, unexplained = _filled(np.clip(residuals, -LARGEST_RESIDUAL, LARGEST_RESIDUAL), params.target)
    scaled = filled * np.sqrt(weights)[:, None]
    moments = kept * moments + (1 - kept) * (1 - a - b) / (1 - b) * params.target + scaled.T @ scaled
    moments[np.diag_indices_from(moments)] += weights @ unexplained
    return moments


def _filled(residuals: Floats, target: Floats) -> tuple[Floats, Floats]:
    """Return the residuals with the missing ones filled in, and the variance that each fill leaves out.

    A missing residual is replaced by its regression on the mean of that day's others. The outer product of
    the residuals and that variance together keep Q positive semi-definite, and near its target.
    """
    missing, unexplained = np.isnan(residuals), np.zeros(residuals.shape)
    ragged = missing.any(axis=1)
    if not ragged.any():
        return residuals, unexplained
    known, absent = np.nan_to_num(residuals), missing[ragged]
    shares = ~absent / (~absent).sum(axis=1, keepdims=True)
    with_mean = shares @ target
    slopes = with_mean / np.maximum((with_mean * shares).sum(axis=1, keepdims=True), 1e-6)
    known[ragged] += absent * slopes * (known[ragged] * shares).sum(axis=1, keepdims=True)
    unexplained[ragged] = absent * np.maximum(1 - slopes * with_mean, 0.0)
    return known, unexplained
