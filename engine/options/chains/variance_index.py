"""Implied volatility over a fixed tenor, by the method of Cboe's VIX."""

from typing import Literal, NamedTuple

import numpy as np

from engine.base.arrays import Floats, Ints
from engine.options.chains.chain import Chain
from engine.options.chains.strip import strip_rows, total_variance

_FURTHEST_STRETCH = 2.0  # an expiry may stand in for a tenor that is half or twice as far


class ImpliedVol(NamedTuple):
    """The annualised implied volatility over one tenor, and how it was found."""

    vol: float
    method: Literal["cboe", "at-the-money", "none"]
    extrapolated: bool


def implied_indexes(chain: Chain, tenors_years: Floats) -> list[ImpliedVol]:
    quotes = strip_rows(chain)
    return [_implied_index(chain, quotes, tenor) for tenor in tenors_years]


def _implied_index(chain: Chain, quotes: Floats, tenor_years: float) -> ImpliedVol:
    """Return the implied volatility over one tenor.

    Total variance is interpolated between the nearest expiries on each side that are not too thin. Where
    there are none, the same is done with at-the-money volatilities. Without an expiry on one side, the
    nearest on the other gives its volatility, provided that it is near enough.
    """
    years, quoted = chain.terms.years, chain.quoted
    earlier, later = quoted[years[quoted] <= tenor_years][::-1], quoted[years[quoted] >= tenor_years]
    near = np.abs(np.log(years / tenor_years)) <= np.log(_FURTHEST_STRETCH) + 1e-3
    sides = [side for side in (earlier, later) if len(side)]
    extrapolated = len(sides) < 2
    if not sides or (extrapolated and not near[sides[0][0]]):
        return ImpliedVol(np.nan, "none", False)
    strips = [_first_strip(chain, quotes, side[near[side] | (side == side[0])]) for side in sides]
    found = [strip for strip in strips if strip is not None]
    if len(found) == len(sides):
        return ImpliedVol(_at_tenor(found, tenor_years), "cboe", extrapolated)
    at_the_money = [(years[side[0]], chain.atm_vol[side[0]] ** 2 * years[side[0]]) for side in sides]
    return ImpliedVol(_at_tenor(at_the_money, tenor_years), "at-the-money", extrapolated)


def _at_tenor(total_variances: list[tuple[float, float]], tenor_years: float) -> float:
    (near_years, near), (next_years, following) = total_variances[0], total_variances[-1]
    if next_years == near_years:
        return float(np.sqrt(near / near_years))
    weight = (tenor_years - near_years) / (next_years - near_years)
    return float(np.sqrt((near + weight * (following - near)) / tenor_years))


def _first_strip(chain: Chain, quotes: Floats, slots: Ints) -> tuple[float, float] | None:
    """Return the years and total variance of the first of these expiries that is not too thin, if any."""
    for slot in slots:
        rows, years = slice(*chain.slot.searchsorted([slot, slot + 1])), chain.terms.years[slot]
        variance = total_variance(quotes[rows], chain.terms.forward[slot], chain.atm_vol[slot] * years**0.5)
        if variance > 0:
            return years, variance
    return None
