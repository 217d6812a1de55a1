"""Series drawn from the log-normal model itself, for the estimators that simulate."""

import math

import numpy as np

from engine.base.arrays import Floats
from engine.base.jit import kernel
from engine.models.sv.law import Law, news, own_std_dev


@kernel
def autoregression(phi: float, shocks: Floats) -> Floats:
    """Return the series x with x[0] = shocks[0] and x[t] = φ x[t−1] + shocks[t]."""
    result, last = np.empty(shocks.size), 0.0
    for t in range(shocks.size):
        result[t] = last = phi * last + shocks[t]
    return result


def log_variances(law: Law, errors: Floats, normals: Floats) -> Floats:
    """Return level + h for each day, from a stationary start.

    The returns are exp((level + h) / 2) times `errors`.
    """
    shocks = own_std_dev(law.sigma, law.rho, law.nu) * normals
    if law.rho:
        shocks[1:] += law.sigma * law.rho * news(errors[:-1], law.nu)
    shocks[0] = law.sigma / math.sqrt(1 - law.phi**2) * normals[0]
    return law.level + autoregression(law.phi, shocks)
