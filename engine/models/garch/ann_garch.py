"""GARCH plus a layer of logistic units on the shock (Caulet and Péguin-Feissolle 2000).

h' = ω + α·ε² + β·h + Σ φⱼ / (1 + exp(biasⱼ + weightⱼ·ε))
"""

import math

from engine.base.arrays import Floats
from engine.models.distributions import Parameter
from engine.models.garch.family import ParameterConstraint, Values
from engine.models.garch.garch import ALPHA, BETA, OMEGA, GarchExtension
from engine.models.garch.lags import lag_name
from engine.models.garch.lanes import otherwise
from engine.models.garch.sweep import VARIANCE, recursion

MAX_UNITS = 4


@recursion
def _news(params: Floats, shock: float) -> float:
    news = params[0] + params[1] * shock * shock
    for at in range(3, len(params), 3):
        news += params[at] / (1 + math.exp(params[at + 1] + params[at + 2] * shock))
    return news


@recursion
def update(params: Floats, state: Floats, shock: float) -> None:
    sigma = math.sqrt(state[VARIANCE])
    news = otherwise(_news(params, shock), 0.5 * (_news(params, sigma) + _news(params, -sigma)))
    state[VARIANCE] = news + params[2] * state[VARIANCE]


class AnnGarch(GarchExtension):
    """The neural-network GARCH model, `ann-garch`, with `units` logistic units."""

    name = "ann-garch"
    update = update
    linear = False
    limits = (ParameterConstraint("persistence ≤ 1", {"alpha": 1, "beta": 1}, 1.0),)

    def __init__(self, units: int = 1, dist: str = "normal") -> None:
        if not 1 <= units <= MAX_UNITS:
            raise ValueError(f"units must be from 1 to {MAX_UNITS}")
        self.units = units
        self.parameters = (OMEGA, ALPHA, BETA, *(each for unit in range(units) for each in _unit(unit)))
        super().__init__(dist)

    def starts(self, parent: Values) -> list[dict[str, float]]:
        """Return three starts: the first unit responds to falls, then to rises, then all units are off.

        With all units off, the model is its parent.
        """
        asleep = {lag_name("phi", unit + 1): 0.0 for unit in range(self.units)}
        return [{**parent}, {**parent, "weight": -3.0}, {**parent, **asleep}]


def _unit(index: int) -> tuple[Parameter, ...]:
    """Return one unit's parameters. Units start apart: on falls and rises in turn, and ever further out."""
    return (
        Parameter(lag_name("phi", index + 1), 0.05, 0.0, 10.0, unit=2),
        Parameter(lag_name("bias", index + 1), 3.0 + 3 * (index // 2), -20.0, 20.0),
        Parameter(lag_name("weight", index + 1), 3.0 * (-1) ** index, -20.0, 20.0, unit=-1),
    )
