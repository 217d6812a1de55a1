"""`sv-kalman`: log variance as an ARMA(p, q) or a random walk, filtered from log squared returns.

    h[t+1] = φ h[t] + φ₂ h[t−1] + … + σ (η[t] + θ η[t−1] + …)

Ghysels, Harvey and Renault (1996), sections 3.4.1 and 3.5.
"""

import numpy as np

from engine.base.arrays import Floats
from engine.models.distributions import Parameter
from engine.models.sv.base import LEVEL, PHI, SIGMA
from engine.models.sv.kalman_filter import System
from engine.models.sv.linear import LinearSv

MAX_LAGS = 4
LARGEST_ROOT = 0.99999
# A random walk has no stationary variance. Its `level` is where it starts, give or take this variance.
FIRST_VARIANCE = 1.0


def _lagged(name: str, count: int, first: int = 1) -> list[Parameter]:
    return [Parameter(name + str(lag) * (lag > 1), 0.0, -3.0, 3.0) for lag in range(first, count + 1)]


class SvKalman(LinearSv):
    """The stochastic volatility model with a Kalman filter, `sv-kalman`."""

    name = "sv-kalman"

    def __init__(
        self, dist: str = "normal", leverage: bool = False, p: int = 1, q: int = 0, random_walk: bool = False
    ) -> None:
        if not (1 <= p <= MAX_LAGS and 0 <= q <= MAX_LAGS):
            raise ValueError(f"p must be from 1 to {MAX_LAGS} and q from 0 to {MAX_LAGS}")
        if random_walk and (p, q) != (1, 0):
            raise ValueError("a random walk takes no p or q")
        self.p, self.q, self.random_walk, self.order = p, q, random_walk, max(p, q + 1)
        first = PHI if p == 1 else Parameter("phi", PHI.start, -3.0, 3.0)
        lags = [] if random_walk else [first, *_lagged("phi", p, 2), *_lagged("theta", q)]
        self.declare([LEVEL, *lags, SIGMA], dist, leverage)

    def dynamics(self, params: Floats) -> tuple[Floats, Floats, Floats]:
        """Return T, R and Z in Harvey's form of an ARMA process, where h is the state's first element."""
        sets, size, p = len(params), self.order, self.p
        transition = np.zeros((sets, size, size)) + np.eye(size, k=1)
        transition[:, :p, 0] = 1.0 if self.random_walk else params[:, 1 : 1 + p]
        loading = np.zeros((sets, size))
        loading[:, 0] = 1.0
        shock = loading.copy()
        shock[:, 1 : 1 + self.q] = params[:, 1 + p : 1 + p + self.q]
        return transition, shock * params[:, [self.parameter_names.index("sigma")]], loading

    def first_covariance(self, system: System) -> Floats:
        if self.random_walk:
            return np.full_like(system.transition, FIRST_VARIANCE)
        return super().first_covariance(system)

    def admissible(self, parameter: Parameter) -> tuple[float, float]:
        if parameter.name == "phi" and self.p > 1:
            return parameter.lower, parameter.upper
        return super().admissible(parameter)

    def persistence(self, params: Floats) -> float:
        return float(np.abs(np.linalg.eigvals(self.dynamics(params[None])[0][0])).max())

    def check_params(self, params: Floats) -> str:
        if (reason := super().check_params(params)) or self.p == 1:
            return reason
        return "log variance is not stationary" if self.persistence(params) > LARGEST_ROOT else ""
