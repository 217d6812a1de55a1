"""Option prices from the simulated paths of a fitted daily model: Hull-White mixing, and Duan's GARCH."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Literal, NamedTuple

import numpy as np

from engine.base.arrays import Bools, Floats
from engine.base.errors import InputError
from engine.models.base import Filters, Model
from engine.options.pricing.pricing_model import mixture_values

Method = Literal["hull-white", "duan"]
FAMILIES: dict[Method, str] = {"hull-white": "sv", "duan": "garch"}

_MIN_DAYS = 1e-3
_HIGHEST_DAILY_STD_DEV = 1.0  # keeps an exploding path finite


class FilteredModel(NamedTuple):
    """A model of daily log returns as decimals, and the row of its filters that holds today's state."""

    model: Model
    filters: Filters
    row: int


@dataclass(frozen=True)
class SimulatedModel:
    """A pricing model made of the simulated paths of a daily model, as `path_model` returns it.

    Without `shocks` it is Hull and White's (1987): given its volatility's path, the price is log-normal.
    With them it is Duan's (1995): each day's log return is σz − σ²/2. The last whole day is in closed form,
    which gives the price a gamma, and the paths are rescaled to a mean of exactly the forward (Duan and
    Simonato 1998).

    Pass it to `price_option`, which raises InputError for an option that expires after the paths end.

    Attributes:
        std_devs: The standard deviation of each day's log return, as a decimal, with shape [day, path].
        shocks: Duan's standard normal shocks z, with shape [day, path]; None in Hull and White's model.
        trading_days: A function from years to the number of trading days in them.

    Example:
        >>> import numpy as np, engine
        >>> returns = np.repeat([0.01, 0.02] * 5, 200) * np.random.default_rng(1).standard_normal(2000)
        >>> duan = engine.path_model(engine.fit(returns, "garch").result, returns, years=0.1)
        >>> round(duan.vol, 2)  # today's volatility, annualised
        0.24
    """

    std_devs: Floats
    shocks: Floats | None
    trading_days: Callable[[float], float]

    @property
    def vol(self) -> float:
        return math.sqrt(np.mean(self.std_devs[0] ** 2) * self.trading_days(1.0))

    def with_vol(self, vol: float) -> "SimulatedModel":
        return replace(self, std_devs=self.std_devs * (vol / self.vol))

    def values(self, moneyness: Floats, years: float, is_call: Bools) -> Floats:
        forwards, variance, _ = self._at_expiry(years)
        return mixture_values(
            moneyness, is_call, np.full(len(forwards), 1 / len(forwards)), forwards, np.sqrt(variance)
        )

    def price_by_years(self, moneyness: Floats, years: float, is_call: Bools) -> Floats:
        """Return the price's derivative by the years to expiry.

        It is half of each path's gamma times its variance at expiry, as a difference would be mostly noise.
        """
        forwards, variance, last_day = self._at_expiry(years)
        weights = 0.5 * last_day * self.trading_days(1.0) / len(forwards)
        return mixture_values(moneyness, is_call, weights, forwards, np.sqrt(variance))[2]

    def _at_expiry(self, years: float) -> tuple[Floats, Floats, Floats]:
        """Return each path's mean and variance of what is left to integrate, and its last day's variance."""
        days = max(self.trading_days(years), _MIN_DAYS)
        if (whole := int(days)) >= len(self.std_devs):
            raise InputError("the option expires after the simulated paths end")
        drawn = 0 if self.shocks is None else max(whole - 1, 0)
        passed, left, last_day = (
            self.std_devs[:drawn],
            self.std_devs[drawn:whole],
            self.std_devs[whole] ** 2,
        )
        forwards = np.ones(len(last_day))
        if self.shocks is not None:
            forwards = np.exp(np.einsum("dp,dp->p", passed, self.shocks[:drawn] - 0.5 * passed)) + 1e-300
        return (
            forwards / forwards.mean(),
            np.einsum("dp,dp->p", left, left) + (days - whole) * last_day,
            last_day,
        )


def simulated_model(
    source: FilteredModel,
    trading_days: Callable[[float], float],
    years: float,
    draws: tuple[np.uint64, int],
    risk_premium: float = 0.0,
) -> SimulatedModel:
    """Simulate paths out to `years`: by Hull-White for an SV model, and by Duan for a GARCH model.

    `draws` is the paths' random key and their number. Under Duan's pricing measure the variance responds to
    each shock less `risk_premium`, the daily excess return per unit of volatility.
    """
    (key, paths), model = draws, source.model
    days = math.ceil(trading_days(years)) + 2
    half = np.random.Generator(np.random.Philox(int(key))).standard_normal((days, paths // 2))
    shocks = np.concatenate([half, -half], axis=1)
    is_garch = model.family == FAMILIES["duan"]
    driving = shocks - risk_premium if is_garch else shocks
    returns = model.simulate(source.filters, source.row, driving, key ^ np.uint64(1))
    returns -= model.mean(source.filters.params[source.row])
    std_devs = np.fmin(np.abs(returns / driving), _HIGHEST_DAILY_STD_DEV)
    return SimulatedModel(std_devs, shocks if is_garch else None, trading_days)
