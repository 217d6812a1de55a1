"""Two-regime GARCH, freed of path dependence as in Gray (1996).

    hⱼ' = ωⱼ + αⱼ·ε² + βⱼ·h,   h = π·h₁ + (1 − π)·h₂

π is the first regime's probability given the past. With Markov weights it comes from Hamilton's (1989)
filter; with logistic weights, logit π' = odds + odds_return·ε + odds_size·|ε| + odds_memory·π.
"""

import math
from dataclasses import replace

import numpy as np

from engine.base.arrays import Floats, Ints
from engine.models.base import Filters, Mixture
from engine.models.distributions import Parameter
from engine.models.garch.density import DENSITY_TERMS, density_terms, log_density
from engine.models.garch.family import GarchFamily, Values
from engine.models.garch.garch import OMEGA
from engine.models.garch.lanes import otherwise
from engine.models.garch.sweep import LAST_COLUMN, OWN, VARIANCE, recursion

FIRST, SECOND, CHANCE, TERMS = OWN, OWN + 1, OWN + 2, OWN + 3
LOG_DENSITY = TERMS + DENSITY_TERMS
STAY, STAY2, ODDS, IS_MARKOV = 6, 7, 8, 12  # among the model's own parameters
SUREST = 1e-12  # the least chance of either regime


@recursion
def update(params: Floats, state: Floats, shock: float) -> None:
    chance, terms = state[CHANCE], state[TERMS:LOG_DENSITY]
    first = math.log(chance) + log_density(terms, shock, state[FIRST])
    second = math.log(1 - chance) + log_density(terms, shock, state[SECOND])
    state[LOG_DENSITY] = otherwise(max(first, second) + math.log(1 + math.exp(-abs(first - second))), 0.0)

    posterior = otherwise(1 / (1 + math.exp(second - first)), chance)
    markov = posterior * params[STAY] + (1 - posterior) * (1 - params[STAY2])
    size = otherwise(abs(shock), math.sqrt(2 / math.pi * state[VARIANCE]))
    odds = (
        params[ODDS]
        + params[ODDS + 1] * otherwise(shock, 0.0)
        + params[ODDS + 2] * size
        + params[ODDS + 3] * chance
    )
    chance = params[IS_MARKOV] * markov + (1 - params[IS_MARKOV]) / (1 + math.exp(-odds))
    state[CHANCE] = chance = min(max(chance, SUREST), 1 - SUREST)

    square = otherwise(shock * shock, state[VARIANCE])
    state[FIRST] = params[0] + params[1] * square + params[2] * state[VARIANCE]
    state[SECOND] = params[3] + params[4] * square + params[5] * state[VARIANCE]
    state[VARIANCE] = chance * state[FIRST] + (1 - chance) * state[SECOND]


# A regime with no β could shrink onto the days on which the price did not move.
_REGIME = (OMEGA, Parameter("alpha", 0.05, 0.0, 3.0), Parameter("beta", 0.9, 0.05, 5.0))
_WEIGHTS = {
    "markov": (Parameter("stay", 0.95, 0.001, 0.9995), Parameter("stay2", 0.6, 0.001, 0.9995)),
    "logistic": (
        Parameter("odds", 2.0, -10.0, 10.0),
        Parameter("odds_return", 0.0, -5.0, 5.0, unit=-1),
        Parameter("odds_size", 0.0, -5.0, 5.0, unit=-1),
        Parameter("odds_memory", 0.0, -10.0, 10.0),
    ),
}


class MsGarch(GarchFamily):
    """The two-regime switching GARCH model, `ms-garch`, with Markov or logistic `weights`."""

    name = "ms-garch"
    update = update
    parent = "garch"
    linear = False
    mixes = True
    state_size = LOG_DENSITY + 1
    minimum_returns = 500

    def __init__(self, weights: str = "markov", dist: str = "normal") -> None:
        if weights not in _WEIGHTS:
            raise ValueError(f"weights must be {' or '.join(_WEIGHTS)}")
        mixing = [
            each if kind == weights else Parameter(each.name, 0.0, 0.0, 0.0)
            for kind, group in _WEIGHTS.items()
            for each in group
        ]
        second, flag = [replace(each, name=f"{each.name}2") for each in _REGIME], float(weights == "markov")
        self.parameters = (*_REGIME, *second, *mixing, Parameter("is_markov", flag, flag, flag))
        super().__init__(dist)

    def starts(self, parent: Values) -> list[dict[str, float]]:
        """Return two starts: the second regime as brief bursts of high volatility, then as long spells."""

        def apart(calm: float, wild: float, **weights: float) -> dict[str, float]:
            sides = (("", calm), ("2", wild))
            regimes = {x.name + suffix: factor * parent[x.name] for x in _REGIME for suffix, factor in sides}
            return {**parent, **regimes, **weights}

        spells = apart(0.9, 1.0, stay=0.98, stay2=0.97, odds=0.0) | {"omega2": 0.1 + parent["omega"]}
        return [apart(0.75, 3.0), spells]

    def prepare(self, params: Floats, state: Floats, length: int) -> None:
        leave, enter = 1 - params[:, OWN + STAY], 1 - params[:, OWN + STAY2]
        state[:, CHANCE] = enter / (leave + enter)
        state[:, TERMS:LOG_DENSITY] = density_terms(self.errors, self.shape(params), len(params))

    def log_densities(self, params: Floats, returns: Floats, variance: Floats | None = None) -> Floats:
        return self.trace(params, returns, LAST_COLUMN)[0][:, 1:]

    def mixture(self, filters: Filters, rows: Ints) -> Mixture:
        state = filters.state[rows]
        return Mixture(
            np.sqrt(state[:, FIRST:CHANCE]), np.stack([state[:, CHANCE], 1 - state[:, CHANCE]], axis=1)
        )

    def regime_scales(self, state: Floats, uniforms: Floats) -> Floats:
        drawn = np.where(uniforms < state[:, CHANCE], state[:, FIRST], state[:, SECOND])
        return np.sqrt(drawn / state[:, VARIANCE])
