"""Conditioning a normal vector on some of its elements, one at a time, so that any may be missing."""

import math

from engine.base.arrays import Floats
from engine.base.jit import kernel

_KNOWN = 1e-10  # an element with this share of its variance left is a copy of others, and says nothing new


@kernel
def condition(mean: Floats, covariance: Floats, values: Floats, work: Floats) -> float:
    """Condition `mean` and `covariance` in place on `values`, and return the log density of the values.

    `values` are the vector's last elements. `work` is scratch space with shape [2, size].
    """
    size, density = len(mean), 0.0
    first, gain, before = size - len(values), work[0], work[1]
    for i in range(size):
        before[i] = covariance[i, i]
    for at in range(first, size):
        variance, surprise = covariance[at, at], values[at - first] - mean[at]
        if math.isnan(surprise) or not variance > _KNOWN * before[at]:
            continue
        density -= 0.5 * (math.log(2 * math.pi * variance) + surprise * surprise / variance)
        for i in range(size):
            gain[i] = covariance[i, at] / variance
        for i in range(size):
            mean[i] += gain[i] * surprise
            for j in range(size):
                covariance[i, j] -= gain[i] * gain[j] * variance
    return density
