"""The fitted surface: implied volatility, its slope, and Dupire's local volatility."""

from dataclasses import dataclass
from functools import cached_property
from typing import Protocol

import numpy as np
from numpy.typing import ArrayLike

from engine.base.arrays import Floats, Ints
from engine.options.chains.chain import Chain
from engine.options.pricing.black import DAYS_A_YEAR
from engine.options.settings import SurfaceMethod
from engine.options.surfaces.svi_surface import fit_svi

_SAME_DATE = 0.75 / DAYS_A_YEAR  # the morning's and the afternoon's expiry are too close to difference


class Smiles(Protocol):
    def variance(self, slot: Ints, log_moneyness: Floats) -> tuple[Floats, Floats, Floats]:
        """A quoted expiry's total variance, and its first two derivatives by log moneyness."""


def durrleman(log_moneyness: Floats, variance: Floats, slope: Floats, bend: Floats) -> Floats:
    """The denominator of Dupire's formula. It has the sign of the risk-neutral density."""
    lean = 1.0 - 0.5 * log_moneyness * slope / variance
    return lean**2 - 0.25 * slope**2 * (1.0 / variance + 0.25) + 0.5 * bend


@dataclass(frozen=True)
class Surface:
    """Between expiries, total variance is linear in time at fixed log moneyness.

    Before the first expiry and after the last, volatility is that of the nearest.
    """

    chain: Chain
    smiles: Smiles

    @classmethod
    def fit(cls, chain: Chain, method: SurfaceMethod) -> "Surface":
        """The chain must have a quoted expiry."""
        if method == "svi":
            return cls(chain, fit_svi(chain))
        from engine.options.surfaces.smoothers import fit_smoother  # brings in scipy.interpolate

        return cls(chain, fit_smoother(chain, method))

    @cached_property
    def _years(self) -> Floats:
        return self.chain.terms.years[self.chain.quoted]

    def forward(self, years: ArrayLike) -> Floats:
        """Log-linear from the spot through the expiries' forwards, and on at their average carry."""
        years = np.asarray(years, np.float64)
        logs = np.log(self.chain.terms.forward[self.chain.quoted] / self.chain.spot)
        beyond = np.maximum(years - self._years[-1], 0.0) * logs[-1] / self._years[-1]
        return self.chain.spot * np.exp(np.interp(years, np.r_[0.0, self._years], np.r_[0.0, logs]) + beyond)

    def implied_vol(self, strike: ArrayLike, years: ArrayLike) -> Floats:
        moneyness, years = np.broadcast_arrays(np.log(np.asarray(strike) / self.forward(years)), years)
        return self.vol_and_slope(years.ravel(), moneyness.ravel())[0].reshape(years.shape)

    def local_vol(self, strike: ArrayLike, years: ArrayLike) -> Floats:
        """NaN where the surface holds an arbitrage."""
        moneyness, years = np.broadcast_arrays(np.log(np.asarray(strike) / self.forward(years)), years)
        curve, growth = self._interpolated(years.ravel(), moneyness.ravel())
        return _dupire(growth, durrleman(moneyness.ravel(), *curve)).reshape(years.shape)

    def vol_and_slope(self, years: Floats, log_moneyness: Floats) -> tuple[Floats, Floats]:
        """Implied volatility, and its derivative by log moneyness."""
        (variance, slope, _), _ = self._interpolated(years, log_moneyness)
        vol = np.sqrt(variance / years)
        return vol, 0.5 * slope / (vol * years)

    def local_vol_at_expiry(self, slot: Ints, log_moneyness: Floats) -> Floats:
        """Local volatility steps at each expiry. This is its value there from the expiries on both sides."""
        times, years = self._years, self.chain.terms.years[slot]
        earlier, later = times.searchsorted(years - _SAME_DATE) - 1, times.searchsorted(years + _SAME_DATE)
        has_later, later = later < len(times), np.minimum(later, len(times) - 1)
        curve = self.smiles.variance(slot, log_moneyness)
        before, after = (self._smile(place, log_moneyness)[0] for place in (earlier, later))
        back = years - np.where(earlier >= 0, times[earlier], 0.0)
        ahead = np.where(has_later, times[later] - years, 1.0)
        growth, next_growth = (curve[0] - before) / back, (after - curve[0]) / ahead
        growth += has_later * (next_growth - growth) * back / (back + ahead)
        return _dupire(growth, durrleman(log_moneyness, *curve))

    def _smile(self, place: Ints, log_moneyness: Floats) -> Floats:
        """The variance and its derivatives at quoted expiries by their place; place −1 is now."""
        return np.array(self.smiles.variance(self.chain.quoted[place], log_moneyness)) * (place >= 0)

    def _interpolated(self, years: Floats, log_moneyness: Floats) -> tuple[Floats, Floats]:
        """The variance with its derivatives by log moneyness, and its derivative by time."""
        times = self._years
        later = np.minimum(times.searchsorted(years), len(times) - 1)
        earlier = np.where(years > times[-1], -1, later - 1)
        start = np.where(earlier >= 0, times[earlier], 0.0)
        before = self._smile(earlier, log_moneyness)
        growth = (self._smile(later, log_moneyness) - before) / (times[later] - start)
        return before + growth * (years - start), growth[0]


def _dupire(growth: Floats, density: Floats) -> Floats:
    sound = (growth > 0) & (density > 0)
    return np.sqrt(np.where(sound, growth, np.nan) / np.where(sound, density, 1.0))
