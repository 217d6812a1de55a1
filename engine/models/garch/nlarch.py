"""Nonlinear ARCH (Higgins and Bera 1992): h'^δ = ω + Σ αᵢ·(εᵢ²)^δ over q lags.

Their intercept, (1 − Σα) times a variance to the power δ, is written as one parameter. The model is
ARCH(q) at δ = 1, and tends to the logarithmic ARCH as δ falls to 0.
"""

from engine.base.arrays import Floats
from engine.models.distributions import Parameter, normal_size_moment
from engine.models.garch.family import CONVERTED, ParameterConstraint, Values
from engine.models.garch.lags import Lagged, over_lags
from engine.models.garch.lanes import otherwise
from engine.models.garch.sweep import VARIANCE, recursion

MEAN_NEWS = -1  # E|z|^2δ under normal errors


@recursion
def update(params: Floats, state: Floats, shock: float) -> None:
    delta = params[-1]
    news = otherwise((shock * shock) ** delta, state[MEAN_NEWS] * state[VARIANCE] ** delta)
    state[VARIANCE] = over_lags(params, state[:MEAN_NEWS], news, 0.0, 0.0) ** (1 / delta)


class Nlarch(Lagged):
    """The nonlinear ARCH(q) model, `nlarch`."""

    name = "nlarch"
    update = update
    linear = False
    omega = Parameter("omega", 0.4, 1e-9, 10.0, unit=CONVERTED)
    terms = (
        Parameter("alpha", 0.6, 0.0, 1.0),
        Parameter("gamma", 0.0, 0.0, 0.0),
        Parameter("beta", 0.0, 0.0, 0.0),
    )
    extra = (Parameter("delta", 0.8, 0.05, 1.0),)

    def __init__(self, q: int = 10, dist: str = "normal") -> None:
        super().__init__(0, q, dist)
        self.state_size += 1
        self.limits = [ParameterConstraint("the sum of the alphas ≤ 1", self.weights(alpha=1), 1.0)]

    def prepare(self, params: Floats, state: Floats, length: int) -> None:
        state[:, MEAN_NEWS] = normal_size_moment(2 * params[:, self.parameter_names.index("delta")])

    def rescaled(self, values: Values, scale: float) -> dict[str, float]:
        return super().rescaled(values, scale) | {"omega": values["omega"] * scale ** (2 * values["delta"])}

    def persistence(self, params: Floats) -> float:
        """Return the persistence of h^δ."""
        news = (self.typical_errors(params) ** 2) ** self.named(params)["delta"]
        return self.total(params, alpha=float(news.mean()))
