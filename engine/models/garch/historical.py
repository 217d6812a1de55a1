"""The unconditional baseline: h = ω on every day, so that residual quantiles are the sample's own."""

from engine.base.arrays import Floats
from engine.models.distributions import Parameter
from engine.models.garch.family import GarchFamily
from engine.models.garch.sweep import VARIANCE, recursion


@recursion
def update(params: Floats, state: Floats, shock: float) -> None:
    state[VARIANCE] = params[0]


class Historical(GarchFamily):
    """The constant-variance model, `historical`, which gives plain historical simulation."""

    name = "historical"
    update = update
    conditional = False
    parameters = (Parameter("omega", 1.0, 1e-6, 100.0, unit=2),)

    def persistence(self, params: Floats) -> float:
        return 0.0
