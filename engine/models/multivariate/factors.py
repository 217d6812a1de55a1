"""A few factors with variances of their own, and constant noise for each asset: H = Λ diag(λ) Λ' + Ψ.

Each day's factors are read off the returns by weighted least squares, and a single-asset filter follows
each one. An update never forms H, so its cost grows with the number of assets and not with its square.
"""

from typing import NamedTuple

import numpy as np

from engine.base.arrays import Array, Floats
from engine.models.multivariate.base import Arrays, JointModel
from engine.models.multivariate.margins import Margins

MIN_INFORMATION = 0.2  # of a full day's; with less, the factors are missing that day
_RIDGE = 0.02  # of the information that is missing, so that an unobserved direction reads as zero
_MIN_SHARE = 0.05  # of a reading's variance that is the factor's own


class FactorParams(NamedTuple):
    """The parameters of `FactorModel`. Snapshots store its fields by position."""

    loadings: Floats  # Λ, as [asset, factor]
    noise: Floats  # the diagonal of Ψ
    weights: Floats  # each asset's, in the least squares
    blur: Floats  # the variance that the assets' noise adds to each reading of a factor
    margins: Floats


class FactorModel(JointModel[FactorParams]):
    """The factor model of covariance behind `factor-garch`, `o-garch` and `factor-msv`."""

    params_type = FactorParams

    def __init__(self, margins: Margins) -> None:
        self.margins = margins

    def filter(self, params: FactorParams, returns: Floats) -> Arrays:
        return self.margins.filter(params.margins, readings(params.loadings, params.weights, returns))[:1]

    def step(self, params: FactorParams, state: Arrays, returns: Floats) -> Arrays:
        self.margins.step(
            params.margins, state[0], readings(params.loadings, params.weights, returns[None])[0]
        )
        return state

    def covariance(self, params: FactorParams, state: Arrays) -> Floats:
        seen = self.margins.variance(params.margins, state[0])
        root = params.loadings * np.sqrt(np.maximum(seen - params.blur, _MIN_SHARE * seen))
        return root @ root.T + np.diag(params.noise)


def readings(loadings: Floats, weights: Floats, returns: Floats) -> Floats:
    """Estimate each day's factors from its returns, with shape [day, factor].

    A day with too many missing returns has NaN.
    """
    weighted, count = loadings * weights[:, None], loadings.shape[1]
    whole, missing = loadings.T @ weighted, np.isnan(returns)
    lost = np.zeros((len(returns), count, count))
    if missing.any():
        each = (loadings[:, :, None] * weighted[:, None, :]).reshape(len(loadings), -1)
        lost = (missing @ each).reshape(lost.shape)
    projected = np.where(missing, 0.0, returns) @ weighted
    factors: Array = np.linalg.solve(whole - (1 - _RIDGE) * lost, projected[..., None])[..., 0]
    factors[np.trace(lost, axis1=1, axis2=2) > (1 - MIN_INFORMATION) * np.trace(whole)] = np.nan
    return factors
