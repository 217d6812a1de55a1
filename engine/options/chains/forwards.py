"""Each expiry's forward, from put-call parity, and the spot and the yield that go with the forwards."""

from typing import NamedTuple

import numpy as np

from engine.base.arrays import Array, Bools, Floats, Ints
from engine.options.chains.quote_table import QuoteTable
from engine.options.pricing.black import DAYS_A_YEAR
from engine.options.pricing.contracts import Contracts, Dividends

_NEAREST_PAIRS = 8
_OLD_PAIR_WEIGHT = 0.01  # after a move, the pairs quoted since decide
# Over less time than this, a yield is mostly the noise in the prices that imply it.
_SHORTEST_CARRY = 25 / DAYS_A_YEAR
_LONGEST_CARRY = 400 / DAYS_A_YEAR
_YIELD_STEP = 0.02  # between forwards of different moments, any more is a move of the spot
_SPOT_TOLERANCE = 0.05  # a tick further than this from what the quotes imply is not of their moment


class ExpiryTerms(NamedTuple):
    """The terms that the options of one expiry share, as arrays with a value for each expiry."""

    expiry: Ints
    years: Floats
    rate: Floats
    forward: Floats
    dividend_yield: Floats
    spot: Floats  # when the expiry was last quoted near the money
    by_parity: Bools  # otherwise the forward is carried from other expiries, or from the spot

    def take(self, which: Array) -> "ExpiryTerms":
        return ExpiryTerms._make(column[which] for column in self)

    def contracts(self, slot: Ints, strike: Floats, is_call: Bools) -> Contracts:
        return Contracts(
            self.forward[slot], strike, self.years[slot], is_call, self.rate[slot], self.dividend_yield[slot]
        )


def paired_puts(quote_table: QuoteTable, usable: Bools) -> Ints:
    """Return the rows of usable puts whose next row is the usable call of the same strike."""
    same = (quote_table.expiry[:-1] == quote_table.expiry[1:]) & (
        quote_table.strike[:-1] == quote_table.strike[1:]
    )
    return np.flatnonzero(same & usable[:-1] & usable[1:])


def parity_forwards(
    quote_table: QuoteTable, puts: Ints, implied: Floats, starts: Ints
) -> tuple[Floats, Ints]:
    """Return each expiry's forward, or NaN where it has no pair, and the puts of the pairs that were used.

    `implied` is each pair's own forward, and `starts` each expiry's first row. Of the pairs nearest the
    money, those that agree with their median within their spreads are averaged, so no one quote decides.
    """
    strike, calls = quote_table.strike[puts], puts + 1
    spread = (
        quote_table.ask[puts]
        - quote_table.bid[puts]
        + quote_table.ask[calls]
        - quote_table.bid[calls]
        + 1e-6 * strike
    )
    recency = np.where(quote_table.fresh[puts] & quote_table.fresh[calls], 1.0, _OLD_PAIR_WEIGHT) * (
        implied > 0
    )
    edges = np.append(np.searchsorted(puts, starts), len(puts))
    forwards, used = np.full(len(starts), np.nan), [np.empty(0, np.int64)]
    for slot in np.flatnonzero(np.diff(edges)):
        pairs = np.arange(edges[slot], edges[slot + 1])
        rough = weighted_median(implied[pairs], recency[pairs])
        near = pairs[np.abs(strike[pairs] - rough).argsort(kind="stable")[:_NEAREST_PAIRS]]
        median = weighted_median(implied[near], recency[near])
        weight = recency[near] * (np.abs(implied[near] - median) <= 0.5 * spread[near]) / spread[near] ** 2
        if (total := weight.sum()) > 0:
            forwards[slot] = (weight * implied[near]).sum() / total
            used.append(puts[near])
    return forwards, np.sort(np.concatenate(used))


def lagging_yields(quote_table: QuoteTable, puts: Ints, starts: Ints) -> Floats:
    """Return the earlier yield of each expiry that has had none of its pairs requoted; NaN for the others.

    Such an expiry's forward is as old as its quotes, so against today's spot any move would pass for a yield.
    """
    yields, slot = np.full(len(starts), np.nan), starts.searchsorted(puts, "right") - 1
    yields[slot] = quote_table.first_yield[puts]
    yields[slot[quote_table.fresh[puts] | quote_table.fresh[puts + 1]]] = np.nan
    return yields


def weighted_median(values: Floats, weights: Floats) -> float:
    order = values.argsort(kind="stable")
    total = weights[order].cumsum()
    return float(values[order[total.searchsorted(0.5 * total[-1])]])


def carried(terms: ExpiryTerms, tick: float, dividends: Dividends) -> tuple[ExpiryTerms, float]:
    """Fill in every expiry's forward, yield and spot, and return the terms with today's spot.

    `terms` comes with parity's forwards, and the yields of the expiries that were not requoted. Today's spot
    is the tick, or what the forwards imply. The yield is whatever a forward holds beyond interest and cash
    dividends, borrowing costs included.
    """
    known, years, lagging = np.isfinite(terms.forward), terms.years, np.isfinite(terms.dividend_yield)
    growth, escrow = np.exp(terms.rate * years), dividends.present_value(years, terms.rate)
    prepaid = np.log(terms.forward / growth + escrow)
    if known.any():
        current = known & ~lagging if (known & ~lagging).any() else known
        typical = _typical_yield(years[known], prepaid[known], tick)
        if lagging.any():
            before = np.median(terms.dividend_yield[lagging])
            typical = float(np.clip(typical, before - _YIELD_STEP, before + _YIELD_STEP))
        log_spots = (prepaid + typical * years)[current]
        spot = tick if abs(np.log(tick) - log_spots[0]) < _SPOT_TOLERANCE else float(np.exp(log_spots[0]))
        prepaid = np.interp(years, years[current], log_spots) - typical * years
    else:
        spot, typical, prepaid = tick, 0.0, np.full(len(years), np.log(tick))
    forward = np.where(known, terms.forward, (np.exp(prepaid) - escrow) * growth)
    forward[~(forward > 0) | (escrow >= spot)] = np.nan
    own = np.where(years >= _SHORTEST_CARRY, np.log((spot - escrow) * growth / forward) / years, typical)
    yields = np.where(lagging, terms.dividend_yield, own)
    spots = np.where(lagging, forward / growth * np.exp(yields * years) + escrow, spot)
    return terms._replace(forward=forward, dividend_yield=yields, spot=spots, by_parity=known), spot


def _typical_yield(years: Floats, log_prepaid: Floats, tick: float) -> float:
    """Return the yield from the first expiry to one about a year out or, failing that, from the tick."""
    far = max(int(years.searchsorted(_LONGEST_CARRY)) - 1, min(1, len(years) - 1))
    if years[far] - years[0] >= _SHORTEST_CARRY:
        return float((log_prepaid[0] - log_prepaid[far]) / (years[far] - years[0]))
    gap = np.log(tick) - log_prepaid[far]
    return float(gap / max(years[far], _SHORTEST_CARRY)) if abs(gap) < _SPOT_TOLERANCE + years[far] else 0.0
