"""What an estimator is given, and what it gives back."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from engine.base.arrays import Floats
from engine.base.rng import stream_key
from engine.models.sv.base import SvModel


@dataclass(frozen=True)
class SvProblem:
    """The input to a stochastic volatility estimator: the model, the scaled returns and the options."""

    model: SvModel
    returns: Floats  # scaled to a mean square of 1; NaN where missing or stale
    errors: bool  # whether standard errors and diagnostics are wanted
    seed: int

    def generator(self, purpose: str) -> np.random.Generator:
        return np.random.Generator(np.random.Philox(int(stream_key(self.seed, "fit", purpose))))


class SvEstimate(NamedTuple):
    """The result of a stochastic volatility estimator.

    Arrays follow the model's `parameter_names`, and are for the scaled returns.
    """

    params: Floats
    loglik: float = math.nan
    of_log_squares: bool = False  # `loglik` is then a quasi-likelihood that the scale does not change
    failure: str = ""
    caution: str = ""
    covariance: Floats | None = None
    robust_covariance: Floats | None = None
    intervals: Floats | None = None  # a posterior's 2.5% and 97.5% points, as two rows
    diagnostics: Mapping[str, float] = MappingProxyType({})


def mean_of(values: Floats) -> float:
    """Return the mean of the values that are not NaN: several times quicker than `np.nanmean` if none is."""
    total = float(values.sum())
    return float(np.nanmean(values)) if math.isnan(total) else total / len(values)
