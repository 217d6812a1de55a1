"""Threshold GARCH (Zakoïan 1994), on the volatility: σ' = ω + (α + γ·[ε < 0])·|ε| + β·σ."""

import math

from engine.base.arrays import Floats
from engine.models.distributions import NORMAL_MEAN_SIZE, Parameter
from engine.models.garch.family import ParameterConstraint
from engine.models.garch.garch import no_calming_falls
from engine.models.garch.lags import Lagged, over_lags
from engine.models.garch.lanes import otherwise
from engine.models.garch.sweep import VARIANCE, recursion


@recursion
def update(params: Floats, state: Floats, shock: float) -> None:
    sigma = math.sqrt(state[VARIANCE])
    size = otherwise(abs(shock), NORMAL_MEAN_SIZE * sigma)
    fall = otherwise(-min(shock, 0.0), 0.5 * size)
    following = over_lags(params, state, size, fall, sigma)
    state[VARIANCE] = following * following


class Tgarch(Lagged):
    """The threshold GARCH(p, q) model, `tgarch`."""

    name = "tgarch"
    update = update
    linear = False
    omega = Parameter("omega", 0.018, 1e-9, 10.0, unit=1)
    terms = (
        Parameter("alpha", 0.03, 0.0, 2.0),
        Parameter("gamma", 0.08, -2.0, 2.0),
        Parameter("beta", 0.93, 0.0, 1.0),
    )

    def __init__(self, p: int = 1, q: int = 1, dist: str = "normal") -> None:
        super().__init__(p, q, dist)
        self.limits = no_calming_falls(q) + [
            ParameterConstraint("the sum of the betas ≤ 1", self.weights(beta=1), 1.0)
        ] * (p > 1)

    def persistence(self, params: Floats) -> float:
        """Return the persistence of the volatility σ."""
        mean_fall = -float(self.errors.partial_mean(0.0, *self.shape(params)))
        return self.total(params, alpha=2 * mean_fall, gamma=mean_fall, beta=1)
