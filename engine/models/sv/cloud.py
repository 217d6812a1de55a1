"""Forecasts from a cloud of particles, each a normal distribution for the next day's h."""

import math

import numpy as np
from numpy import float32

from engine.base.arrays import Array, Floats, Floats32, Ints
from engine.base.jit import kernel
from engine.base.rng import mix, uniform
from engine.base.simd_math.fastmath import clamp, exp32, normal32, vectorised
from engine.models.base import Mixture
from engine.models.sv.law import H_CEILING, H_FLOOR, news_std_dev
from engine.models.sv.particle_filter import FIELDS, SHOCK, WEIGHT_SUM, next_variance, unit_news
from engine.models.sv.resampling import systematic

# The cloud is cut into slices of equal width, and each becomes a normal on four Gauss-Hermite points.
SLICES = 8
_POINTS = (-2.3344142183389773, -0.7419637843027258, 0.7419637843027258, 2.3344142183389773)
_MASSES = (0.04587585476806851, 0.4541241452319315, 0.4541241452319315, 0.04587585476806851)
COMPONENTS = SLICES * len(_POINTS)


def mixture(levels: Floats, states: Array, rows: Ints) -> Mixture:
    """Compress each row's particles to a mixture of `COMPONENTS` scales with the same variance."""
    scales, weights = np.empty((2, len(rows), COMPONENTS), float32)
    if len(rows):
        _compress(levels, states, rows, scales, weights)
    return Mixture(scales, weights)


@vectorised
def _slices(state: Floats32, sums: Floats) -> None:
    """Fill `sums` with each slice's sums of w, w h and w h², where w is a particle's weight."""
    count = (state.size - FIELDS) // 2
    low = high = state[0]
    for i in range(count):
        low, high = min(low, state[i]), max(high, state[i])
    per_slice = SLICES / (high - low + 1e-4)
    for k in range(SLICES):
        sums[k, 0] = sums[k, 1] = sums[k, 2] = 0.0
    for i in range(count):
        h, weight = np.float64(state[i]), np.float64(state[count + i])
        k = min(int((h - low) * per_slice), SLICES - 1)
        sums[k, 0] += weight
        sums[k, 1] += weight * h
        sums[k, 2] += weight * h * h


@kernel
def _compress(levels: Floats, states: Array, rows: Ints, scales: Array, weights: Array) -> None:
    sums = np.empty((SLICES, 3))
    for r in range(rows.size):
        state = states[rows[r]]
        _slices(state, sums)
        variance = 0.0
        for k in range(SLICES):
            mass = max(sums[k, 0], 1e-300)
            mean = sums[k, 1] / mass
            std_dev = math.sqrt(max(sums[k, 2] / mass - mean * mean, 0.0) + state[SHOCK] ** 2)
            for j in range(len(_POINTS)):
                slot = k * len(_POINTS) + j
                scales[r, slot] = math.exp(0.5 * (mean + std_dev * _POINTS[j]))
                weights[r, slot] = _MASSES[j] * mass / state[WEIGHT_SUM]
                variance += weights[r, slot] * scales[r, slot] ** 2
        for slot in range(COMPONENTS):
            scales[r, slot] *= math.sqrt(next_variance(levels[r], state) / variance)


@kernel(fastmath=True)
def expected_variance(laws: Floats, states: Array, rows: Ints, days: int) -> Floats:
    """Return the variance of each of the next `days` returns, with shape [row, day].

    After k more days, a particle's h is normal about φ^k times its centre.
    """
    count = (states.shape[1] - FIELDS) // 2
    result = np.empty((rows.size, days))
    for r in range(rows.size):
        state, level, phi, sigma = states[rows[r]], laws[r, 0], laws[r, 1], laws[r, 2]
        decay, spread = 1.0, np.float64(state[SHOCK]) ** 2
        centres, weights = state[:count], state[count : 2 * count]
        for day in range(days):
            if day == 0:
                result[r, 0] = next_variance(level, state)
            else:
                exps = float32(0)
                for i in range(count):
                    exps += weights[i] * exp32(float32(decay) * centres[i])
                result[r, day] = math.exp(level + min(0.5 * spread, H_CEILING)) * exps / state[WEIGHT_SUM]
            decay, spread = decay * phi, spread * phi * phi + sigma * sigma
    return result


@kernel
def first_day(state: Floats32, paths: int, key: np.uint64) -> Floats32:
    """Draw the first day's h for each path, about the centre of a particle chosen by weight."""
    count = (state.size - FIELDS) // 2
    chosen, h = np.empty(paths, np.uint32), np.empty(paths, float32)
    systematic(state[count : 2 * count], uniform(key, 0), chosen)
    # Shuffled, since the caller's shocks may be in order too.
    for p in range(paths - 1, 0, -1):
        other = int(uniform(key, p) * (p + 1))
        chosen[p], chosen[other] = chosen[other], chosen[p]
    for p in range(paths):
        h[p] = state[chosen[p]] + state[SHOCK] * normal32(mix(key, -2), p)
    return h


@kernel(fastmath=True)
def walk(law: Floats, h: Floats32, shocks: Floats, key: np.uint64) -> Floats:
    """Simulate returns with shape [day, path], from each path's first `h`, which is overwritten."""
    lean = law[2] * law[3] * news_std_dev(law[4])
    own, phi, nu = float32(math.sqrt(law[2] ** 2 - lean**2)), float32(law[1]), float32(law[4])
    typical, returns = math.exp(0.5 * law[0]), np.empty(shocks.shape)
    for day in range(shocks.shape[0]):
        today = mix(key, -3 - day)
        for p in range(h.size):
            returns[day, p] = typical * exp32(float32(0.5) * h[p]) * shocks[day, p]
            centre = phi * h[p] + float32(lean) * unit_news(float32(shocks[day, p]), nu)
            h[p] = clamp(centre, H_FLOOR, H_CEILING) + own * normal32(today, p)
    return returns
