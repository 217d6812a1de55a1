"""Likelihood-ratio tests of a series of breaches. Each also works with no breach, or only breaches."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc, xlogy

from engine.base.arrays import Bools


class CoverageTest(NamedTuple):
    """The result of a test: its statistic and p-value, both NaN if the sample is too short."""

    statistic: float
    p_value: float


UNKNOWN = CoverageTest(math.nan, math.nan)


def kupiec(breaches: int, count: int, tail: float) -> CoverageTest:
    """Test unconditional coverage (Kupiec 1995): whether breaches come with probability `tail`."""
    if count == 0:
        return UNKNOWN
    expected = breaches * math.log(tail) + (count - breaches) * math.log1p(-tail)
    return _chi_square(2 * (_best_loglik(breaches, count - breaches) - expected), 1)


def independence(hits: Bools) -> CoverageTest:
    """Test whether a breach is as likely after a breach as after a quiet period (Christoffersen 1998)."""
    if len(hits) < 2:
        return UNKNOWN
    quiet, onsets, ends, repeats = np.bincount(2 * hits[:-1] + hits[1:], minlength=4).tolist()
    apart = _best_loglik(onsets, quiet) + _best_loglik(repeats, ends)
    return _chi_square(2 * (apart - _best_loglik(onsets + repeats, quiet + ends)), 1)


def conditional_coverage(hits: Bools, tail: float) -> CoverageTest:
    """Test unconditional coverage and independence at once (Christoffersen 1998)."""
    return _chi_square(kupiec(int(hits.sum()), len(hits), tail).statistic + independence(hits).statistic, 2)


def _best_loglik(ones: int, zeros: int) -> float:
    count = max(ones + zeros, 1)
    return float(xlogy(ones, ones / count) + xlogy(zeros, zeros / count))


def _chi_square(statistic: float, freedom: int) -> CoverageTest:
    statistic = max(statistic, 0.0)  # rounding; NaN stays
    return CoverageTest(statistic, float(chdtrc(freedom, statistic)))
