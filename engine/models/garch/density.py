"""The error distributions' densities inside a recursion, where nothing may branch.

All four have the form  peak − power·log(1 + u²/spread) − (|u|/width)^exponent,  with u the error after
Hansen's (1994) skewing. The t's have no last term, and the normal and the GED no middle one.
"""

import math

import numpy as np

from engine.base.arrays import Floats
from engine.models.distributions import GED, SKEW_T, Distribution
from engine.models.garch.sweep import recursion

DENSITY_TERMS = 8


@recursion
def log_density(terms: Floats, shock: float, variance: float) -> float:
    """Return the log density of `shock` at this variance, with `terms` from `density_terms`."""
    peak, power, spread, inverse_width, exponent = terms[0], terms[1], terms[2], terms[3], terms[4]
    from_mode = terms[6] * shock / math.sqrt(variance) + terms[5]
    u = from_mode / (1 + terms[7] * math.copysign(1.0, from_mode))
    tails = power * math.log(1 + u * u / spread) + abs(u * inverse_width) ** exponent
    return peak - tails - 0.5 * math.log(variance)


def density_terms(errors: Distribution, shape: tuple[Floats, ...], lanes: int) -> Floats:
    """The `terms` of `log_density`, as [lane, term]."""
    nu, skew = (*shape, np.zeros(lanes))[:2] if shape else (np.full(lanes, 2.0), np.zeros(lanes))
    if errors.name in ("t", "skew-t"):
        mean, std_dev = SKEW_T.moments(nu, skew)
        terms = ((nu + 1) / 2, nu - 2, np.zeros(lanes), np.ones(lanes), mean, std_dev, skew)
    else:
        mean, std_dev = np.zeros(lanes), np.ones(lanes)
        terms = (np.zeros(lanes), np.ones(lanes), 1 / GED.width(nu), nu, mean, std_dev, skew)
    return np.column_stack((errors.log_density(-mean / std_dev, *shape), *terms))
