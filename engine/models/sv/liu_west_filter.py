"""Liu and West's (2001) filter: an auxiliary particle filter whose particles carry their parameters.

Each day the parameters are shrunk towards their mean and jittered by just so much that their mean and
covariance stay as they were. A state is the rows below, a column to a particle, then the fields.
"""

import math

import numpy as np
from numpy import float32

from engine.base.arrays import Array, Floats, Floats32
from engine.base.jit import kernel
from engine.base.rng import mix, uniform
from engine.base.simd_math.fastmath import clamp, exp32, inlined, log32, normal32, vectorised
from engine.models.sv.law import H_CEILING, H_FLOOR, log_normaliser
from engine.models.sv.particle_filter import LOOK_AHEAD_NU, WEIGHT_FLOOR, ParticleBatch, log_weight, observed
from engine.models.sv.resampling import systematic

# The level and h are measured from the `level` parameter. Weights sum to 1.
ROWS = 5
LEVEL, ATANH_PHI, LOG_SIGMA, H, WEIGHT = range(ROWS)
FIELDS = 2
MEAN_EXP = -2  # E exp(the next h); `observed` keeps AFTER_ZERO in the last field
LARGEST_ATANH, LARGEST_LOG_SIGMA = 4.5, 0.7


@inlined
def _centre(cloud: Array, i: int) -> float32:
    phi = float32(1) - float32(2) / (float32(1) + exp32(float32(2) * cloud[ATANH_PHI, i]))
    return cloud[LEVEL, i] + phi * (cloud[H, i] - cloud[LEVEL, i])


@vectorised
def _shrink(cloud: Array, shrinkage: float, root: Floats) -> None:
    """Shrink the particles' parameters towards their mean.

    `root` gets the Cholesky factor of the covariance that is lost, then a row of the means.
    """
    count = cloud.shape[1]
    for a in range(3):
        mean = 0.0
        for i in range(count):
            mean += cloud[WEIGHT, i] * cloud[a, i]
        root[3, a] = mean
        for b in range(a + 1):
            mean_a, mean_b, sum_ = float32(mean), float32(root[3, b]), float32(0)
            for i in range(count):
                sum_ += cloud[WEIGHT, i] * (cloud[a, i] - mean_a) * (cloud[b, i] - mean_b)
            left = (1 - shrinkage * shrinkage) * float(sum_)
            for c in range(b):
                left -= root[a, c] * root[b, c]
            root[a, b] = math.sqrt(max(left, 1e-16)) if a == b else left / root[b, b]
    for a in range(3):
        pull = float32((1 - shrinkage) * root[3, a])
        for i in range(count):
            cloud[a, i] = float32(shrinkage) * cloud[a, i] + pull


@vectorised
def _normalise(logs: Floats32) -> float:
    """Turn log weights, in place, into weights that sum to 1. Return the log of the sum that they had."""
    largest, total = logs[0], 0.0
    for i in range(logs.size):
        largest = max(largest, logs[i])
    for i in range(logs.size):
        logs[i] = exp32(logs[i] - largest) + WEIGHT_FLOOR
        total += logs[i]
    for i in range(logs.size):
        logs[i] *= float32(1 / total)
    return largest + math.log(total)


@vectorised
def _resample(cloud: Array, y: float32, nu: float32, key: np.uint64, old: Array, ancestors: Array) -> float:
    """Resample by each particle's weight times a guess at its likelihood, and return the log of their sum.

    Each new particle's log weight is minus the log of its guess.
    """
    weights, guesses, nu = cloud[WEIGHT], old[WEIGHT], min(nu, float32(LOOK_AHEAD_NU))
    for i in range(weights.size):
        centre = _centre(cloud, i)
        guesses[i] = -log_weight(centre, y * y * exp32(-centre), nu)
    for i in range(weights.size):
        weights[i] = log32(weights[i]) - guesses[i]
    log_total = _normalise(weights)
    systematic(weights, uniform(key, 0), ancestors)
    for row in range(WEIGHT):
        for i in range(weights.size):
            old[row, i] = cloud[row, i]
    for row in range(ROWS):
        for i in range(weights.size):
            cloud[row, i] = old[row, ancestors[i]]
    return log_total


@vectorised
def _jitter(cloud: Array, root: Floats, key: np.uint64, draws: Floats32) -> None:
    for b in range(3):
        for i in range(draws.size):
            draws[i] = normal32(key, b * draws.size + i)
        for a in range(b, 3):
            size = float32(root[a, b])
            for i in range(draws.size):
                cloud[a, i] += size * draws[i]
    for i in range(draws.size):
        cloud[ATANH_PHI, i] = clamp(cloud[ATANH_PHI, i], -LARGEST_ATANH, LARGEST_ATANH)
        cloud[LOG_SIGMA, i] = clamp(cloud[LOG_SIGMA, i], -20.0, LARGEST_LOG_SIGMA)


@vectorised
def _move(cloud: Array, key: np.uint64, draws: Floats32) -> None:
    for i in range(draws.size):
        draws[i] = _centre(cloud, i) + exp32(cloud[LOG_SIGMA, i]) * normal32(key, 3 * draws.size + i)
    for i in range(draws.size):
        cloud[H, i] = clamp(draws[i], H_FLOOR, H_CEILING)


@vectorised
def _weigh(h: Floats32, logs: Floats32, y: float32, nu: float32) -> float:
    for i in range(h.size):
        logs[i] += log_weight(h[i], y * y * exp32(-h[i]), nu)
    return _normalise(logs) - math.log(h.size)


@vectorised
def _mean_exp(cloud: Array) -> float:
    total = 0.0
    for i in range(cloud.shape[1]):
        total += cloud[WEIGHT, i] * exp32(
            _centre(cloud, i) + float32(0.5) * exp32(float32(2) * cloud[LOG_SIGMA, i])
        )
    return total


@kernel
def advance(laws: Floats, states: Array, batch: ParticleBatch, shrinkage: float) -> float:
    """Step the states in place, and return the sum of the returns' log densities."""
    count = (states.shape[1] - FIELDS) // ROWS
    old, ancestors, root = np.empty((ROWS, count), float32), np.empty(count, np.uint32), np.empty((4, 3))
    loglik = 0.0
    for r in range(batch.rows.size):
        state, level, nu = states[batch.rows[r]], laws[r, 0], float32(laws[r, 4])
        cloud = state[: ROWS * count].reshape(ROWS, count)
        for t in range(batch.returns.shape[1]):
            key = mix(batch.keys[r], batch.steps[r] + t)
            y, seen = observed(batch.returns[r, t], level, state)
            if seen:
                _shrink(cloud, shrinkage, root)
                loglik += _resample(cloud, float32(y), nu, mix(key, 0), old, ancestors)
                _jitter(cloud, root, key, old[0])
            _move(cloud, key, old[0])
            if seen:
                loglik += _weigh(cloud[H], cloud[WEIGHT], float32(y), nu)
                loglik += log_normaliser(laws[r, 4]) - 0.5 * level
            state[MEAN_EXP] = _mean_exp(cloud)
            batch.variance[r, t] = math.exp(level) * state[MEAN_EXP]
    return loglik
