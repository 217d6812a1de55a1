"""Choosing the particles that go on, in proportion to their weights (Douc, Cappé and Moulines 2005)."""

import math

import numpy as np

from engine.base.arrays import Array, Floats32
from engine.base.jit import kernel
from engine.base.rng import uniform
from engine.base.simd_math.fastmath import inner, vectorised

SYSTEMATIC, RESIDUAL, MULTINOMIAL = range(3)
SCHEMES = {"systematic": SYSTEMATIC, "residual": RESIDUAL, "multinomial": MULTINOMIAL}


@vectorised
def total(weights: Floats32) -> float:
    result = 0.0
    for i in range(weights.size):
        result += weights[i]
    return result


@kernel
def choose_ancestors(weights: Floats32, scheme: int, key: np.uint64, ancestors: Array) -> None:
    """Fill `ancestors`, of uint32, with the indices of the particles that go on.

    The weights need not sum to 1, and may be overwritten.
    """
    if scheme == SYSTEMATIC:
        systematic(weights, uniform(key, 0), ancestors)
        return
    filled = 0
    if scheme == RESIDUAL:
        scale = ancestors.size / total(weights)
        for i in range(weights.size):
            copies = min(int(weights[i] * scale), ancestors.size - filled)
            for slot in range(filled, filled + copies):
                ancestors[slot] = i
            filled += copies
            weights[i] = weights[i] * scale - copies
    _multinomial(weights, key, ancestors[filled:])


@inner
def systematic(weights: Floats32, offset: float, ancestors: Array) -> None:
    """Fill `ancestors` by systematic resampling, from an `offset` between 0 and 1.

    Each particle claims the first slot that it may own, and a later claim wins, so there is no branch to
    mispredict.
    """
    count = ancestors.size
    for slot in range(count):
        ancestors[slot] = 0
    scale, position, last = count / total(weights), offset, ancestors[0]
    for i in range(weights.size):
        if position < count:
            ancestors[np.uint32(position)] = i
        position += weights[i] * scale
    for slot in range(count):
        last = max(last, ancestors[slot])
        ancestors[slot] = last


@inner
def _multinomial(weights: Floats32, key: np.uint64, ancestors: Array) -> None:
    """Walk down the weights with uniforms drawn in falling order, so that nothing need be sorted."""
    whole, i, point = total(weights), weights.size - 1, 1.0
    below = whole - weights[i]
    for slot in range(ancestors.size - 1, -1, -1):
        point *= math.exp(math.log(uniform(key, slot)) / (slot + 1))
        while i > 0 and point * whole < below:
            i -= 1
            below -= weights[i]
        ancestors[slot] = i
