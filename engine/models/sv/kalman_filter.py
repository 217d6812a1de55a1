"""The Kalman filter for log squared returns (Harvey, Ruiz and Shephard 1994; Harvey and Shephard 1996).

    h[t] = Z · a[t]        a[t+1] = T a[t] + R η[t]        log y[t]² = level + h[t] + ξ[t]

Given the sign s of the return, η has mean s ρ E|news| and covariance s ρ Cov(|news|, ξ) with ξ. The
gain follows from those. A state is the predicted a, then its covariance P, then the fields below.
"""

import math
from typing import NamedTuple

import numpy as np

from engine.base.arrays import Floats, Ints
from engine.base.jit import kernel
from engine.base.simd_math.fastmath import inner
from engine.models.sv.law import H_CEILING, H_FLOOR

FIELDS = 2
EXTRA_NOISE, AFTER_ZERO = range(-FIELDS, 0)
LARGEST_SQUARE = 1e30  # of a return over its prediction
# However long the silence or large an intervention, it multiplies the variance by e at most.
WIDEST_SPREAD = 2.0
# The columns of `System.noise`, as in `log_squares.Noise`.
OFFSET, MEAN, SLOPE, VARIANCE, NEWS_MEAN, NEWS_COVARIANCE = range(6)
# What `advance` notes of each return. The first two are of h, as predicted before it.
# P Z and the gain's numerator follow them, for the smoother.
TRACE = 4
CENTRE, SPREAD, INNOVATION, INNOVATION_VARIANCE = range(TRACE)


class System(NamedTuple):
    """The state-space form of several sets of parameters; each array's first axis is the set."""

    level: Floats
    transition: Floats  # T
    shock: Floats  # R
    loading: Floats  # Z
    rho: Floats
    noise: Floats


@inner
def _predict(loading: Floats, state: Floats, reach: Floats) -> tuple[float, float]:
    """Return the mean and variance of h, and leave P Z in `reach`."""
    size = loading.size
    centre = spread = 0.0
    for i in range(size):
        reach[i] = 0.0
        for j in range(size):
            reach[i] += state[size + i * size + j] * loading[j]
        centre += loading[i] * state[i]
        spread += loading[i] * reach[i]
    return centre, spread


@inner
def _move(transition: Floats, state: Floats, work: Floats) -> None:
    """Set a to T a and P to T P T', skipping T's zeros. Row 0 of the state is a and the rest are P's."""
    size = transition.shape[0]
    for row in range(size + 1):
        for i in range(size):
            work[row, i] = 0.0
    for i in range(size):
        for j in range(size):
            if transition[i, j] != 0:
                for row in range(size + 1):
                    work[row, i] += transition[i, j] * state[row * size + j]
    for i in range(size):
        state[i] = work[0, i]
        for k in range(size):
            state[size + i * size + k] = 0.0
        for j in range(size):
            if transition[i, j] != 0:
                for k in range(size):
                    state[size + i * size + k] += transition[i, j] * work[1 + j, k]


@inner
def _innovation(value: float, log_variance: float, noise: Floats) -> float:
    """Return the error in the predicted h, as read from the return by Fuller's transform.

    The transform's offset is a share of the predicted variance.
    """
    square = min(value * value * math.exp(-log_variance), LARGEST_SQUARE) + noise[OFFSET]
    return (math.log(square) - noise[OFFSET] / square - noise[MEAN]) / noise[SLOPE]


@inner
def _take(system: System, r: int, state: Floats, value: float, trace: Floats, work: Floats) -> None:
    transition, shock, noise, size = system.transition[r], system.shock[r], system.noise[r], work.shape[1]
    reach, gain = trace[TRACE : TRACE + size], trace[TRACE + size :]
    centre, spread = _predict(system.loading[r], state, reach)
    seen = math.isfinite(value) and not (value == 0 and state[AFTER_ZERO] != 0)
    innovation, variance, sign = 0.0, math.inf, 0.0
    if seen:
        innovation = _innovation(value, system.level[r] + centre, noise)
        # Once h is past its floor or ceiling, no return pushes it further.
        if (centre < H_FLOOR and innovation < 0) or (centre > H_CEILING and innovation > 0):
            innovation = 0.0
        variance, sign = spread + noise[VARIANCE] + state[EXTRA_NOISE], np.sign(value)
        state[EXTRA_NOISE], state[AFTER_ZERO] = 0.0, value == 0
    drift, covariance = sign * system.rho[r] * noise[NEWS_MEAN], sign * system.rho[r] * noise[NEWS_COVARIANCE]
    for i in range(size):
        gain[i] = shock[i] * covariance
        for j in range(size):
            gain[i] += transition[i, j] * reach[j]
    _move(transition, state, work)
    for i in range(size):
        state[i] += shock[i] * drift + gain[i] * innovation / variance
        for j in range(size):
            state[size + i * size + j] += (
                shock[i] * shock[j] * (1 - drift * drift) - gain[i] * gain[j] / variance
            )
    trace[CENTRE], trace[SPREAD] = centre, spread
    trace[INNOVATION], trace[INNOVATION_VARIANCE] = innovation, variance


@kernel
def advance(system: System, states: Floats, rows: Ints, returns: Floats) -> Floats:
    """Step the rows' states in place through `returns`, which has shape [row, day].

    Return the trace, with shape [row, day, column].
    """
    size = system.shock.shape[1]
    work, trace = np.empty((size + 1, size)), np.empty((rows.size, returns.shape[1], TRACE + 2 * size))
    for r in range(rows.size):
        for t in range(returns.shape[1]):
            _take(system, r, states[rows[r]], returns[r, t], trace[r, t], work)
    return trace


def variance_of(level: Floats, centre: Floats, spread: Floats) -> Floats:
    """Return E exp(level + h), within the floor and the ceiling.

    h is normal, with mean `centre` and variance `spread`.
    """
    return np.exp(level + np.clip(centre + 0.5 * np.minimum(spread, WIDEST_SPREAD), H_FLOOR, H_CEILING))
