"""Volatility-switching GARCH (Fornari and Mele 1997): every coefficient depends on s = sign(ε).

h' = ω + ψ₀·s + (α + ψ₁·s)·ε² + (β + ψ₂·s)·h
"""

from engine.base.arrays import Floats
from engine.models.distributions import Parameter
from engine.models.garch.family import ParameterConstraint
from engine.models.garch.garch import ALPHA, BETA, OMEGA, GarchExtension
from engine.models.garch.lanes import otherwise
from engine.models.garch.sweep import VARIANCE, recursion


@recursion
def update(params: Floats, state: Floats, shock: float) -> None:
    variance = state[VARIANCE]
    square, sign = otherwise(shock * shock, variance), otherwise(shock / abs(shock), 0.0)
    symmetric = params[0] + params[1] * square + params[2] * variance
    state[VARIANCE] = symmetric + sign * (params[3] + params[4] * square + params[5] * variance)


class VsGarch(GarchExtension):
    """The volatility-switching GARCH model, `vs-garch`."""

    name = "vs-garch"
    update = update
    fits_mean = False  # the likelihood jumps wherever the mean passes a return
    parameters = (
        *(OMEGA, ALPHA, BETA),
        Parameter("psi0", 0.0, -10.0, 10.0, unit=2),
        Parameter("psi1", 0.0, -1.0, 1.0),
        Parameter("psi2", 0.0, -1.0, 1.0),
    )
    limits = (
        ParameterConstraint("persistence ≤ 1", {"alpha": 1, "beta": 1}, 1.0),
        *(
            ParameterConstraint(f"|{psi}| ≤ {base}", {psi: side, base: -1})
            for psi, base in (("psi0", "omega"), ("psi1", "alpha"), ("psi2", "beta"))
            for side in (-1, 1)
        ),
    )

    def __init__(self, dist: str = "normal") -> None:
        super().__init__(dist)
        self.linear = dist != "skew-t"  # with skewed errors the sign's terms do not average out
