"""From a quote table to a clean chain: forwards, implied volatilities and what is left out."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from engine.base.arrays import Bools, Floats, Ints
from engine.options.chains.exclusions import (
    HIGHEST_VOL,
    LOWEST_STD_DEV,
    ExclusionReason,
    first_screen,
    flag,
    left_behind,
    outliers,
    overtaken,
)
from engine.options.chains.forwards import ExpiryTerms, carried, lagging_yields, paired_puts, parity_forwards
from engine.options.chains.quote_table import QuoteTable
from engine.options.pricing.american import STREAM_STEPS, american_implied_vol, exercise_value
from engine.options.pricing.black import YEAR
from engine.options.pricing.contracts import NO_DIVIDENDS, Contracts, Dividends
from engine.options.pricing.rates import RateCurve

_AMERICAN_PARITY_ROUNDS = 4
_EXPIRY_STRIDE = 4096.0  # wider than any range of log moneyness, so that expiries can lie along one axis
_VOL_TOLERANCE = 2e-4  # of the last secant step, which leaves a far smaller error


class ChainInputs(NamedTuple):
    """The market data that a chain needs besides its quotes."""

    now: int  # an option that expires by then is gone
    oldest: int  # a quote before then is stale
    rates: RateCurve
    tick: float = np.nan  # the underlying's price, if it is of the quotes' moment
    dividends: Dividends = NO_DIVIDENDS


class Points(NamedTuple):
    """The quotes that the smiles are fitted to: one for each strike, in the quote table's order."""

    row: Ints  # in the quote table
    slot: Ints  # which expiry
    log_moneyness: Floats
    vol: Floats
    bid_vol: Floats  # 0 where the bid implies none
    ask_vol: Floats


@dataclass(frozen=True)
class Chain:
    """One underlying's cleaned quotes at one moment, with their forwards and implied volatilities.

    Time runs from the newest quote. Arrays with a value for each quote follow the quote table's rows.
    """

    quote_table: QuoteTable
    terms: ExpiryTerms
    spot: float
    dividends: Dividends
    slot: Ints
    contracts: Contracts
    reasons: Ints
    vol: Floats  # of the mid
    european_mid: Floats  # the mid, less the value of early exercise

    @cached_property
    def points(self) -> Points:
        """The quotes that the smiles are fitted to.

        A strike gives its out-of-the-money quote or, failing that, one in the money that is bid above parity.
        """
        quote_table, contracts = self.quote_table, self.contracts
        half_spread = 0.5 * (quote_table.ask - quote_table.bid)
        bid, ask = (contracts.implied_vol(self.european_mid + side * half_spread) for side in (-1, 1))
        usable, outside = self.reasons == 0, quote_table.is_call == (quote_table.strike >= contracts.forward)
        chosen = usable & (outside | (bid > 0))
        # A zero bid says that the option is worthless.
        puts = paired_puts(quote_table, chosen | (outside & (quote_table.bid == 0)))
        chosen[puts + outside[puts]] = False
        row = np.flatnonzero(chosen)
        moneyness = contracts.log_moneyness[row]
        return Points(
            row,
            self.slot[row],
            moneyness,
            self.vol[row],
            np.fmax(bid[row], 0),
            np.fmin(ask[row], HIGHEST_VOL),
        )

    @cached_property
    def point_edges(self) -> Ints:
        """The edges of each expiry's points: expiry `slot` has those from edge `slot` to edge `slot + 1`."""
        return np.searchsorted(self.points.slot, np.arange(len(self.terms.years) + 1))

    @cached_property
    def atm_vol(self) -> Floats:
        """The volatility at each expiry's forward, between the nearest strikes; NaN if it has no point."""
        vols = np.full(len(self.terms.years), np.nan)
        vols[self.quoted] = self.between_points(self.points.vol, self.quoted, np.zeros(len(self.quoted)))
        return vols

    @cached_property
    def quoted(self) -> Ints:
        """The slots of the expiries that have points."""
        return np.flatnonzero(np.diff(self.point_edges))

    @cached_property
    def nearest_the_money(self) -> Ints:
        """The rows of each quoted expiry's two points nearest its forward; the same twice if it has one."""
        points, edges = self.points, self.point_edges
        by_distance = points.row[np.lexsort((np.abs(points.log_moneyness), points.slot))]
        first = edges[self.quoted]
        return by_distance[np.stack([first, np.minimum(first + 1, edges[self.quoted + 1] - 1)])]

    def standing(self) -> QuoteTable:
        """Return the quote table to keep for the next quotes: the expired gone, and the stale withdrawn."""
        quote_table, is_new = self.quote_table, np.isnan(self.quote_table.first_forward)
        return quote_table._replace(
            fresh=np.zeros_like(quote_table.fresh),
            counted=quote_table.counted | (self.reasons > 0),
            first_forward=np.where(is_new, self.contracts.forward, quote_table.first_forward),
            first_yield=np.where(is_new, self.contracts.dividend_yield, quote_table.first_yield),
            withdrawn=self.reasons == ExclusionReason.STALE,
        ).take(self.reasons != ExclusionReason.EXPIRED)

    def within_points(self, slot: Ints, log_moneyness: Floats) -> Floats:
        """Return the nearest log moneyness inside the range of a quoted expiry's points."""
        edges, quoted = self.point_edges, self.points.log_moneyness
        return np.minimum(np.maximum(log_moneyness, quoted[edges[slot]]), quoted[edges[slot + 1] - 1])

    def between_points(self, values: Floats, slot: Ints, log_moneyness: Floats) -> Floats:
        """Interpolate a value of each point along quoted expiries: linearly, and flat beyond their ends."""
        if not len(slot):
            return np.empty(0)
        origins = (np.diff(self.point_edges) > 0).cumsum() * _EXPIRY_STRIDE
        wanted = origins[slot] + self.within_points(slot, log_moneyness)
        return np.interp(wanted, origins[self.points.slot] + self.points.log_moneyness, values)


