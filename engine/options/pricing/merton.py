"""Merton's (1976) jump diffusion: a Poisson mixture of Black prices."""

import math
from dataclasses import dataclass, replace

import numpy as np

from engine.base.arrays import Bools, Floats
from engine.base.errors import InputError
from engine.options.pricing.pricing_model import differenced_by_years, mixture_values


@dataclass(frozen=True)
class Merton:
    """Merton's (1976) jump diffusion, which prices European options in `price_option`.

    Snapshots and `params` records store its fields by name.

    Attributes:
        vol: The annualised volatility between jumps, as a decimal: 0.2 for 20%.
        intensity: The expected number of jumps a year, from 0 to 1000.
        jump_mean: The mean of a jump, which is normal in the log price, from -2 to 2.
        jump_vol: The standard deviation of a jump in the log price, from 0 to 2.

    Raises:
        InputError: `vol` is not positive and finite, or another parameter is outside its range.

    Example:
        >>> import engine
        >>> model = engine.Merton(vol=0.15, intensity=1.0, jump_mean=-0.1, jump_vol=0.1)
        >>> engine.price_option("put", 100, [90, 100], 0.25, model).price.round(2).tolist()
        [0.97, 3.79]
    """

    vol: float
    intensity: float
    jump_mean: float
    jump_vol: float

    def __post_init__(self) -> None:
        if not (0 < self.vol < math.inf and 0 <= self.intensity <= 1000):
            raise InputError("merton: vol must be positive, and intensity from 0 to 1000")
        if not (abs(self.jump_mean) <= 2 and 0 <= self.jump_vol <= 2):
            raise InputError("merton: jump_mean must be from -2 to 2, and jump_vol from 0 to 2")

    def with_vol(self, vol: float) -> "Merton":
        return replace(self, vol=vol)

    def values(self, moneyness: Floats, years: float, is_call: Bools) -> Floats:
        expected, log_growth = max(self.intensity * years, 1e-300), self.jump_mean + 0.5 * self.jump_vol**2
        # A call's value lies where jumps have raised the price.
        most = expected * max(1.0, math.exp(log_growth))
        jumps = np.arange(math.ceil(most + 8.0 * math.sqrt(most) + 10.0))
        log_weights = jumps * math.log(expected) - expected - np.log(np.maximum(jumps, 1)).cumsum()
        log_forwards = jumps * log_growth - expected * math.expm1(log_growth)
        spreads = np.sqrt(self.vol**2 * years + jumps * self.jump_vol**2)
        forwards = np.exp(np.clip(log_forwards, -300.0, 300.0))
        return mixture_values(moneyness, is_call, np.exp(log_weights), forwards, spreads)

    def price_by_years(self, moneyness: Floats, years: float, is_call: Bools) -> Floats:
        return differenced_by_years(self, moneyness, years, is_call)
