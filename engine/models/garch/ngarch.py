"""Engle's (1990) nonlinear GARCH, in which a shock of γ adds least: h' = ω + α·(ε − γ)² + β·h."""

from engine.base.arrays import Floats
from engine.models.distributions import Parameter
from engine.models.garch.family import ParameterConstraint
from engine.models.garch.garch import ALPHA, BETA, OMEGA, GarchExtension
from engine.models.garch.lanes import otherwise
from engine.models.garch.sweep import VARIANCE, recursion


@recursion
def update(params: Floats, state: Floats, shock: float) -> None:
    omega, alpha, beta, gamma, variance = params[0], params[1], params[2], params[3], state[VARIANCE]
    news = otherwise((shock - gamma) * (shock - gamma), variance + gamma * gamma)
    state[VARIANCE] = omega + alpha * news + beta * variance


class Ngarch(GarchExtension):
    """The nonlinear GARCH model, `ngarch`."""

    name = "ngarch"
    update = update
    parameters = (OMEGA, ALPHA, BETA, Parameter("gamma", 0.0, -5.0, 5.0, unit=1))
    limits = (ParameterConstraint("persistence ≤ 1", {"alpha": 1, "beta": 1}, 1.0),)
