"""Asymmetric power ARCH (Ding, Granger and Engle 1993): σ'^δ = ω + α·(|ε| − γ·ε)^δ + β·σ^δ."""

import numpy as np

from engine.base.arrays import Floats
from engine.models.distributions import Parameter, normal_size_moment
from engine.models.garch.family import CONVERTED, GarchFamily, Values
from engine.models.garch.lanes import otherwise
from engine.models.garch.sweep import ANCHOR, MU, OWN, VARIANCE, recursion

MEAN_NEWS, NEXT_NEWS = OWN, OWN + 1  # E(|z| − γ·z)^δ under normal errors, and that times σ^δ
GAMMA, DELTA, INITIAL_NEWS = OWN + 2, OWN + 4, OWN + 5


@recursion
def update(params: Floats, state: Floats, shock: float) -> None:
    omega, alpha, gamma, beta, delta = params[0], params[1], params[2], params[3], params[4]
    news = otherwise((abs(shock) - gamma * shock) ** delta, state[NEXT_NEWS])
    level = omega + alpha * news + beta * state[VARIANCE] ** (0.5 * delta)
    state[VARIANCE], state[NEXT_NEWS] = level ** (2 / delta), state[MEAN_NEWS] * level


class Aparch(GarchFamily):
    """The asymmetric power ARCH model, `aparch`."""

    name = "aparch"
    update = update
    linear = False
    sampled = ("initial_news",)
    state_size = OWN + 2
    parameters = (
        Parameter("omega", 0.02, 1e-9, 10.0, unit=CONVERTED),
        Parameter("alpha", 0.07, 0.0, 1.0),
        Parameter("gamma", 0.4, -0.9995, 0.9995),
        Parameter("beta", 0.92, 0.0, 1.0),
        Parameter("delta", 1.3, 0.2, 4.0),
        Parameter("initial_news", 0.0, 0.0, 0.0),
    )

    def read_sample(self, params: Floats, returns: Floats) -> None:
        """Set the news before the first day to the sample's mean, as in the benchmark of Laurent (2004)."""
        shocks = returns[np.isfinite(returns)] - params[:, MU, None]
        news = np.abs(np.abs(shocks) - params[:, GAMMA, None] * shocks) ** params[:, DELTA, None]
        params[:, INITIAL_NEWS] = news.mean(axis=1)

    def prepare(self, params: Floats, state: Floats, length: int) -> None:
        gamma, delta, given = params[:, GAMMA], params[:, DELTA], params[:, INITIAL_NEWS]
        state[:, MEAN_NEWS] = (
            0.5 * (abs(1 - gamma) ** delta + abs(1 + gamma) ** delta) * normal_size_moment(delta)
        )
        state[:, NEXT_NEWS] = np.where(
            given > 0, given, state[:, MEAN_NEWS] * state[:, ANCHOR] ** (delta / 2)
        )

    def rescaled(self, values: Values, scale: float) -> dict[str, float]:
        powered = {name: values[name] * scale ** values["delta"] for name in ("omega", "initial_news")}
        return super().rescaled(values, scale) | powered

    def persistence(self, params: Floats) -> float:
        """Return the persistence of σ^δ."""
        values, z = self.named(params), self.typical_errors(params)
        return (
            values["alpha"] * float(np.mean((np.abs(z) - values["gamma"] * z) ** values["delta"]))
            + values["beta"]
        )
