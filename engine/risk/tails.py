"""VaR and ES of a sample of losses: the one rule that assets and books share.

Among `n` losses, the VaR with tail probability `p` has rank p(n + 1) from the worst, interpolated. A new
draw from the same distribution then exceeds it with probability `p`, however short the sample. The ES
is the mean of the worst pn. Where the sample is too short to reach the rank, the worst loss is
extended by a power law.
"""

from functools import lru_cache

import numpy as np

from engine.base.arrays import Floats
from engine.base.jit import kernel

# One over the tail index, as for a t with four degrees of freedom, which daily returns resemble.
TAIL_EXPONENT = 0.25


@kernel
def tail_size(count: int, tail: float) -> int:
    """Return how many of the worst losses `var_es` reads."""
    return min(int(tail * (count + 1) + 1e-9) + 1, count)


@kernel
def var_es(worst: Floats, count: int, tail: float) -> tuple[float, float]:
    """Return VaR and ES at tail probability `tail`, from the worst of `count` losses, worst first."""
    rank = tail * (count + 1)
    whole = int(rank + 1e-9)  # (1 - 0.9) * 10 is just under 1
    if whole == 0:
        var = worst[0] * rank**-TAIL_EXPONENT
        return var, var / (1.0 - TAIL_EXPONENT)
    var = worst[whole - 1] + (rank - whole) * (worst[min(whole, count - 1)] - worst[whole - 1])
    mass = tail * count
    total = 0.0
    for i in range(int(mass)):
        total += worst[i]
    return var, (total + (mass - int(mass)) * worst[int(mass)]) / mass


@lru_cache(maxsize=256)
def tail_weights(count: int, level: float) -> tuple[Floats, Floats]:
    """The weights that make VaR and ES out of the worst of `count` scenarios, worst first."""
    units = np.eye(tail_size(count, 1.0 - level))
    weights = np.array([var_es(unit, count, 1.0 - level) for unit in units]).T.copy()
    weights.flags.writeable = False
    return weights[0], weights[1]
