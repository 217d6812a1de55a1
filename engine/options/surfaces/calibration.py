"""Heston's and Merton's parameters from a chain, by robust least squares in implied volatility."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from engine.base.arrays import Floats, Ints
from engine.options.chains.chain import Chain
from engine.options.pricing.black import DAYS_A_YEAR, black_values
from engine.options.pricing.contracts import Contracts
from engine.options.pricing.heston import Heston
from engine.options.pricing.merton import Merton
from engine.options.pricing.pricing_model import by_expiry
from engine.options.settings import CalibratedModel

MODELS: dict[CalibratedModel, type[Heston] | type[Merton]] = {"heston": Heston, "merton": Merton}

_LOWEST = {"heston": (1e-5, 0.01, 1e-5, 0.01, -0.99), "merton": (0.005, 0.0, -1.0, 0.001)}
_HIGHEST = {"heston": (25.0, 50.0, 25.0, 10.0, 0.99), "merton": (5.0, 50.0, 1.0, 1.0)}
_MAX_EXPIRIES, _MAX_STRIKES, _MIN_QUOTES = 8, 13, 8
_SHORTEST, _LONGEST = 6.5 / DAYS_A_YEAR, 3.0
_FURTHEST_STD_DEVS = 2.2
_MAX_EVALUATIONS = 80
_WORST_ERROR = 0.2  # root mean square, as a share of the mean volatility


class Calibration(NamedTuple):
    """The outcome of one calibration: the model, a description of its fit, and the number of quotes."""

    model: Heston | Merton | None  # None if it must not be used
    reason: str
    quotes: int


@dataclass(frozen=True)
class CalibrationJob:
    """A job for a refit worker: calibrate Heston's or Merton's model to a sample of a chain's quotes."""

    name: CalibratedModel
    targets: Floats  # rows of years, log moneyness and implied volatility

    @classmethod
    def of(cls, name: CalibratedModel, chain: Chain) -> "CalibrationJob":
        """Build the job from a chain.

        Quotes are taken evenly over strikes and the root of time, so that weekly expiries do not dominate.
        """
        years, points = chain.terms.years, chain.points
        slots = chain.quoted[(years[chain.quoted] >= _SHORTEST) & (years[chain.quoted] <= _LONGEST)]
        slots = slots if len(slots) else chain.quoted
        position = points.log_moneyness / (points.vol * np.sqrt(years[points.slot]))
        chosen = []
        for slot in slots[_spread_out(np.sqrt(years[slots]), _MAX_EXPIRIES)]:
            own = np.flatnonzero((points.slot == slot) & (np.abs(position) <= _FURTHEST_STD_DEVS))
            chosen.append(own[_spread_out(position[own], _MAX_STRIKES)])
        rows = np.concatenate(chosen)
        return cls(name, np.stack([years[points.slot[rows]], points.log_moneyness[rows], points.vol[rows]]))

    def run(self) -> Calibration:
        from scipy.optimize import least_squares

        years, moneyness, vol = self.targets
        if len(vol) < _MIN_QUOTES or (self.name == "heston" and years.min() == years.max()):
            return Calibration(None, "too few quotes or expiries", len(vol))
        contracts = Contracts(np.ones(len(vol)), np.exp(moneyness), years, moneyness >= 0, 0 * vol, 0 * vol)
        price, _, vega = black_values(1.0, contracts.strike, vol * np.sqrt(years), contracts.is_call)
        kind, bounds = MODELS[self.name], (_LOWEST[self.name], _HIGHEST[self.name])

        def errors(params: Floats) -> Floats:
            return (by_expiry(kind(*params).values, contracts)[0] - price) / (
                vega * np.sqrt(years) * vol.mean()
            )

        start = np.clip(self._start(), *bounds)
        fit = least_squares(
            errors,
            start,
            bounds=bounds,
            x_scale="jac",
            loss="soft_l1",
            f_scale=0.05,
            ftol=1e-5,
            max_nfev=_MAX_EVALUATIONS,
        )
        error = math.sqrt(np.mean(fit.fun**2))
        words = f"an error of {100 * error * vol.mean():.2f} volatility points"
        if not fit.success:
            return Calibration(None, f"not converged, at {words}", len(vol))
        if not error < _WORST_ERROR:
            return Calibration(None, f"a poor fit, with {words}", len(vol))
        return Calibration(kind(*fit.x.tolist()), f"converged, with {words}", len(vol))

    def _start(self) -> tuple[float, ...]:
        years, moneyness, vol = self.targets
        near, far = (float(np.median(vol[years == end])) for end in (years.min(), years.max()))
        lean = 1.0 if np.sum((moneyness - moneyness.mean()) * vol) > 0 else -1.0
        if self.name == "heston":
            return near**2, 2.0, far**2, 3.0 * far, 0.5 * lean
        return 0.8 * near, 1.0, 0.4 * lean * far, 0.4 * far


def _spread_out(values: Floats, most: int) -> Ints:
    """Return the indices of the values nearest to an even grid of `most` points over their range."""
    if len(values) <= most:
        return np.arange(len(values))
    return np.unique(np.abs(values - np.linspace(values.min(), values.max(), most)[:, None]).argmin(axis=1))
