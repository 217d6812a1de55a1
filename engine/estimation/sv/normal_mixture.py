"""The kernels of the mixture sampler (Kim, Shephard and Chib 1998; Omori, Chib, Shephard and Nakajima 2007).

log ζ² is close to a mixture of ten normals. Given each day's component, with mean m and variance v,
ζ itself is close to linear in log ζ², and the model is linear and Gaussian in H = level + h:

    x = H + m + √v z        H' = level + φ h + σ ρ s exp(m / 2 + v / 8) (1 + √v z / 2) + σ √(1 − ρ²) ξ

where x is the log square of the return, its t scale taken out, and s is its sign.
"""

import math
from typing import NamedTuple

import numpy as np

from engine.base.arrays import Floats
from engine.base.jit import kernel
from engine.base.simd_math.fastmath import exp64

# Omori et al. (2007), table 1.
SHARES = np.array([0.00609, 0.04775, 0.13057, 0.20674, 0.22715, 0.18842, 0.12047, 0.05591, 0.01575, 0.00115])
MEANS = np.array(
    [1.92677, 1.34744, 0.73504, 0.02266, -0.85173, -1.97278, -3.46788, -5.55246, -8.68384, -14.65]
)
VARIANCES = np.array(
    [0.11265, 0.17788, 0.26768, 0.40611, 0.62699, 0.98583, 1.57469, 2.54498, 4.16591, 7.33342]
)
SIZES = np.exp(MEANS / 2 + VARIANCES / 8)  # E|ζ| within each
LEVEL_VARIANCE = 10.0  # of the level's normal prior about 0, the returns' mean square being 1


class Linear(NamedTuple):
    """The linear Gaussian model that holds given each day's mixture component.

    Each array has a value for each day. A missing day has a sign s of 0.
    """

    readings: Floats  # x − m
    variances: Floats
    leans: Floats  # s E|ζ|


@kernel(fastmath=True)
def component_odds(gaps: Floats, signs: Floats, shocks: Floats, rho: float) -> Floats:
    """Return the cumulative odds of the mixture's components, with shape [component, day].

    `gaps` are x − H, and `shocks` are the η that follows each day but the last.
    """
    odds, half = np.empty((SHARES.size, gaps.size)), 0.5 / (1 - rho * rho)
    for k in range(SHARES.size):
        height, bend, lean = SHARES[k] / math.sqrt(VARIANCES[k]), 0.5 / VARIANCES[k], rho * SIZES[k]
        for t in range(gaps.size):
            gap = gaps[t] - MEANS[k]
            own = shocks[t] - signs[t] * lean * (1 + 0.5 * gap) if rho != 0 and t < gaps.size - 1 else 0.0
            odds[k, t] = height * exp64(-bend * gap * gap - half * own * own)
    for k in range(1, SHARES.size):
        for t in range(gaps.size):
            odds[k, t] += odds[k - 1, t]
    return odds


@kernel
def integrate(dynamics: Floats, model: Linear, trace: Floats) -> tuple[float, float, float]:
    """The log-likelihood of (φ, σ, ρ) with H and the level integrated out, and the level's mean and variance.

    The filter's mean is a + level × b. `trace` is left with each day's filtered a, b and variance.
    """
    phi, sigma, rho = dynamics[0], dynamics[1], dynamics[2]
    a, b, spread = 0.0, 1.0, sigma * sigma / (1 - phi * phi)
    squares, cross, information, product, logs = 0.0, 0.0, 1 / LEVEL_VARIANCE, 1.0, 0.0
    for t in range(model.readings.size):
        lean, own = sigma * rho * model.leans[t], sigma * sigma
        if model.leans[t] != 0:
            precision, error = 1 / (spread + model.variances[t]), model.readings[t] - a
            squares, cross = squares + error * error * precision, cross + error * b * precision
            information += b * b * precision
            gain, own, product = spread * precision, own * (1 - rho * rho), product * precision
            a, b, spread = a + gain * error, b * (1 - gain), gain * model.variances[t]
        if t % 32 == 0:
            product, logs = 1.0, logs + math.log(product)
        trace[t, 0], trace[t, 1], trace[t, 2] = a, b, spread
        slope = phi - 0.5 * lean
        a, b = slope * a + lean * (1 + 0.5 * model.readings[t]), slope * b + (1 - phi)
        spread = slope * slope * spread + own
    loglik = 0.5 * (logs + math.log(product / information) - squares + cross * cross / information)
    return loglik, cross / information, 1 / information


@kernel
def sample_backwards(dynamics: Floats, level: float, model: Linear, trace: Floats, path: Floats) -> None:
    """Turn `path` from standard normals into a draw of H (Carter and Kohn 1994)."""
    phi, sigma, rho = dynamics[0], dynamics[1], dynamics[2]
    for t in range(path.size - 1, -1, -1):
        mean, spread = trace[t, 0] + level * trace[t, 1], trace[t, 2]
        if t < path.size - 1:
            lean = sigma * rho * model.leans[t]
            slope, own = phi - 0.5 * lean, sigma * sigma * (1 - rho * rho * (model.leans[t] != 0))
            ahead = slope * mean + lean * (1 + 0.5 * model.readings[t]) + level * (1 - phi)
            share = spread / (slope * slope * spread + own)
            mean, spread = mean + slope * share * (path[t + 1] - ahead), share * own
        path[t] = mean + math.sqrt(spread) * path[t]
