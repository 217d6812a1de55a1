"""Why a quote is left out of its chain."""

from enum import IntEnum

import numpy as np

from engine.base.arrays import Bools, Floats, Ints
from engine.options.chains.quote_table import QuoteTable
from engine.options.pricing.black import VOL_POINT, black_values
from engine.options.pricing.contracts import Contracts


class ExclusionReason(IntEnum):
    """The reason that a quote is left out of its chain, or `USABLE` if there is none.

    The first reason that applies counts.
    """

    USABLE = 0
    EXPIRED = 1
    STALE = 2
    CROSSED = 3
    ONE_SIDED = 4
    NO_FORWARD = 5
    BELOW_INTRINSIC = 6
    ABOVE_BOUND = 7
    OUTLIER = 8


LEFT_OUT = tuple(reason.name.lower() for reason in ExclusionReason if reason)

HIGHEST_VOL = 20.0  # 2,000%: room for the wings on expiry day
# Of the log price at expiry. Any less is no time value: 20% a year gives more in a millisecond.
LOWEST_STD_DEV = 1e-7


def flag(reasons: Ints, where: Bools, reason: ExclusionReason) -> None:
    """Give `reason` to the quotes in `where` that have no reason yet, in place."""
    reasons[where & (reasons == 0)] = reason


def first_screen(quote_table: QuoteTable, now: int, oldest: int) -> Ints:
    """Return each quote's `ExclusionReason`, from the faults that show without a forward."""
    reasons = np.zeros(len(quote_table.ts), np.int64)
    flag(reasons, quote_table.expiry <= now, ExclusionReason.EXPIRED)
    flag(reasons, quote_table.ts < oldest, ExclusionReason.STALE)
    flag(reasons, (quote_table.bid > quote_table.ask) & (quote_table.ask > 0), ExclusionReason.CROSSED)
    flag(reasons, ~((quote_table.bid > 0) & (quote_table.ask > 0)), ExclusionReason.ONE_SIDED)
    return reasons


def overtaken(quote_table: QuoteTable, contracts: Contracts, vol: Floats) -> Bools:
    """Find the standing quotes that the forward has left behind, which a live market would have replaced.

    The move since they arrived is worth more than their spread, and more than half a volatility point.
    """
    if quote_table.fresh.all():
        return np.zeros(len(vol), bool)
    root_years = np.sqrt(contracts.years)
    forwards = np.stack([contracts.forward, quote_table.first_forward])
    value, _, vega = black_values(forwards, quote_table.strike, vol * root_years, quote_table.is_call)
    allowed = np.maximum(quote_table.ask - quote_table.bid, 0.5 * VOL_POINT * vega[0] * root_years)
    return np.abs(value[0] - value[1]) > allowed


def left_behind(moves: Floats, slot: Ints, contracts: Contracts, vol: Floats) -> Bools:
    """Find all quotes of the expiries that the spot has moved away from since their last update.

    `moves` is the spot's log move for each expiry. It is too far beyond half of the least standard deviation
    that the expiry's quotes imply.
    """
    least = np.full(len(moves), np.inf)
    if moves.any():
        np.fmin.at(least, slot, vol * np.sqrt(contracts.years))
    return (np.abs(moves) > 0.5 * least)[slot]


def outliers(quote_table: QuoteTable, usable: Bools) -> Bools:
    """Find the quotes that are out of order with their neighbouring strikes.

    A put's price rises with the strike, and a call's falls. A quote is out of order if it is bid above the
    asks of the next two that should be dearer, or offered below the bids of the next two that should be
    cheaper. So a single bad quote cannot make a good one an outlier.
    """
    found = np.zeros(len(usable), bool)
    puts, calls = np.flatnonzero(usable & ~quote_table.is_call), np.flatnonzero(usable & quote_table.is_call)
    for rising in (puts, calls[::-1]):
        bid, ask, expiry = quote_table.bid[rising], quote_table.ask[rising], quote_table.expiry[rising]
        spans = (expiry[:-2] == expiry[2:]) & (bid[:-2] > ask[2:])
        found[rising[:-2][spans & (bid[:-2] > ask[1:-1])]] = True
        found[rising[2:][spans & (bid[1:-1] > ask[2:])]] = True
    return found
