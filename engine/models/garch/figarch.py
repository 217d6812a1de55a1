"""FIGARCH(1, d, 1) (Baillie, Bollerslev and Mikkelsen 1996), as an ARCH of 1,000 lags.

h' = ω/(1 − β) + (1 − (1 − φL)(1 − L)^d / (1 − βL))·ε²
"""

from engine.base.arrays import Floats
from engine.base.jit import kernel
from engine.models.distributions import Parameter
from engine.models.garch.family import GarchFamily, ParameterConstraint
from engine.models.garch.lanes import otherwise
from engine.models.garch.sweep import ANCHOR, OWN, VARIANCE, recursion

TRUNCATION = 1000
# The state holds each lag's weight, then what past returns have contributed to each of the days ahead.
WEIGHTS, AHEAD = OWN, OWN + TRUNCATION


@recursion
def update(params: Floats, state: Floats, shock: float) -> None:
    square = otherwise(shock * shock, state[VARIANCE])
    state[VARIANCE] = params[0] / (1 - params[3]) + state[WEIGHTS] * square + state[AHEAD]
    for lag in range(1, TRUNCATION):
        state[AHEAD + lag - 1] = state[AHEAD + lag] + state[WEIGHTS + lag] * square


@kernel
def _prepare(params: Floats, states: Floats) -> None:
    for lane in range(len(states)):
        phi, d, beta = params[lane, OWN + 1], params[lane, OWN + 2], params[lane, OWN + 3]
        state = states[lane]
        state[WEIGHTS], difference = phi - beta + d, d
        for lag in range(1, TRUNCATION):
            earlier, difference = difference, difference * (lag - d) / (lag + 1)
            state[WEIGHTS + lag] = beta * state[WEIGHTS + lag - 1] + difference - phi * earlier
        for lag in range(TRUNCATION - 1, 0, -1):
            state[AHEAD + lag - 1] = state[AHEAD + lag] + state[WEIGHTS + lag] * state[ANCHOR]


class Figarch(GarchFamily):
    """The fractionally integrated GARCH model, `figarch`, whose variance has long memory."""

    name = "figarch"
    update = update
    state_size = AHEAD + TRUNCATION
    minimum_returns = 500
    parameters = (
        Parameter("omega", 0.03, 1e-9, 10.0, unit=2),
        Parameter("phi", 0.2, 0.0, 0.5),
        Parameter("d", 0.4, 0.0, 1.0),
        Parameter("beta", 0.5, 0.0, 0.999),
    )
    # Enough to keep every weight positive (Bollerslev and Mikkelsen 1996).
    limits = (
        ParameterConstraint("phi ≤ (1 − d)/2", {"phi": 2, "d": 1}, 1.0),
        ParameterConstraint("beta ≤ d + phi", {"beta": 1, "d": -1, "phi": -1}),
    )

    def prepare(self, params: Floats, state: Floats, length: int) -> None:
        _prepare(params, state)

    def persistence(self, params: Floats) -> float:
        """Return 1 if d is above 0, and φ otherwise.

        For any d above 0 the weights sum to 1, so the returns have no finite variance.
        """
        values = self.named(params)
        return 1.0 if values["d"] > 0 else values["phi"]
