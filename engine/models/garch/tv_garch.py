"""Time-varying GARCH (Amado and Teräsvirta 2008): the coefficients move once, smoothly, through the sample.

    h' = (ω + ω_shift·G) + (α + α_shift·G)·ε² + (β + β_shift·G)·h
    G = 1 / (1 + exp(−speed·(t/span − centre)))

`span` is the length of the sample that was fitted. A series of another length is taken to end where
that sample did if it is shorter, and to begin with it if it is longer.
"""

import math

import numpy as np

from engine.base.arrays import Floats
from engine.models.distributions import Parameter
from engine.models.garch.family import ParameterConstraint, Values
from engine.models.garch.garch import ALPHA, BETA, OMEGA, GarchExtension
from engine.models.garch.lanes import otherwise
from engine.models.garch.sweep import OWN, VARIANCE, recursion

DAY = OWN
SPAN = 8  # among the model's own parameters


@recursion
def update(params: Floats, state: Floats, shock: float) -> None:
    state[DAY] += 1.0
    moved = 1 / (1 + math.exp(params[6] * (params[7] - state[DAY] / params[SPAN])))
    omega = params[0] + params[3] * moved
    alpha = params[1] + params[4] * moved
    beta = params[2] + params[5] * moved
    state[VARIANCE] = omega + alpha * otherwise(shock * shock, state[VARIANCE]) + beta * state[VARIANCE]


class TvGarch(GarchExtension):
    """The time-varying GARCH model, `tv-garch`."""

    name = "tv-garch"
    update = update
    state_size = OWN + 1
    sampled = ("span",)
    minimum_returns = 500
    parameters = (
        *(OMEGA, ALPHA, BETA),
        Parameter("omega_shift", 0.0, -10.0, 10.0, unit=2),
        Parameter("alpha_shift", 0.0, -1.0, 1.0),
        Parameter("beta_shift", 0.0, -1.0, 1.0),
        Parameter("speed", 20.0, 5.0, 200.0),
        Parameter("centre", 0.5, 0.1, 0.9),
        Parameter("span", 1.0, 1.0, 1.0),
    )
    limits = (
        ParameterConstraint("early persistence ≤ 1", {"alpha": 1, "beta": 1}, 1.0),
        ParameterConstraint(
            "late persistence ≤ 1", dict.fromkeys(("alpha", "beta", "alpha_shift", "beta_shift"), 1), 1.0
        ),
        *(
            ParameterConstraint(f"{x} + {x}_shift ≥ 0", {x: -1, f"{x}_shift": -1})
            for x in ("omega", "alpha", "beta")
        ),
    )

    def starts(self, parent: Values) -> list[dict[str, float]]:
        return [{**parent, "centre": centre} for centre in (0.5, 0.25, 0.75)]

    def read_sample(self, params: Floats, returns: Floats) -> None:
        params[:, OWN + SPAN] = len(returns)

    def prepare(self, params: Floats, state: Floats, length: int) -> None:
        state[:, DAY] = np.maximum(params[:, OWN + SPAN] - length, 0)

    def check_params(self, params: Floats) -> str:
        return super().check_params(params) or "span is under 1" * bool(params[OWN + SPAN] < 1)

    def persistence(self, params: Floats) -> float:
        """Return the persistence after the transition."""
        values = self.named(params)
        return super().persistence(params) + values["alpha_shift"] + values["beta_shift"]
