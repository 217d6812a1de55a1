"""GARCH (Bollerslev 1986), ARCH at p = 0 (Engle 1982), and GJR (Glosten, Jagannathan and Runkle 1993).

h' = ω + (α + γ·[ε < 0])·ε² + β·h
"""

import numpy as np

from engine.base.arrays import Floats
from engine.models.distributions import Parameter
from engine.models.garch.family import GarchFamily, ParameterConstraint, Values
from engine.models.garch.lags import Lagged, lag_name, over_lags
from engine.models.garch.lanes import otherwise
from engine.models.garch.sweep import VARIANCE, recursion

OMEGA = Parameter("omega", 0.012, 1e-9, 10.0, unit=2)
ALPHA = Parameter("alpha", 0.055, 0.0, 1.0)
BETA = Parameter("beta", 0.933, 0.0, 1.0)


@recursion
def update(params: Floats, state: Floats, shock: float) -> None:
    variance = state[VARIANCE]
    square, fall = otherwise(shock * shock, variance), otherwise(shock * min(shock, 0.0), 0.5 * variance)
    state[VARIANCE] = over_lags(params, state, square, fall, variance)


class Garch(Lagged):
    """The GARCH(p, q) model, `garch`, in which γ is fixed at 0."""

    name = "garch"
    update = update
    omega = OMEGA
    leaning = 0.0  # the share of a start's news that comes through gamma
    terms = (ALPHA, Parameter("gamma", 0.0, 0.0, 0.0), BETA)

    def __init__(self, p: int = 1, q: int = 1, dist: str = "normal") -> None:
        super().__init__(p, q, dist)
        self.limits = [ParameterConstraint("persistence ≤ 1", self.weights(alpha=1, gamma=0.5, beta=1), 1.0)]

    def starts(self, parent: Values) -> list[dict[str, float]]:
        """Return the usual starts, then one with a short memory and one with a long memory.

        After a few huge returns, the likelihood can have peaks there too.
        """
        starts = super().starts(parent)
        for news, beta in ((0.2, 0.4), (0.015, 0.982)):
            shares = {"alpha": news * (1 - self.leaning), "gamma": 2 * news * self.leaning, "beta": beta}
            first_lag = self.weights(alpha=0, gamma=0, beta=0) | shares
            starts.append({"omega": 1 - news - beta * (self.p > 0)} | first_lag)
        return starts

    def persistence(self, params: Floats) -> float:
        return self.total(
            params, alpha=1, gamma=float(self.errors.downside_variance(*self.shape(params))), beta=1
        )

    def growth(self, params: Floats, errors: Floats) -> Floats | None:
        values = self.named(params)
        news = (values["alpha"] + values["gamma"] * (errors < 0)) * errors**2
        return news + values["beta"] if self.lags == 1 else None


class Gjr(Garch):
    """The GJR-GARCH(p, q) model, `gjr`, in which falls and rises move the variance by different amounts."""

    name = "gjr"
    leaning = 0.6
    terms = (Parameter("alpha", 0.02, 0.0, 2.0), Parameter("gamma", 0.07, -2.0, 2.0), BETA)

    def __init__(self, p: int = 1, q: int = 1, dist: str = "normal") -> None:
        super().__init__(p, q, dist)
        self.limits = [*self.limits, *no_calming_falls(q)]

    def on_average(self, params: Floats) -> Floats:
        """Scale the gammas by the errors' true share of variance from falls.

        The recursion expects half the variance to come from falls, which skewed errors make untrue.
        """
        gammas = [self.parameter_names.index(name) for name in self.weights(gamma=1)]
        params[:, gammas] *= 2 * np.reshape(self.errors.downside_variance(*self.shape(params)), (-1, 1))
        return params


class GarchExtension(GarchFamily):
    """A model that adds terms to GARCH(1,1). Its search starts from that fit, so it never ends below it."""

    parent = "garch"

    def persistence(self, params: Floats) -> float:
        values = self.named(params)
        return values["alpha"] + values["beta"]


def no_calming_falls(q: int) -> list[ParameterConstraint]:
    """Return the constraints α + γ ≥ 0 for `q` lags, so that a fall never lowers the variance."""
    pairs = [(lag_name("alpha", lag + 1), lag_name("gamma", lag + 1)) for lag in range(q)]
    return [ParameterConstraint(f"{alpha} + {gamma} ≥ 0", {alpha: -1, gamma: -1}) for alpha, gamma in pairs]
