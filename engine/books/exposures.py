"""The first-order sensitivity of each leg's P&L to the log moves of its factors."""

import numpy as np

from engine.base.arrays import Array, Floats, Ints
from engine.books.instruments import NONE
from engine.options.pricing.black import VOL_POINT

# For price, exchange rate and implied volatility in turn: each leg's factor and slope.
Slopes = list[tuple[Ints, Floats]]


def slopes_of(legs: Array) -> Slopes:
    """Return each leg's P&L per unit log move of its price, its exchange rate and its implied volatility."""
    money, converted = legs["units"] * legs["fx_rate"], legs["fx_factor"] != NONE
    vega = money * legs["vega"] / VOL_POINT * legs["vol"] * legs["vol_response"]
    return [
        (legs["factor"], money * legs["delta"] * legs["spot"]),
        (legs["fx_factor"] * converted, money * legs["price"] * legs["fx_sign"] * converted),
        (legs["implied_factor"] * legs["is_option"], vega),
    ]


def by_factor(slopes: Slopes, factors: int) -> Floats:
    """Sum the legs' slopes into one exposure for each factor."""
    return np.sum([np.bincount(factor, slope, factors) for factor, slope in slopes], axis=0)
