"""The exact likelihood, by integrating h out on a grid (Kitagawa 1987; Fridman and Harris 1998).

Probability moves a few nodes a day, so the transition matrix is kept as diagonals, eight at a time:
`bands[b, d, i]` is the share of node i that goes to node i + first + 8 b + d.
"""

import math
from typing import NamedTuple

import numpy as np

from engine.base.arrays import Floats
from engine.base.jit import kernel
from engine.base.simd_math.fastmath import exp64, log64, vectorised
from engine.estimation.sv import grid_convolution
from engine.estimation.sv.grid import REACH, ROOT_TWO_PI, TINY, nodes_of
from engine.models.sv.law import NEWS_LIMIT, NORMAL_NU, Law, log_normaliser, news_std_dev

NEGLIGIBLE = 1e-14  # a node with less of the probability need not arrive whole
DIAGONALS = 8
FARTHEST = 24.0  # standard deviations, past which a normal density is as good as 0


class Grid(NamedTuple):
    """The grid filter's nodes, probabilities and scratch arrays, for one set of parameters."""

    h: Floats
    precision: Floats  # exp(−level − h)
    prior: Floats  # of each node, before the day's return
    posterior: Floats  # after it, not normalised; padded with a grid's length of zeros on each side
    drift: Floats  # of each node, in nodes
    ratios: Floats  # scratch
    bands: Floats  # padded likewise
    spacing: float


def log_densities(laws: Floats, returns: Floats) -> Floats:
    """Return each return's log density given those before it, as [law, day], or 0 if it is missing."""
    if grid_convolution.applies(laws):
        return grid_convolution.log_densities(laws, returns)
    result = np.empty((len(laws), len(returns)))
    for values, row in zip(laws.tolist(), result, strict=True):
        law = Law(*values)
        _filter(law, _grid(law), returns, row)
    return result


def _grid(law: Law) -> Grid:
    h, spacing = nodes_of(law)
    stationary = law.sigma / math.sqrt(1 - law.phi**2)
    prior = np.exp(-0.5 * (h / stationary) ** 2) * spacing / (stationary * ROOT_TWO_PI)
    widest = (1 - law.phi) * h[-1] + law.sigma * (REACH + NEWS_LIMIT * abs(law.rho))
    blocks = math.ceil(2 * min(widest / spacing + 2, len(h)) / DIAGONALS)
    padded = 3 * len(h) + 2 * DIAGONALS
    bands = np.zeros((blocks, DIAGONALS, padded))
    return Grid(
        h, np.exp(-law.level - h), prior, np.zeros(padded), np.empty(len(h)), np.empty(len(h)), bands, spacing
    )


@vectorised
def _weigh(grid: Grid, square: float, nu: float) -> float:
    """Set the posterior to the prior times the return's density, up to a constant. Return its total."""
    nodes, total = grid.h.size, 0.0
    posterior = grid.posterior[nodes + DIAGONALS :]
    if nu >= NORMAL_NU:
        for i in range(nodes):
            posterior[i] = grid.prior[i] * exp64(-0.5 * (grid.h[i] + square * grid.precision[i]))
            total += posterior[i]
    else:
        for i in range(nodes):
            decay = (nu + 1) * log64(1 + square * grid.precision[i] * (1 / (nu - 2)))
            posterior[i] = grid.prior[i] * exp64(-0.5 * (grid.h[i] + decay))
            total += posterior[i]
    return total


@vectorised
def _set_drift(grid: Grid, law: Law, value: float, lean: float) -> None:
    nu, per_node = law.nu, 1 / grid.spacing
    for i in range(grid.h.size):
        square = value * value * grid.precision[i]
        news = math.sqrt(square if nu >= NORMAL_NU else square * (nu + 1) / (nu - 2 + square))
        news = NEWS_LIMIT if news > NEWS_LIMIT else news
        grid.drift[i] = ((law.phi - 1) * grid.h[i] + lean * news) * per_node


@vectorised
def _set_bands(grid: Grid, width: float, least: float) -> tuple[int, int]:
    """Fill `bands` with normal densities about each node's drift. Return `first` and the blocks used.

    The bands cover the nodes whose posterior is at least `least`. Along a diagonal block, each value is the
    last times a ratio that itself falls by a constant.
    """
    nodes, low, high = grid.h.size, 1e9, -1e9
    for i in range(nodes):
        if grid.posterior[nodes + DIAGONALS + i] >= least:
            low, high = min(low, grid.drift[i]), max(high, grid.drift[i])
    first = min(max(math.ceil(low - REACH * width), -nodes), nodes)
    blocks = min(max(min(int(high + REACH * width), nodes) - first, 0) // DIAGONALS + 1, len(grid.bands))
    bend = 1 / (width * width)
    peak, decay = 1 / (width * ROOT_TWO_PI), math.exp(-bend)
    ratios = grid.ratios
    for block in range(blocks):
        band = grid.bands[block, 0, nodes + DIAGONALS :]
        for i in range(nodes):
            gap = first + block * DIAGONALS - grid.drift[i]
            gap = gap if gap * gap * bend < FARTHEST**2 else FARTHEST * width
            band[i], ratios[i] = peak * exp64(-0.5 * bend * gap * gap), exp64(-bend * (gap + 0.5))
        fall = 1.0
        for d in range(1, DIAGONALS):
            last, band = band, grid.bands[block, d, nodes + DIAGONALS :]
            for i in range(nodes):
                band[i] = last[i] * ratios[i] * fall
            fall *= decay
    return first, blocks


@vectorised
def _move(grid: Grid, first: int, blocks: int, scale: float) -> None:
    """Move the posterior on a day through the bands, and store it, times `scale`, as the prior.

    Each loop writes out four diagonals, since the compiler vectorises only an innermost loop.
    """
    nodes, prior = grid.h.size, grid.prior
    for i in range(nodes):
        prior[i] = TINY
    for diagonal in range(0, blocks * DIAGONALS, 4):
        band, d = grid.bands[diagonal // DIAGONALS], diagonal % DIAGONALS
        at = nodes + DIAGONALS - first - diagonal - 3
        b0, b1, b2, b3 = band[d, at:], band[d + 1, at:], band[d + 2, at:], band[d + 3, at:]
        p = grid.posterior[at:]
        for i in range(nodes):
            prior[i] += scale * (
                b0[i + 3] * p[i + 3] + b1[i + 2] * p[i + 2] + b2[i + 1] * p[i + 1] + b3[i] * p[i]
            )


@kernel(_nrt=False)
def _filter(law: Law, grid: Grid, returns: Floats, result: Floats) -> None:
    lean = law.sigma * law.rho * news_std_dev(law.nu)
    constant, nodes = log_normaliser(law.nu) - 0.5 * law.level, grid.h.size
    first = blocks = 0
    for t in range(returns.size):
        if math.isnan(returns[t]):
            value, leaning, total, result[t] = 0.0, 0.0, 1.0, 0.0
            for i in range(nodes):
                grid.posterior[nodes + DIAGONALS + i] = grid.prior[i]
        else:
            value, leaning = returns[t], math.copysign(1.0, returns[t]) * lean
            total = _weigh(grid, value * value, law.nu)
            result[t] = math.log(total) + constant
        if t == 0 or lean != 0:
            _set_drift(grid, law, value, leaning)
            width = math.sqrt(law.sigma**2 - leaning**2) / grid.spacing
            first, blocks = _set_bands(grid, width, NEGLIGIBLE * total if lean != 0 else 0.0)
        _move(grid, first, blocks, 1 / total)
