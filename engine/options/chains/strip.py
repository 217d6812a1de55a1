"""One expiry's total variance by Cboe's sum over the strip of out-of-the-money options."""

import math

import numpy as np

from engine.base.arrays import Floats
from engine.base.jit import kernel
from engine.options.chains.chain import Chain
from engine.options.chains.exclusions import ExclusionReason

# An expiry is too thin unless it meets all three; prices and gaps are in at-the-money standard deviations.
# A flat smile has the dearest end at 1.6 standard deviations out, where stopping takes 1.8% off its
# volatility. The widest gap adds 4.6%.
_MIN_STRIKES_A_SIDE = 3
_DEAREST_END = 0.0232
_WIDEST_GAP = 0.75

_STRIKE, _SIDE, _VALUE, _SPREAD = range(4)


def strip_rows(chain: Chain) -> Floats:
    """Return a row for each quote: the strike, 1 for a call or −1 for a put, the mid, and the spread.

    The mid is carried to expiry. It is 0 for a zero bid, and NaN for any other quote that is left out.
    """
    quotes, reasons = chain.quote_table, chain.reasons
    unusable = np.where((reasons == ExclusionReason.ONE_SIDED) & (quotes.bid == 0), 0.0, np.nan)
    value = np.where(reasons == 0, chain.european_mid / chain.contracts.discount, unusable)
    return np.column_stack([quotes.strike, 2.0 * quotes.is_call - 1.0, value, quotes.ask - quotes.bid])


@kernel
def _cboe_forward(quotes: Floats, consensus: float) -> float:
    """Return the forward from the strike whose call and put are closest in price.

    Where that contradicts `consensus`, the forward of the other pairs, return `consensus`.
    """
    forward, least = consensus, np.inf
    for call in range(1, len(quotes)):
        put = call - 1
        difference = quotes[call, _VALUE] - quotes[put, _VALUE]
        is_pair = (
            quotes[put, _STRIKE] == quotes[call, _STRIKE] and quotes[put, _VALUE] * quotes[call, _VALUE] > 0
        )
        if is_pair and abs(difference) < least:
            forward, least = quotes[put, _STRIKE] + difference, abs(difference)
            if abs(forward - consensus) > quotes[put, _SPREAD] + quotes[call, _SPREAD]:
                forward = consensus
    return forward


@kernel
def _wing(quotes: Floats, first: int, side: int, centre_value: float, std_dev: float) -> float:
    """Sum value · ΔK / K² outward from the centre's row, until two zero bids in a row; NaN if too thin.

    Each gap between strikes counts half for each of its ends, and the last counts whole for the outer.
    """
    centre = quotes[first, _STRIKE]
    strike, term = centre, centre_value / (centre * centre)
    total, gap, count, zeros = 0.0, 0.0, 0, 0
    for row in range(first, len(quotes) if side > 0 else -1, side):
        if quotes[row, _SIDE] != side or quotes[row, _STRIKE] == centre or math.isnan(quotes[row, _VALUE]):
            continue
        zeros = zeros + 1 if quotes[row, _VALUE] == 0 else 0
        if zeros == 2:
            break
        if zeros == 0:
            gap = abs(quotes[row, _STRIKE] - strike)
            if abs(strike - centre) < 0.5 * std_dev * centre and gap > _WIDEST_GAP * std_dev * centre:
                return np.nan
            strike, last_term = quotes[row, _STRIKE], term
            term = quotes[row, _VALUE] / (strike * strike)
            total, count = total + 0.5 * gap * (last_term + term), count + 1
    dearest = _DEAREST_END * std_dev * math.sqrt(centre / strike) / strike
    return total + 0.5 * gap * term if count >= _MIN_STRIKES_A_SIDE and term <= dearest else np.nan


@kernel
def total_variance(quotes: Floats, consensus: float, std_dev: float) -> float:
    """Return one expiry's total variance from its `strip_rows`, or NaN if the strip is too thin.

    `consensus` is the expiry's forward, and `std_dev` its standard deviation at the money.
    """
    forward = _cboe_forward(quotes, consensus)
    centre, centre_value, count = 0, 0.0, 0
    for row in range(len(quotes)):
        if quotes[row, _VALUE] > 0 and quotes[row, _STRIKE] <= forward:
            if quotes[row, _STRIKE] != quotes[centre, _STRIKE]:
                centre_value, count = 0.0, 0
            # The mean of the put and the call, of which parity supplies a missing one.
            centre_value += quotes[row, _VALUE] - 0.5 * quotes[row, _SIDE] * (forward - quotes[row, _STRIKE])
            centre, count = row, count + 1
    total = 0.0 if count else np.nan
    for side in range(-1, 2, 2):
        total += _wing(quotes, centre, side, centre_value / count, std_dev)
    offset = forward / quotes[centre, _STRIKE] - 1.0
    return 2.0 * total - offset * offset
