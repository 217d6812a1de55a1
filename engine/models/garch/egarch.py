"""Exponential GARCH (Nelson 1991): log h' = ω + α·(|z| − √(2/π)) + γ·z + β·log h, with z = ε/√h."""

import math

import numpy as np

from engine.base.arrays import Floats
from engine.models.distributions import NORMAL_MEAN_SIZE, Parameter
from engine.models.garch.family import CONVERTED, ParameterConstraint, Values
from engine.models.garch.lags import Lagged, over_lags
from engine.models.garch.lanes import otherwise
from engine.models.garch.sweep import VARIANCE, recursion


@recursion
def update(params: Floats, state: Floats, shock: float) -> None:
    z = shock / math.sqrt(state[VARIANCE])
    size, lean = otherwise(abs(z) - NORMAL_MEAN_SIZE, 0.0), otherwise(z, 0.0)
    state[VARIANCE] = math.exp(over_lags(params, state, size, lean, math.log(state[VARIANCE])))


class Egarch(Lagged):
    """The exponential GARCH(p, q) model, `egarch`."""

    name = "egarch"
    update = update
    linear = False
    omega = Parameter("omega", 0.0, -5.0, 5.0, unit=CONVERTED)
    terms = (
        Parameter("alpha", 0.12, -2.0, 2.0),
        Parameter("gamma", -0.05, -2.0, 2.0),
        Parameter("beta", 0.98, -2.0, 2.0),
    )

    def __init__(self, p: int = 1, q: int = 1, dist: str = "normal") -> None:
        super().__init__(p, q, dist)
        self.limits = [
            ParameterConstraint("persistence ≤ 1", self.weights(beta=1), 1.0),
            ParameterConstraint("persistence ≥ 0", self.weights(beta=-1)),
            # Otherwise large returns lower the variance, and the filter feeds on its own errors.
            ParameterConstraint("the sum of the alphas ≥ 0", self.weights(alpha=-1)),
        ][0 if p else 2 :]

    def rescaled(self, values: Values, scale: float) -> dict[str, float]:
        forgotten = 1 - sum(values[name] for name in self.weights(beta=1))
        return super().rescaled(values, scale) | {"omega": values["omega"] + 2 * math.log(scale) * forgotten}

    def persistence(self, params: Floats) -> float:
        """The largest root of the log variance's autoregression."""
        values = self.named(params)
        return float(np.abs(np.roots([1.0, *(-values[name] for name in self.weights(beta=1))])).max())
