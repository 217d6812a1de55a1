"""Which contracts get hedge ratios, and their Black-Scholes Greeks."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from engine.base.arrays import Bools, Floats, Ints
from engine.options.chains.chain import Chain
from engine.options.chains.forwards import paired_puts
from engine.options.hedging.holdings import OptionContract
from engine.options.pricing.american import STREAM_STEPS, american_greeks
from engine.options.pricing.black import DAYS_A_YEAR, YEAR, Greeks, black_values
from engine.options.pricing.contracts import Contracts, Dividends
from engine.options.settings import OptionHedgeSettings
from engine.options.surfaces.surface import Surface


class HedgeContracts(NamedTuple):
    """The contracts of one underlying that get hedge ratios, as arrays of one length."""

    expiry: Ints
    american: Bools
    spot: Floats
    vol: Floats  # of the contract's own mid; NaN without a usable quote
    row: Ints  # in the quote table; −1 for a held contract that is not there
    contracts: Contracts


def chosen_contracts(
    surface: Surface, settings: OptionHedgeSettings, held: Sequence[OptionContract]
) -> HedgeContracts:
    """Return the quoted contracts that are wanted or held, then those held without a usable quote."""
    chain, contracts = surface.chain, surface.chain.contracts
    usable, wanted = chain.reasons == 0, np.zeros(len(chain.reasons), bool)
    if settings.contracts != "held":
        # Judged on the strike's out-of-the-money quote, so that its call and its put go together.
        point = chain.points.row
        some = contracts.take(point)
        delta = black_values(
            some.forward, some.strike, chain.points.vol * np.sqrt(some.years), some.strike >= some.forward
        )[1]
        wanted[point] = (np.abs(delta) >= settings.min_delta) & (
            some.years * DAYS_A_YEAR <= settings.max_days
        )
        if settings.contracts == "all":
            puts = paired_puts(chain.quote_table, usable)
            wanted[puts] = wanted[puts + 1] = wanted[puts] | wanted[puts + 1]
        else:
            wanted &= contracts.is_call == (contracts.strike >= contracts.forward)
    rows = [_row_of(chain, contract) for contract in held]
    wanted[[row for row in rows if row >= 0]] = True
    listed = in_table(chain, np.flatnonzero(wanted))
    unquoted = [contract for contract, row in zip(held, rows, strict=True) if row < 0]
    return joined(listed, _not_in_table(surface, unquoted)) if unquoted else listed


def in_table(chain: Chain, rows: Ints) -> HedgeContracts:
    """Return the contracts at these rows of the chain's quote table."""
    quote_table, spot = chain.quote_table, chain.terms.spot[chain.slot[rows]]
    return HedgeContracts(
        quote_table.expiry[rows],
        quote_table.american[rows],
        spot,
        chain.vol[rows],
        rows,
        chain.contracts.take(rows),
    )


def joined(first: HedgeContracts, second: HedgeContracts) -> HedgeContracts:
    contracts = Contracts._make(map(np.concatenate, zip(first.contracts, second.contracts, strict=True)))
    return HedgeContracts._make([*map(np.concatenate, zip(first[:-1], second[:-1], strict=True)), contracts])


def _row_of(chain: Chain, contract: OptionContract) -> int:
    """Return the row of the contract's usable quote, or −1.

    After a split, a strike also matches the exchange's rounded one.
    """
    quote_table = chain.quote_table
    first, end = quote_table.expiry.searchsorted([contract.expiry, contract.expiry + 1])
    for strike in (contract.strike, round(contract.strike, 2)):
        row = first + quote_table.strike[first:end].searchsorted(strike)
        row += row < end and contract.is_call and not quote_table.is_call[row]
        if row < end and (quote_table.strike[row], quote_table.is_call[row]) == (strike, contract.is_call):
            return int(row) if chain.reasons[row] == 0 else -1
    return -1


def _not_in_table(surface: Surface, held: Sequence[OptionContract]) -> HedgeContracts:
    """Return held contracts that have no usable quote, with their terms interpolated from the surface."""
    chain, terms = surface.chain, surface.chain.terms.take(surface.chain.quoted)
    expiry, strike, is_call = (np.array(column) for column in zip(*held, strict=True))
    years = (expiry - chain.quote_table.ts.max()) / YEAR
    rate, dividend_yield = (np.interp(years, terms.years, x) for x in (terms.rate, terms.dividend_yield))
    contracts = Contracts(surface.forward(years), strike, years, is_call, rate, dividend_yield)
    american = np.full(len(held), chain.quote_table.american.mean() > 0.5)
    spot, no_vol = np.full(len(held), chain.spot), np.full(len(held), np.nan)
    return HedgeContracts(expiry, american, spot, no_vol, np.full(len(held), -1), contracts)


def greeks_of(contracts: Contracts, vol: Floats, american: Bools, dividends: Dividends) -> Greeks:
    """Return Black-Scholes Greeks, with early exercise for the American contracts."""
    greeks = contracts.greeks(vol, dividends)
    if american.any():
        early = american_greeks(contracts.take(american), vol[american], dividends, STREAM_STEPS)
        for column, values in zip(greeks, early, strict=True):
            column[american] = values
    return greeks
