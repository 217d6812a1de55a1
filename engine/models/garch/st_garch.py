"""Smooth-transition GARCH (Hagerud 1997; González-Rivera 1998): GJR with a logistic step.

h' = ω + α·ε² + β·h + (ω_shift + α_shift·ε²)·G,   G = 1 / (1 + exp(−speed·(ε − centre)))
"""

import math

from engine.base.arrays import Floats
from engine.models.distributions import Parameter
from engine.models.garch.family import ParameterConstraint, Values
from engine.models.garch.garch import BETA, OMEGA, GarchExtension
from engine.models.garch.lanes import otherwise
from engine.models.garch.sweep import VARIANCE, recursion


@recursion
def _news(params: Floats, shock: float) -> float:
    transition = 1 / (1 + math.exp(params[5] * (params[6] - shock)))
    return params[0] + params[3] * transition + (params[1] + params[4] * transition) * shock * shock


@recursion
def update(params: Floats, state: Floats, shock: float) -> None:
    sigma = math.sqrt(state[VARIANCE])
    news = otherwise(_news(params, shock), 0.5 * (_news(params, sigma) + _news(params, -sigma)))
    state[VARIANCE] = news + params[2] * state[VARIANCE]


class StGarch(GarchExtension):
    """The smooth-transition GARCH model, `st-garch`."""

    name = "st-garch"
    update = update
    parent = "gjr"
    linear = False
    parameters = (
        *(OMEGA, Parameter("alpha", 0.1, 0.0, 2.0), BETA),
        Parameter("omega_shift", 0.0, -10.0, 10.0, unit=2),
        Parameter("alpha_shift", 0.0, -2.0, 2.0),
        Parameter("speed", 3.0, 0.2, 30.0, unit=-1),
        Parameter("centre", 0.0, -3.0, 3.0, unit=1),
    )
    limits = (
        ParameterConstraint("persistence ≤ 1", {"alpha": 1, "alpha_shift": 0.5, "beta": 1}, 1.0),
        ParameterConstraint("omega + omega_shift ≥ 0", {"omega": -1, "omega_shift": -1}),
        ParameterConstraint("alpha + alpha_shift ≥ 0", {"alpha": -1, "alpha_shift": -1}),
    )

    def starts(self, parent: Values) -> list[dict[str, float]]:
        like_gjr = {**parent, "alpha": parent["alpha"] + parent["gamma"], "alpha_shift": -parent["gamma"]}
        return [like_gjr | {"speed": speed} for speed in (2.0, 30.0)]

    def persistence(self, params: Floats) -> float:
        """Return the persistence at high volatility, where the transition is in effect a step."""
        return super().persistence(params) + 0.5 * self.named(params)["alpha_shift"]
