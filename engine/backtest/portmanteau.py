"""The Hurlin-Tokpavi (2007) test: whether breaches at any level foretell breaches at any other.

    Q = T² Σₖ tr(Cₖ' C₀⁻¹ Cₖ C₀⁻¹) / (T − k)

where Cₖ is the lag-k product of the hits less their probabilities. With rare breaches Q is far from its
χ² limit, so the p-value comes from simulated samples of about the same length.
"""

import math
from functools import lru_cache

import numpy as np
from scipy.special import chdtrc

from engine.backtest.coverage import UNKNOWN, CoverageTest
from engine.base.arrays import Bools, Floats, Ints

LAGS = 5
SHORTEST = 4 * LAGS
SIMULATIONS = 999
LENGTH_STEP = 1.1  # samples within this factor in length share their simulations
LIMIT_HOLDS_FROM = 200  # expected breaches at the highest level
LONGEST_SIMULATED = 50_000


def portmanteau(hits: Bools, tails: Floats) -> CoverageTest:
    """Test whether breaches at any level foretell later ones. `hits` has shape [time, level].

    A breach at one level must be a breach at every lower one.
    """
    if len(hits) < SHORTEST:
        return UNKNOWN
    tails = np.sort(tails)[::-1]
    statistic, levels = _statistic(hits.sum(axis=1), tails)
    if levels == 0:
        return CoverageTest(0.0, 1.0)
    if len(hits) * tails[-1] >= LIMIT_HOLDS_FROM or len(hits) > LONGEST_SIMULATED:
        return CoverageTest(statistic, float(chdtrc(LAGS * levels**2, statistic)))
    length = round(LENGTH_STEP ** round(math.log(len(hits), LENGTH_STEP)))
    as_large = int((_simulated(length, tuple(tails)) >= statistic * (1 - 1e-9)).sum())
    return CoverageTest(statistic, (as_large + 1) / (SIMULATIONS + 1))


def _statistic(depths: Ints, tails: Floats) -> tuple[float, int]:
    """Return Q and the number of levels it could use. `depths` is how many levels each period breached."""
    count, kinds = len(depths), len(tails) + 1
    seen = np.bincount(depths, minlength=kinds)
    # A level is left out if it is never breached, always breached, or breached exactly as another is.
    used = (seen[1:] > 0) & (seen.cumsum()[:-1] > 0)
    if not used.any():
        return 0.0, 0
    centred = ((np.arange(kinds)[:, None] > np.arange(len(tails))) - tails)[:, used]
    inverse, total = np.linalg.inv(centred.T * seen @ centred), 0.0
    for lag in range(1, LAGS + 1):
        pairs = np.bincount(depths[lag:] * kinds + depths[:-lag], minlength=kinds**2).reshape(kinds, kinds)
        product = centred.T @ pairs @ centred
        total += np.trace(product.T @ inverse @ product @ inverse) / (count - lag)
    return float(count**2 * total), int(used.sum())


@lru_cache(maxsize=256)
def _simulated(length: int, tails: tuple[float, ...]) -> Floats:
    draws, falling = np.random.default_rng(length), np.array(tails)
    samples = ((draws.random(length) < falling[:, None]).sum(axis=0) for _ in range(SIMULATIONS))
    return np.array([_statistic(depths, falling)[0] for depths in samples])
