"""Which of two VaR forecasts is the better."""

import math

import numpy as np
from scipy.special import stdtr

from engine.backtest.coverage import UNKNOWN, CoverageTest
from engine.base.arrays import Floats

MIN_BLOCKS = 4


def quantile_losses(losses: Floats, var: Floats, tail: float) -> Floats:
    """Return the pinball loss of each forecast. Its mean is the α-criterion, which the true VaR minimises."""
    return (losses - var) * ((losses > var) - tail)


def diebold_mariano(differences: Floats, overlap: int = 1) -> CoverageTest:
    """Test whether the mean difference in loss is zero (Diebold and Mariano 1995).

    `overlap` is how many forecasts start within one horizon.
    """
    count, width = len(differences), bandwidth(len(differences), overlap)
    if count < MIN_BLOCKS * width:
        return UNKNOWN
    if not differences.any():
        return CoverageTest(0.0, 1.0)
    variance = variance_of_sum(differences - differences.mean(), width) / (1 - width / count)
    statistic = float(differences.sum() / math.sqrt(max(variance, 1e-300)))
    # The variance rests on about 1.5 × count / width degrees of freedom.
    return CoverageTest(statistic, float(2 * stdtr(1.5 * count / width, -abs(statistic))))


def bandwidth(count: int, overlap: int) -> int:
    """Return the `width` for `variance_of_sum`, which grows with the sample and with the overlap."""
    return max(3 * overlap - 2, round(count ** (1 / 3)), 1)


def variance_of_sum(centred: Floats, width: int) -> float:
    """Return Newey and West's estimate of the variance of the sum, with `width` − 1 lags.

    It is computed from moving sums.
    """
    totals = np.pad(centred, width).cumsum()
    return float(((totals[width:] - totals[:-width]) ** 2).sum() / width)
