"""The likelihood of `grid_filter`, several times faster, where there is no leverage and φ is positive.

With x the distance from the level and σ as the unit, the transition's density splits into three:

    exp(−(x' − φ x)² / 2) = exp(−(1 − φ) x'² / 2) · exp(−φ (x' − x)² / 2) · exp(φ (1 − φ) x² / 2)

So a day is a short convolution between two scalings. And neighbouring sets of parameters, such as a
derivative needs, can share one grid, and with it the costly densities of the return.
"""

import math
from typing import NamedTuple

import numpy as np

from engine.base.arrays import Floats
from engine.base.jit import kernel
from engine.base.simd_math.fastmath import exp64, log64, vectorised
from engine.estimation.sv.grid import REACH, TINY, nodes_of
from engine.models.sv.law import NORMAL_NU, Law, log_normaliser

MIN_PHI = 0.1
PAIRS = 7  # of taps to a loop
NEAR = 0.01  # of level, φ and log σ, for sets to share a grid


class ConvolutionArrays(NamedTuple):
    """The convolution filter's arrays, for several sets of parameters that share one grid.

    Arrays have shape [set, node] unless they say otherwise.
    """

    nu: Floats  # [set]
    arriving: Floats  # the scaling after the convolution
    leaving: Floats  # and before it
    taps: Floats  # [set, distance − 1]
    convolved: Floats  # times `arriving`, the probabilities before the day's return
    padded: Floats  # [node], scratch with zeros on each side
    densities: Floats  # [node], scratch


def applies(laws: Floats) -> bool:
    """Whether the laws can use this filter: they have no leverage, φ is large enough, and they are close."""
    if laws[:, 3].any() or laws[0, 1] < MIN_PHI:
        return False
    return bool(np.abs(laws[:, :3] - laws[0, :3]).max() < NEAR and np.ptp(np.log(laws[:, 2])) < NEAR)


def log_densities(laws: Floats, returns: Floats) -> Floats:
    """Return the same as `grid_filter.log_densities`, for laws that pass `applies`."""
    first = Law(*laws[0].tolist())
    h, spacing = nodes_of(first)
    level, phi, sigma = (laws[:, [column]] for column in range(3))
    squares = ((first.level + h - level) / sigma) ** 2
    reach = REACH * first.sigma + 0.6 * (1 - first.phi) * h[-1]  # the drift at the very edge hardly matters
    distances = np.arange(1, PAIRS * math.ceil((reach / spacing - 0.5) / PAIRS) + 1)
    arriving = np.exp(-0.5 * (1 - phi) * squares)
    taps = np.exp(-0.5 * phi * (distances * spacing / sigma) ** 2)
    # The scaling before the convolution is whatever makes each node's probability arrive whole.
    reached = [
        np.convolve(a, [*t[::-1], 1.0, *t])[len(t) : -len(t)] for a, t in zip(arriving, taps, strict=True)
    ]
    stationary = np.exp(-0.5 * phi * (1 - phi) * squares)
    stationary /= (stationary * arriving).sum(axis=1, keepdims=True)
    scratch = np.zeros(len(h) + 2 * len(distances)), np.empty(len(h))
    arrays = ConvolutionArrays(laws[:, 4].copy(), arriving, 1 / np.array(reached), taps, stationary, *scratch)
    totals = np.empty((len(laws), len(returns)))
    _filter(arrays, first.level + h, np.exp(-first.level - h), returns, totals)
    constants = np.array([[log_normaliser(nu)] for nu in arrays.nu.tolist()])
    return (np.log(totals) + constants) * ~np.isnan(returns)


@vectorised
def _set_densities(densities: Floats, logs: Floats, precision: Floats, square: float, nu: float) -> None:
    """Fill `densities` with the return's density at each node, up to a constant factor."""
    if nu >= NORMAL_NU:
        for i in range(logs.size):
            densities[i] = exp64(-0.5 * (logs[i] + square * precision[i]))
    else:
        for i in range(logs.size):
            densities[i] = exp64(-0.5 * (logs[i] + (nu + 1) * log64(1 + square * precision[i] / (nu - 2))))


@vectorised
def _take(arrays: ConvolutionArrays, k: int) -> float:
    """Weigh set k's probabilities by the densities and move them on a day. Return the weights' total."""
    convolved, arriving = arrays.convolved[k], arrays.arriving[k]
    leaving, taps = arrays.leaving[k], arrays.taps[k]
    source, total = arrays.padded[taps.size :], 0.0
    for i in range(convolved.size):
        weight = convolved[i] * arriving[i] * arrays.densities[i]
        total += weight
        source[i] = weight * leaving[i]
    scale = 1 / total
    for i in range(convolved.size):
        convolved[i] = scale * source[i] + TINY
    for done in range(0, taps.size, PAIRS):
        # Written out, since the compiler vectorises only an innermost loop.
        left, right, t = arrays.padded[taps.size - done - PAIRS :], source[done + 1 :], taps[done:]
        t0, t1, t2, t3, t4, t5, t6 = t[0], t[1], t[2], t[3], t[4], t[5], t[6]
        for i in range(convolved.size):
            near = t0 * (left[i + 6] + right[i]) + t1 * (left[i + 5] + right[i + 1])
            middle = t2 * (left[i + 4] + right[i + 2]) + t3 * (left[i + 3] + right[i + 3])
            far = t4 * (left[i + 2] + right[i + 4]) + t5 * (left[i + 1] + right[i + 5])
            convolved[i] += scale * (near + middle + far + t6 * (left[i] + right[i + 6]))
    return total


@kernel(_nrt=False)
def _filter(
    arrays: ConvolutionArrays, logs: Floats, precision: Floats, returns: Floats, totals: Floats
) -> None:
    for t in range(returns.size):
        for k in range(arrays.nu.size):
            if math.isnan(returns[t]):
                for i in range(logs.size):
                    arrays.densities[i] = 1.0
            elif k == 0 or arrays.nu[k] != arrays.nu[k - 1]:
                _set_densities(arrays.densities, logs, precision, returns[t] ** 2, arrays.nu[k])
            totals[k, t] = _take(arrays, k)
