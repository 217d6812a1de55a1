"""How legs' profits answer, at first order, to the log moves of their factors."""

import numpy as np

from engine.base.arrays import Array, Floats, Ints
from engine.books.instruments import NONE
from engine.options.pricing.black import VOL_POINT

Slopes = list[
    tuple[Ints, Floats]
]  # for price, exchange rate and implied volatility: each leg's factor and slope


def slopes_of(legs: Array) -> Slopes:
    money, converted = legs["units"] * legs["fx_rate"], legs["fx_factor"] != NONE
    vega = money * legs["vega"] / VOL_POINT * legs["vol"] * legs["vol_response"]
    return [
        (legs["factor"], money * legs["delta"] * legs["spot"]),
        (legs["fx_factor"] * converted, money * legs["price"] * legs["fx_sign"] * converted),
        (legs["implied_factor"] * legs["is_option"], vega),
    ]


def by_factor(slopes: Slopes, factors: int) -> Floats:
    return np.sum([np.bincount(factor, slope, factors) for factor, slope in slopes], axis=0)
