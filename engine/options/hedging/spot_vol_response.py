"""How the implied volatility of a fixed strike moves with the underlying, learned by a Kalman filter.

With slopes by log strike, `skew` the expiry's at the money and `slope` the strike's own,

    Δσ(K, T) = (β₁ · skew / (1 + T) + β₂ · (slope − skew) − β₃ · 0.2 / √T) · Δlog F + noise.

β = 0 is the Black-Scholes delta. Where volatility is a diffusion, as in Heston's model, β₁ is near 1
(Bergomi's skew stickiness ratio, less one). β₃ is Hull and White's (2017) term, which needs no skew.

Options move together, so two successive surfaces count as one observation, not as hundreds, and a large
surprise counts for less. The filter is in information form, with old evidence discounted, so the same
evidence can update three priors. Their posterior odds decide how far to leave Black-Scholes.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from engine.base.arrays import Floats, Ints
from engine.base.clock import DAY
from engine.base.state import State
from engine.options.pricing.black import DAYS_A_YEAR, YEAR
from engine.options.surfaces.surface import Surface

_PROBES = np.array([-1.3, -0.65, 0.0, 0.65, 1.3])  # in at-the-money standard deviations
_SHORTEST, _LONGEST = 7 / DAYS_A_YEAR, 0.5  # expiries outside count for less
_LONGEST_GAP = 7 * DAY
_MEMORY = YEAR
_DEGREES_OF_FREEDOM = 4.0  # of the noise, as Student's t
_MIN_NOISE = 0.1**2  # as the variance a year of log volatility
_MIN_OBSERVATIONS = 5

# Strikes keep their volatilities; volatility is a diffusion; or anything else.
_PRIOR_ODDS = np.array([0.7, 0.25, 0.05])
_PRIOR_MEANS = np.array([[0.0, 0.0, 0.0], [1.0, 0.0, 0.0], [0.0, 0.0, 0.0]])
_PRIOR_PRECISIONS = np.array([[0.03, 0.03, 0.03], [0.2, 0.5, 0.05], [1.0, 0.5, 0.5]]) ** -2.0


def features(surface: Surface, years: Floats, slope: Floats) -> Floats:
    """Return the term that each β multiplies, with shape [β, contract]."""
    skew = surface.vol_and_slope(years, np.zeros(len(years)))[1]
    return np.stack([skew / (1.0 + years), slope - skew, -0.2 / np.sqrt(np.maximum(years, _SHORTEST))])


class Probes(NamedTuple):
    """A few fixed strikes of each expiry, at which the next surface is compared with this one.

    Snapshots store its fields by name.
    """

    expiry: Ints
    forward: Floats
    strike: Floats
    vol: Floats
    features: Floats
    weight: Floats  # in proportion to vega, so that the filter minimises hedging error

    @classmethod
    def of(cls, surface: Surface) -> "Probes":
        chain = surface.chain
        slot = chain.quoted.repeat(len(_PROBES))
        years, forward = chain.terms.years[slot], chain.terms.forward[slot]
        wanted = np.tile(_PROBES, len(chain.quoted)) * chain.atm_vol[slot] * np.sqrt(years)
        moneyness = chain.within_points(slot, wanted)
        vol, slope = surface.vol_and_slope(years, moneyness)
        vega = np.exp(-0.5 * moneyness**2 / (vol**2 * years)) * np.sqrt(np.minimum(years, _LONGEST))
        weight = vega * np.minimum(years / _SHORTEST, 1.0) * np.minimum(_LONGEST / years, 1.0)
        strike = forward * np.exp(moneyness)
        return cls(chain.terms.expiry[slot], forward, strike, vol, features(surface, years, slope), weight)


@dataclass
class SpotResponse:
    """The Kalman filter that learns how one underlying's implied volatilities move with its price.

    The sums are discounted, and leave out the noise's variance, which is estimated beside them. Snapshots
    store its fields by name.
    """

    information: Floats = field(default_factory=lambda: np.zeros((3, 3)))
    score: Floats = field(default_factory=lambda: np.zeros(3))
    squares: float = 0.0
    observations: float = 0.0
    mean: Floats = field(default_factory=lambda: np.zeros(3))
    believed: Floats = field(default_factory=lambda: np.zeros(3))  # the β that hedges use
    probes: Probes | None = None
    probed_ts: int = 0

    def vol_by_log_spot(self, surface: Surface, years: Floats, slope: Floats) -> Floats:
        """Return the expected change in each contract's implied volatility per unit of log spot."""
        return (self.believed[:, None] * features(surface, years, slope)).sum(axis=0)

    def observe(self, surface: Surface, ts: int) -> None:
        """Learn from the change since the last surface, if that is recent, and keep this one's probes."""
        elapsed = ts - self.probed_ts
        if self.probes is not None and 0 < elapsed <= _LONGEST_GAP:
            self._compare(self.probes, surface, elapsed)
        self.probes, self.probed_ts = Probes.of(surface), ts

    def _compare(self, probes: Probes, surface: Surface, elapsed: int) -> None:
        chain = surface.chain
        slot = chain.quoted[chain.terms.expiry[chain.quoted[:-1]].searchsorted(probes.expiry)]
        years, forward = chain.terms.years[slot], chain.terms.forward[slot]
        move = np.log(forward / probes.forward)
        weight = probes.weight * (chain.terms.expiry[slot] == probes.expiry) * (move != 0)
        # The noise grows with volatility and with time, though a weekend is worth no more than a day.
        if (scale := np.sqrt(((weight * probes.vol) ** 2).sum() * min(elapsed, DAY) / YEAR)) > 0:
            change = surface.vol_and_slope(years, np.log(probes.strike / forward))[0] - probes.vol
            weight = weight / scale
            self._update(probes.features * move * weight, change * weight, float(np.exp(-elapsed / _MEMORY)))

    def _update(self, regressors: Floats, changes: Floats, discount: float) -> None:
        square = float(((changes - (self.mean[:, None] * regressors).sum(axis=0)) ** 2).sum())
        trust = 1.0
        if self.observations > _MIN_OBSERVATIONS - 2:
            trust = (_DEGREES_OF_FREEDOM + 1.0) / (_DEGREES_OF_FREEDOM + square / self._noise)
        self.information = discount * self.information + trust * np.einsum(
            "ip,jp->ij", regressors, regressors
        )
        self.score = discount * self.score + trust * (regressors * changes).sum(axis=1)
        self.squares = discount * self.squares + trust * square
        self.observations = discount * self.observations + 1.0
        self._weigh_priors()

    @property
    def _noise(self) -> float:
        return max(self.squares / self.observations, _MIN_NOISE)

    def _weigh_priors(self) -> None:
        precisions = _PRIOR_PRECISIONS[:, None] * np.eye(3) + self.information / self._noise
        scores = _PRIOR_PRECISIONS * _PRIOR_MEANS + self.score / self._noise
        means = np.linalg.solve(precisions, scores[..., None])[..., 0]
        fit = scores * means - _PRIOR_PRECISIONS * _PRIOR_MEANS**2 + np.log(_PRIOR_PRECISIONS)
        evidence = 0.5 * (fit.sum(axis=1) - np.linalg.slogdet(precisions)[1])
        odds = _PRIOR_ODDS * np.exp(evidence - evidence.max())
        self.mean = np.average(means, axis=0, weights=odds)
        if self.observations > _MIN_OBSERVATIONS - 1:
            # Squared odds: a hedge follows the likelier story, and not a remote one in proportion.
            self.believed = np.average(means, axis=0, weights=odds**2)

    def snapshot(self) -> State:
        return vars(self) | {"probes": None if self.probes is None else self.probes._asdict()}

    @classmethod
    def restored(cls, state: State) -> "SpotResponse":
        return replace(cls(**state), probes=None if state["probes"] is None else Probes(**state["probes"]))