def clean_chain(quote_table: QuoteTable, market: ChainInputs) -> Chain:
    """Find the forwards and implied volatilities of a quote table, and flag the quotes to leave out."""
    reasons = first_screen(quote_table, market.now, market.oldest)
    expiry, starts, slot = np.unique(quote_table.expiry, return_index=True, return_inverse=True)
    years = np.maximum(expiry - quote_table.ts.max(), 1) / YEAR
    unknown = np.full(len(expiry), np.nan)
    terms = ExpiryTerms(
        expiry, years, market.rates.at(years), unknown, unknown, unknown, np.zeros(len(expiry), bool)
    )
    terms, spot = _with_forwards(terms, quote_table, paired_puts(quote_table, reasons == 0), starts, market)

    contracts = terms.contracts(slot, quote_table.strike, quote_table.is_call)
    flag(reasons, np.isnan(contracts.forward), ExclusionReason.NO_FORWARD)
    mid = np.where(reasons == 0, 0.5 * (quote_table.bid + quote_table.ask), np.nan)
    vol, european_mid = _inverted(contracts, mid, quote_table.american, market.dividends)
    ceiling = contracts.discount * np.where(quote_table.is_call, contracts.forward, quote_table.strike)
    floor = contracts.price(0 * mid)
    floor = np.where(
        quote_table.american, np.maximum(floor, exercise_value(contracts, market.dividends)), floor
    )
    # Where the price says little of the volatility, a move shows in the intrinsic value.
    flag(reasons, overtaken(quote_table, contracts, np.fmax(vol, 0)), ExclusionReason.STALE)
    flag(reasons, left_behind(np.log(terms.spot / spot), slot, contracts, vol), ExclusionReason.STALE)
    flag(reasons, np.isnan(vol) & (mid - floor < ceiling - mid), ExclusionReason.BELOW_INTRINSIC)
    flag(reasons, vol * np.sqrt(contracts.years) < LOWEST_STD_DEV, ExclusionReason.BELOW_INTRINSIC)
    flag(reasons, ~(vol < HIGHEST_VOL), ExclusionReason.ABOVE_BOUND)
    flag(reasons, outliers(quote_table, reasons == 0), ExclusionReason.OUTLIER)
    return Chain(quote_table, terms, spot, market.dividends, slot, contracts, reasons, vol, european_mid)


def _with_forwards(
    terms: ExpiryTerms, quote_table: QuoteTable, puts: Ints, starts: Ints, market: ChainInputs
) -> tuple[ExpiryTerms, float]:
    """Return the terms with their forwards filled in, and the spot.

    Parity holds only for European prices, and those need the forward, so American pairs take several rounds.
    """
    mid = 0.5 * (quote_table.bid + quote_table.ask)
    european_mid = mid.copy()
    for rounds_left in range(_AMERICAN_PARITY_ROUNDS, -1, -1):
        growth = np.exp(terms.rate * terms.years)[starts.searchsorted(puts, "right") - 1]
        implied = quote_table.strike[puts] + (european_mid[puts + 1] - european_mid[puts]) * growth
        forwards, puts = parity_forwards(quote_table, puts, implied, starts)
        found_terms = terms._replace(
            forward=forwards, dividend_yield=lagging_yields(quote_table, puts, starts)
        )
        terms, spot = carried(found_terms, market.tick, market.dividends)
        rows = np.concatenate([puts, puts + 1])
        if not rounds_left or not quote_table.american[rows].any():
            break
        pairs = terms.contracts(
            starts.searchsorted(rows, "right") - 1, quote_table.strike[rows], quote_table.is_call[rows]
        )
        _, found = _inverted(pairs, mid[rows], quote_table.american[rows], market.dividends)
        european_mid[rows] = np.where(np.isnan(found), european_mid[rows], found)
        # A price at its exercise value says nothing of the forward, unless its expiry has no other.
        informative = np.isfinite(found).reshape(2, -1).all(axis=0)
        puts = puts[informative | ~np.isin(quote_table.expiry[puts], quote_table.expiry[puts[informative]])]
    return terms, spot


def _inverted(
    contracts: Contracts, mid: Floats, american: Bools, dividends: Dividends
) -> tuple[Floats, Floats]:
    """Return the implied volatility of each mid, and the price of the European option that has it."""
    vol = contracts.implied_vol(mid)
    if not american.any():
        return vol, mid
    some = contracts.take(american)
    vol[american] = american_implied_vol(some, mid[american], dividends, STREAM_STEPS, _VOL_TOLERANCE)
    return vol, np.where(american, contracts.price(vol), mid)
