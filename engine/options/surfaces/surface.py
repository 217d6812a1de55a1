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
    """The interface of a chain's fitted smiles, one for each quoted expiry."""

    def variance(self, slot: Ints, log_moneyness: Floats) -> tuple[Floats, Floats, Floats]:
        """Return a quoted expiry's total variance, and its first two derivatives by log moneyness."""


def durrleman(log_moneyness: Floats, variance: Floats, slope: Floats, bend: Floats) -> Floats:
    """Return the denominator of Dupire's formula, which has the sign of the risk-neutral density."""
    lean = 1.0 - 0.5 * log_moneyness * slope / variance
    return lean**2 - 0.25 * slope**2 * (1.0 / variance + 0.25) + 0.5 * bend


@dataclass(frozen=True)
class Surface:
    """One underlying's implied volatility at every strike and expiry, as `fit_surface` returns it.

    Between expiries, total variance is linear in time at fixed log moneyness. Before the first expiry and
    after the last, volatility is that of the nearest. Times are in years of 365 days from the newest quote.

    Attributes:
        chain: The cleaned quotes, with the spot and each expiry's forward. It is not public API.
        smiles: The smile that was fitted to each quoted expiry. It is not public API.

    Example:
        >>> import datetime as dt, polars as pl, engine
        >>> now, rows = dt.datetime(2024, 1, 2), []
        >>> for strike in range(80, 125, 5):
        ...     for right in ("call", "put"):
        ...         mid = engine.price_option(right, 100, strike, 1.0, 0.2, rate=0.05).price
        ...         rows.append((now, now + dt.timedelta(365), strike, right, 0.99 * mid, 1.01 * mid))
        >>> quotes = pl.DataFrame(rows, ["ts", "expiry", "strike", "right", "bid", "ask"], orient="row")
        >>> surface = engine.fit_surface(quotes, rate=0.05)
        >>> print(f"{surface.forward(1.0):.2f} {surface.local_vol(100, 0.5):.2f}")
        105.13 0.20
    """

    chain: Chain
    smiles: Smiles

    @classmethod
    def fit(cls, chain: Chain, method: SurfaceMethod) -> "Surface":
        """Fit a smile to each of the chain's quoted expiries, of which there must be at least one."""
        if method == "svi":
            return cls(chain, fit_svi(chain))
        from engine.options.surfaces.smoothers import fit_smoother  # brings in scipy.interpolate

        return cls(chain, fit_smoother(chain, method))

    @cached_property
    def _years(self) -> Floats:
        return self.chain.terms.years[self.chain.quoted]

    def forward(self, years: ArrayLike) -> Floats:
        """Return the underlying's forward price for any expiry.

        The forward is log-linear in time from the spot through the quoted expiries' forwards, and goes on
        beyond the last at their average carry.

        Args:
            years: The time to expiry in years, as a number or an array. It is not checked: zero or less
                gives the spot, and NaN gives NaN.

        Returns:
            The forward, in the same money as the strikes, with the shape of `years`.

        Raises:
            ValueError: `years` is not numeric.
        """
        years = np.asarray(years, np.float64)
        logs = np.log(self.chain.terms.forward[self.chain.quoted] / self.chain.spot)
        beyond = np.maximum(years - self._years[-1], 0.0) * logs[-1] / self._years[-1]
        return self.chain.spot * np.exp(np.interp(years, np.r_[0.0, self._years], np.r_[0.0, logs]) + beyond)

    def implied_vol(self, strike: ArrayLike, years: ArrayLike) -> Floats:
        """Return the fitted Black-Scholes volatility at any strike and expiry.

        The values are not checked. NaN, a negative strike or a time of zero gives NaN, and a strike of zero
        or a negative time gives nothing meaningful.

        Args:
            strike: The strike, in the same money as the quotes, as a number or an array.
            years: The time to expiry in years, as a number or an array.

        Returns:
            The annualised volatility as a decimal, with the arguments' broadcast shape.

        Raises:
            ValueError: The shapes do not broadcast.
        """
        moneyness, years = np.broadcast_arrays(np.log(np.asarray(strike) / self.forward(years)), years)
        return self.vol_and_slope(years.ravel(), moneyness.ravel())[0].reshape(years.shape)

    def local_vol(self, strike: ArrayLike, years: ArrayLike) -> Floats:
        """Return Dupire's local volatility at any price of the underlying and any time.

        The values are not checked. NaN, a strike that is not positive or a time of zero gives NaN, and a
        negative time gives nothing meaningful.

        Args:
            strike: The underlying's price at that time, in the quotes' money, as a number or an array.
            years: The time from the newest quote in years, as a number or an array.

        Returns:
            The annualised volatility as a decimal, with the arguments' broadcast shape. It is NaN where the
            surface holds an arbitrage.

        Raises:
            ValueError: The shapes do not broadcast.
        """
        moneyness, years = np.broadcast_arrays(np.log(np.asarray(strike) / self.forward(years)), years)
        curve, growth = self._interpolated(years.ravel(), moneyness.ravel())
        return _dupire(growth, durrleman(moneyness.ravel(), *curve)).reshape(years.shape)

    def vol_and_slope(self, years: Floats, log_moneyness: Floats) -> tuple[Floats, Floats]:
        """Return implied volatility, and its derivative by log moneyness."""
        (variance, slope, _), _ = self._interpolated(years, log_moneyness)
        vol = np.sqrt(variance / years)
        return vol, 0.5 * slope / (vol * years)

    def local_vol_at_expiry(self, slot: Ints, log_moneyness: Floats) -> Floats:
        """Return local volatility at a quoted expiry, where it steps, from the expiries on both sides."""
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
        """Return the variance and its derivatives at expiries by their place in `quoted`; place −1 is now."""
        return np.array(self.smiles.variance(self.chain.quoted[place], log_moneyness)) * (place >= 0)

    def _interpolated(self, years: Floats, log_moneyness: Floats) -> tuple[Floats, Floats]:
        """Return the variance with its derivatives by log moneyness, and its derivative by time."""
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
