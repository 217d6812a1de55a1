"""Why a quote is left out of its chain."""

from enum import IntEnum

import numpy as np

from engine.base.arrays import Bools, Floats, Ints
from engine.options.chains.quote_table import Board
from engine.options.pricing.black import VOL_POINT, black_values
from engine.options.pricing.contracts import Contracts


class Reason(IntEnum):
    """The first that applies counts."""

    USABLE = 0
    EXPIRED = 1
    STALE = 2
    CROSSED = 3
    ONE_SIDED = 4
    NO_FORWARD = 5
    BELOW_INTRINSIC = 6
    ABOVE_BOUND = 7
    OUTLIER = 8


LEFT_OUT = tuple(reason.name.lower() for reason in Reason if reason)

HIGHEST_VOL = 20.0  # 2,000%: room for the wings on expiry day


def flag(reasons: Ints, where: Bools, reason: Reason) -> None:
    reasons[where & (reasons == 0)] = reason


def first_screen(board: Board, now: int, oldest: int) -> Ints:
    """The faults that show without a forward."""
    reasons = np.zeros(len(board.ts), np.int64)
    flag(reasons, board.expiry <= now, Reason.EXPIRED)
    flag(reasons, board.ts < oldest, Reason.STALE)
    flag(reasons, (board.bid > board.ask) & (board.ask > 0), Reason.CROSSED)
    flag(reasons, ~((board.bid > 0) & (board.ask > 0)), Reason.ONE_SIDED)
    return reasons


def overtaken(board: Board, contracts: Contracts, vol: Floats) -> Bools:
    """Standing quotes that the forward has left behind, which a live market would have replaced.

    The move since they arrived is worth more than their spread, and more than half a volatility point.
    """
    if board.fresh.all():
        return np.zeros(len(vol), bool)
    root_years = np.sqrt(contracts.years)
    forwards = np.stack([contracts.forward, board.first_forward])
    value, _, vega = black_values(forwards, board.strike, vol * root_years, board.is_call)
    allowed = np.maximum(board.ask - board.bid, 0.5 * VOL_POINT * vega[0] * root_years)
    return np.abs(value[0] - value[1]) > allowed


def left_behind(moves: Floats, slot: Ints, contracts: Contracts, vol: Floats) -> Bools:
    """All quotes of an expiry since whose last update the spot has moved by half of its least deviation."""
    least = np.full(len(moves), np.inf)
    if moves.any():
        np.fmin.at(least, slot, vol * np.sqrt(contracts.years))
    return (np.abs(moves) > 0.5 * least)[slot]


def outliers(board: Board, usable: Bools) -> Bools:
    """Quotes out of order with their neighbours: a put's price rises with the strike, and a call's falls.

    One is out of order if it is bid above the asks of the next two that should be dearer, or offered
    below the bids of the next two that should be cheaper. A single bad quote cannot convict a good one.
    """
    found = np.zeros(len(usable), bool)
    puts, calls = np.flatnonzero(usable & ~board.is_call), np.flatnonzero(usable & board.is_call)
    for rising in (puts, calls[::-1]):
        bid, ask, expiry = board.bid[rising], board.ask[rising], board.expiry[rising]
        spans = (expiry[:-2] == expiry[2:]) & (bid[:-2] > ask[2:])
        found[rising[:-2][spans & (bid[:-2] > ask[1:-1])]] = True
        found[rising[2:][spans & (bid[1:-1] > ask[2:])]] = True
    return found
