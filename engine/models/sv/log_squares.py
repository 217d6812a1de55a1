"""Log squared returns as noisy readings of log variance.

A return near zero makes its log square a wild outlier. Fuller's transform (Breidt and Carriquiry
1996), log(y² + c) − c / (y² + c), tames it, but shifts the noise's mean and variance and flattens the
response to h. All three are allowed for here, so that the parameters keep their meaning.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from engine.base.arrays import Floats
from engine.models.sv.law import log_density, news

FULLER_OFFSET = 0.02  # c, as a share of the variance

# The trapezoid rule over log ε², which is exact to rounding for such smooth integrands.
_LOG_SQUARES = np.arange(-60.0, 30.0, 0.25)
_SQUARES = np.exp(_LOG_SQUARES)


class Noise(NamedTuple):
    """The moments of the noise in a log squared return, after Fuller's transform.

    For small h, (fuller(ε² exp(h)) − mean) / slope is h plus a noise ξ.
    """

    offset: float
    mean: float
    slope: float
    variance: float  # of ξ
    news_mean: float  # E|news|
    news_covariance: float  # of |news| and ξ


def fuller(squares: Floats, offset: float | Floats) -> Floats:
    """Return Fuller's transform of squared returns, which stands in for their logarithm."""
    return np.log(squares + offset) - offset / (squares + offset)


@lru_cache(maxsize=16_384)
def noise(nu: float, offset: float) -> Noise:
    mass = np.exp(log_density(_SQUARES, nu) + 0.5 * _LOG_SQUARES)
    mass /= mass.sum()
    readings = fuller(_SQUARES, offset)
    mean = mass @ readings
    slope = 1 - mass @ (offset / (_SQUARES + offset)) ** 2
    errors, sizes = (readings - mean) / slope, news(np.sqrt(_SQUARES), nu)
    moments = mean, slope, mass @ errors**2, mass @ sizes, mass @ (sizes * errors)
    return Noise(offset, *map(float, moments))


def noises(nus: Floats, offset: float) -> Floats:
    """Return the `Noise` for each of `nus`, as an array with shape [set, field]."""
    if len(nus) and (nus == nus[0]).all():
        return np.full((len(nus), len(Noise._fields)), noise(nus[0], offset))
    return np.array([noise(nu, offset) for nu in nus.tolist()]).reshape(-1, len(Noise._fields))
