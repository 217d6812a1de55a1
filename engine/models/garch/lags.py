"""Models with any number of lags: `p` of the variance and `q` of the shock, as in Bollerslev (1986).

After `omega` the parameters come as (alpha, gamma, beta) for each lag. Instead of past shocks, the
state holds what they have already contributed to each of the days ahead.
"""

from collections.abc import Sequence
from dataclasses import replace

from engine.base.arrays import Floats
from engine.models.distributions import Parameter
from engine.models.garch.family import GarchFamily, Values
from engine.models.garch.sweep import OWN, recursion

MAX_LAGS = 30


def lag_name(name: str, lag: int) -> str:
    return name if lag == 1 else f"{name}{lag}"


class Lagged(GarchFamily):
    """A GARCH-family model with `p` lags of the variance and `q` lags of the shock.

    A subclass gives `omega`, the first lag's `terms` and any `extra` parameters to follow the lags.
    """

    omega: Parameter
    terms: tuple[Parameter, Parameter, Parameter]
    extra: Sequence[Parameter] = ()

    def __init__(self, p: int = 1, q: int = 1, dist: str = "normal") -> None:
        if not (0 <= p <= MAX_LAGS and 1 <= q <= MAX_LAGS):
            raise ValueError(f"p must be from 0 to {MAX_LAGS}, and q from 1 to {MAX_LAGS}")
        self.p, self.q, self.lags = p, q, max(p, q)
        self.state_size = OWN + self.lags - 1
        lagged = [
            _at_lag(term, lag, order)
            for lag in range(1, self.lags + 1)
            for term, order in zip(self.terms, (q, q, p), strict=True)
        ]
        self.parameters = (self.omega, *lagged, *self.extra)
        self.parent = self.name if p and self.lags > 1 else ""
        super().__init__(dist)

    def starts(self, parent: Values) -> list[dict[str, float]]:
        """Return the usual start and, for a model with a parent, the parent's one-lag fit.

        So the search cannot end below the fit with one lag.
        """
        return [{}, {**self.weights(alpha=0, gamma=0, beta=0), **parent}] if parent else [{}]

    def weights(self, **by_term: float) -> dict[str, float]:
        """Return weights by parameter name, giving each term in `by_term` the same weight at every lag."""
        return {lag_name(name, lag + 1): x for name, x in by_term.items() for lag in range(self.lags)}

    def total(self, params: Floats, **by_term: float) -> float:
        """Return the sum of the terms in `by_term` over every lag, each times its weight."""
        values = self.named(params)
        return sum(weight * values[name] for name, weight in self.weights(**by_term).items())


def _at_lag(term: Parameter, lag: int, order: int) -> Parameter:
    name = lag_name(term.name, lag)
    if lag > order:
        return Parameter(name, 0.0, 0.0, 0.0)
    return replace(term, name=name, start=term.start / order)


@recursion
def over_lags(params: Floats, state: Floats, size: float, lean: float, level: float) -> float:
    """Return ω + Σ (α·size + γ·lean + β·level) over the lags, given today's three values.

    Today's contributions to later days are added to `state`.
    """
    following = params[0] + params[1] * size + params[2] * lean + params[3] * level
    later = len(state) - OWN
    if later:
        following += state[OWN]
        for ahead in range(later):
            at = 4 + 3 * ahead
            carried = state[OWN + ahead + 1] if ahead + 1 < later else 0.0
            state[OWN + ahead] = carried + params[at] * size + params[at + 1] * lean + params[at + 2] * level
    return following
