"""The nodes over which log variance is integrated out.

The integrands are smooth and fall off like normal densities, so the trapezoid rule needs only about
one node per standard deviation of h's shock. The nodes sit at whole multiples of a spacing that varies
smoothly with the parameters, so the likelihood does too, and can be differenced.
"""

import math

import numpy as np

from engine.base.arrays import Floats
from engine.models.sv.law import Law, own_std_dev

SHOCKS_PER_NODE = 1.2
WIDEST_SPACING = 0.8  # which the return's own density can bear
REACH = 6.5  # in standard deviations: of h about its level, and of a shock about its mean
WIDEST_H = 25.0
TINY = 1e-150  # keeps products of probabilities clear of the slow subnormal numbers
ROOT_TWO_PI = math.sqrt(2 * math.pi)


def nodes_of(law: Law) -> tuple[Floats, float]:
    """Return the values of h at the grid's nodes, and their spacing."""
    spacing = 1 / math.hypot(1 / (SHOCKS_PER_NODE * own_std_dev(*law[2:])), 1 / WIDEST_SPACING)
    reach = min(REACH * law.sigma / math.sqrt(1 - law.phi**2), WIDEST_H)
    side = 4 * math.ceil(reach / spacing / 4)  # whole vectors of nodes
    return spacing * np.arange(1 - side, side + 1, dtype=np.float64), spacing
