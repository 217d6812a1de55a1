"""Butterfly and calendar arbitrage at a chain's points: in the fitted surface, and in the quotes."""

import numpy as np

from engine.base.arrays import Bools, Ints
from engine.options.chains.chain import Chain
from engine.options.columns import Labels
from engine.options.pricing.black import black_values
from engine.options.surfaces.surface import Surface, durrleman

_KINDS = (None, "butterfly", "calendar", "both")
_ROUNDING = 1e-9


def fitted_violations(surface: Surface) -> Labels:
    """Label the points where the fit has a negative density, or less variance than the expiry before."""
    slot, moneyness = surface.chain.points.slot, surface.chain.points.log_moneyness
    curve = surface.smiles.variance(slot, moneyness)
    earlier, comparable = _expiry_before(surface.chain)
    calendar = comparable & (curve[0] < surface.smiles.variance(earlier, moneyness)[0])
    return Labels(_KINDS, (durrleman(moneyness, *curve) < 0) + 2 * calendar)


def quoted_violations(chain: Chain) -> Labels:
    """Label the points where an arbitrage could be traded at the bids and asks.

    A butterfly is labelled at its middle strike, and a calendar spread at its later expiry.
    """
    points, root_years = chain.points, np.sqrt(chain.terms.years[chain.points.slot])
    bid_std_dev, ask_std_dev = points.bid_vol * root_years, points.ask_vol * root_years
    strike = np.exp(points.log_moneyness)
    bid, ask = black_values(1.0, strike, np.stack([bid_std_dev, ask_std_dev]), True)[0]
    butterfly = np.zeros(len(strike), bool)
    wings = ask[:-2] * (strike[2:] - strike[1:-1]) + ask[2:] * (strike[1:-1] - strike[:-2])
    butterfly[1:-1] = (bid[1:-1] - _ROUNDING) * (strike[2:] - strike[:-2]) > wings
    butterfly[1:-1] &= points.slot[:-2] == points.slot[2:]
    earlier, comparable = _expiry_before(chain)
    earlier_bid = chain.between_points(bid_std_dev, earlier, points.log_moneyness)
    return Labels(_KINDS, butterfly + 2 * (comparable & (ask_std_dev + _ROUNDING < earlier_bid)))


def _expiry_before(chain: Chain) -> tuple[Ints, Bools]:
    """Return, for each point, the quoted expiry before its own, and whether its strikes reach as far."""
    place = chain.quoted.searchsorted(chain.points.slot) - 1
    earlier, moneyness = chain.quoted[place], chain.points.log_moneyness
    return earlier, (place >= 0) & (chain.within_points(earlier, moneyness) == moneyness)
