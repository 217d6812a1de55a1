"""DCC by the composite likelihood of neighbouring pairs (Pakel, Shephard, Sheppard and Engle 2021).

It needs no matrix inverse, so it costs one pass over the data and holds with more assets than days.
"""

import math

import numpy as np

from engine.base.arrays import Floats
from engine.base.jit import kernel
from engine.estimation.multivariate.base import JointEstimate, Panel, Search
from engine.estimation.multivariate.constant import Ccc
from engine.estimation.optimiser import Region
from engine.models.multivariate.conditional import LARGEST_RESIDUAL

_START = np.array([0.01, 0.97])
_REGION = Region([0.0, 0.0], [0.3, 0.999], [[1.0, 1.0]], [0.999])
_STRONGEST = 0.9999  # a pair of identical series must not drown the others
_PAIRS_A_LOG = 16


class DccEstimator(Ccc):
    """The estimator of `dcc`: GARCH margins with a dynamic conditional correlation."""

    method = "composite"

    def dynamics(self, residuals: Floats, target: Floats, panel: Panel, found: JointEstimate) -> Floats:
        if panel.previous is not None:
            found.named = _named(panel.previous.dynamics) | found.named
            return panel.previous.dynamics
        first, second = residuals[:, :-1], residuals[:, 1:]
        shared = np.isfinite(first + second) & (np.abs(np.diag(target, 1)) < _STRONGEST)
        x, y = (
            np.where(shared, np.clip(z, -LARGEST_RESIDUAL, LARGEST_RESIDUAL), 0.0) for z in (first, second)
        )
        pairs = (*map(np.ascontiguousarray, (x, y, shared.astype(np.float64))), np.diag(target, 1).copy())
        search = Search(lambda point: _densities(point[0], point[1], *pairs), _named, _START, _REGION)
        return search.best(panel, found, is_exact=len(target) == 2)


def _named(point: Floats) -> dict[str, float]:
    return {"a": float(point[0]), "b": float(point[1])}


@kernel(fastmath=True)
def _densities(a: float, b: float, first: Floats, second: Floats, shared: Floats, targets: Floats) -> Floats:
    """Return each day's mean log density over the pairs. A pair skips days on which it is not `shared`."""
    count, rest = len(targets), 1 - a - b
    xx, yy, xy, left = np.ones(count), np.ones(count), targets.copy(), np.empty(count)
    densities = np.empty(len(first))
    for day in range(len(first)):
        total = 0.0
        for pair in range(count):
            x, y, on = first[day, pair], second[day, pair], shared[day, pair]
            rho = on * xy[pair] / math.sqrt(xx[pair] * yy[pair])
            left[pair] = max(1 - rho * rho, 1e-8)
            total += (x * x + y * y - 2 * rho * x * y) / left[pair] - x * x - y * y
            xx[pair] += on * (rest + a * x * x + (b - 1) * xx[pair])
            yy[pair] += on * (rest + a * y * y + (b - 1) * yy[pair])
            xy[pair] += on * (rest * targets[pair] + a * x * y + (b - 1) * xy[pair])
        for start in range(0, count, _PAIRS_A_LOG):
            product = 1.0
            for pair in range(start, min(start + _PAIRS_A_LOG, count)):
                product *= left[pair]
            total += math.log(product)
        densities[day] = -0.5 * total / count
    return densities
