"""The quantile curve of a scale mixture, such as a particle filter's predictive distribution.

The log size of a return is the log scale plus the log size of the error. So on an even grid of logs, the
mixture's tail is the errors' tail convolved with a histogram of the scales, whatever their number.
"""

import math

import numpy as np

from engine.base.arrays import Floats, Floats32
from engine.base.jit import kernel
from engine.models.base import Mixture, Model
from engine.risk.quantile_curves import KNOT_COUNT, PROBABILITIES

SYMMETRIC = ("normal", "t", "ged")

STEP = 0.05  # the grid's error in a quantile is under 0.2%
MIN_LOG_SIZE = -5.0
SIZE_COUNT = 200
REACH = 80  # steps on either side of the mixture's volatility; scales further out count as at the edge
TABLE_SIZE = SIZE_COUNT + 2 * REACH


def tail_table(model: Model, params: Floats) -> Floats:
    """The probability that an error lies below minus each size on the grid."""
    sizes = np.exp(MIN_LOG_SIZE + STEP * (np.arange(TABLE_SIZE) - REACH))
    return np.maximum(model.errors.cdf(-sizes, *model.shape(params)), 1e-30)


def mixture_curves(mixture: Mixture, sigmas: Floats, tables: Floats) -> Floats:
    """Return the mixtures' quantile curves per unit of each row's `sigmas`, with shape [row, knot]."""
    with np.errstate(all="ignore"):
        log_scales, log_sigmas = np.log(mixture.scales, dtype=np.float32), np.log(sigmas)
    weights = np.ascontiguousarray(mixture.weights, np.float32)
    return _curves(np.ascontiguousarray(log_scales), weights, log_sigmas, tables, PROBABILITIES)


@kernel
def _curves(
    log_scales: Floats32, weights: Floats32, log_sigmas: Floats, tables: Floats, probabilities: Floats
) -> Floats:
    curves = np.zeros((len(tables), KNOT_COUNT))
    histogram, tail = np.empty(2 * REACH + 1), np.empty(SIZE_COUNT)
    for i in range(len(tables)):
        _bin(log_scales[i], weights[i], log_sigmas[i], histogram)
        tail[:] = 0.0
        for cell in range(len(histogram)):
            weight = histogram[cell]
            if weight > 0.0:
                shifted = tables[i, 2 * REACH - cell :]
                for size in range(SIZE_COUNT):
                    tail[size] += weight * shifted[size]
        _invert(tail, probabilities, curves[i])
    return curves


@kernel
def _bin(log_scales: Floats32, weights: Floats32, log_sigma: float, histogram: Floats) -> None:
    """Share each weight between its two nearest cells, which keeps the mean."""
    histogram[:] = 0.0
    for k in range(len(weights)):
        place = (log_scales[k] - log_sigma) * (1.0 / STEP) + REACH
        place = min(place, 2 * REACH - 1e-9) if place > 0.0 else 0.0
        cell = np.uint64(np.int64(place))
        upper = weights[k] * (place - cell)
        histogram[cell] += weights[k] - upper
        histogram[cell + np.uint64(1)] += upper


@kernel
def _invert(tail: Floats, probabilities: Floats, curve: Floats) -> None:
    size = 0
    for knot in range(KNOT_COUNT // 2 - 1, -1, -1):
        while size < SIZE_COUNT - 2 and tail[size + 1] > probabilities[knot]:
            size += 1
        share = math.log(tail[size] / probabilities[knot]) / math.log(tail[size] / tail[size + 1])
        share = min(share, 1.0) if share > 0.0 else 0.0
        curve[knot] = -math.exp(MIN_LOG_SIZE + STEP * (size + share))
        curve[KNOT_COUNT - 1 - knot] = -curve[knot]
