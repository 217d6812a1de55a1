"""Integrated GARCH (Engle and Bollerslev 1986): h' = ω + (1 − β)·ε² + β·h.

ω is 0 unless `drift` is set. β is estimated unless `decay` fixes it; RiskMetrics is `decay=0.94`.
"""

from engine.base.arrays import Floats
from engine.models.distributions import Parameter
from engine.models.garch.family import GarchFamily
from engine.models.garch.lanes import otherwise
from engine.models.garch.sweep import VARIANCE, recursion


@recursion
def update(params: Floats, state: Floats, shock: float) -> None:
    omega, beta, variance = params[0], params[1], state[VARIANCE]
    square = otherwise(shock * shock, variance)
    state[VARIANCE] = omega + (1 - beta) * square + beta * variance


class Ewma(GarchFamily):
    """The exponentially weighted moving average of squared returns, `ewma`, or integrated GARCH."""

    name = "ewma"
    update = update

    def __init__(self, decay: float | None = None, drift: bool = False, dist: str = "normal") -> None:
        if decay is not None and not 0 < decay < 1:
            raise ValueError("decay must lie between 0 and 1")
        self.parameters = (
            Parameter("omega", 0.005, 0.0, 10.0, unit=2) if drift else Parameter("omega", 0.0, 0.0, 0.0),
            Parameter("beta", 0.94, 0.01, 1.0) if decay is None else Parameter("beta", decay, decay, decay),
        )
        super().__init__(dist)

    def persistence(self, params: Floats) -> float:
        return 1.0
