"""The curve of interest rates."""

import numpy as np

from engine.base.arrays import Floats
from engine.options.pricing.black import DAYS_A_YEAR

MAX_TENORS = 1000


class RateCurve:
    """A curve of continuously compounded zero rates, which is flat at `default` until it has a tenor.

    Forward rates are flat between tenors, and zero rates are flat beyond them.
    """

    def __init__(self, default: float, by_tenor_days: dict[float, float] | None = None) -> None:
        self.default = default
        self.by_tenor_days = by_tenor_days or {}

    def set(self, tenor_days: float, rate: float) -> None:
        """Set one tenor's rate. Past `MAX_TENORS`, the tenor that was set longest ago leaves the curve."""
        self.by_tenor_days.pop(tenor_days, None)
        self.by_tenor_days[tenor_days] = rate
        while len(self.by_tenor_days) > MAX_TENORS:
            del self.by_tenor_days[next(iter(self.by_tenor_days))]

    def at(self, years: Floats) -> Floats:
        if not self.by_tenor_days:
            return np.full(len(years), self.default)
        tenor_days, rates = np.array(sorted(self.by_tenor_days.items())).T
        tenors = np.maximum(tenor_days, 1e-9) / DAYS_A_YEAR
        inside = np.clip(years, tenors[0], tenors[-1])
        return np.interp(inside, tenors, rates * tenors) / inside
