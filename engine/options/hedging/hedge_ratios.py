"""The hedge ratios of options, as the `hedges` topic has them."""

from collections.abc import Sequence

import numpy as np

from engine.base.arrays import Floats, Ints
from engine.options.chains.chain import Chain
from engine.options.columns import Columns, Labels
from engine.options.hedging.hedge_contracts import (
    HedgeContracts,
    chosen_contracts,
    greeks_of,
    in_table,
    joined,
)
from engine.options.hedging.holdings import OptionContract
from engine.options.hedging.spot_vol_response import SpotResponse
from engine.options.pricing.black import DAYS_A_YEAR, VOL_POINT
from engine.options.pricing.contracts import Contracts
from engine.options.pricing.heston import Heston
from engine.options.pricing.pricing_model import PricingModel, by_expiry
from engine.options.settings import OptionHedgeSettings
from engine.options.surfaces.surface import Surface

_RIGHTS = ("put", "call")


def hedge_columns(
    surface: Surface,
    settings: OptionHedgeSettings,
    held: Sequence[OptionContract],
    response: SpotResponse,
    model: PricingModel | None,
) -> Columns:
    """Return one underlying's `hedges` records: the Greeks and hedge ratios of each chosen contract.

    `model` is the pricing model that the settings name. Until it is ready, Black-Scholes stands in.
    """
    chain = surface.chain
    own = chosen_contracts(surface, settings, held)
    second_rows, second = np.unique(_second_options(chain, own.contracts.years, own.row), return_inverse=True)
    both, count = joined(own, in_table(chain, second_rows)), len(own.row)
    contracts, second = both.contracts, second + count

    fitted, slope = surface.vol_and_slope(contracts.years, contracts.log_moneyness)
    vol = np.where(np.isnan(both.vol), fitted, both.vol)
    greeks = greeks_of(contracts, vol, both.american, chain.dividends)
    exposure = greeks.vega / VOL_POINT / contracts.risky_spot
    deltas = {
        "black-scholes": greeks.delta,
        "smile": greeks.delta - exposure * slope,  # Sharapov (2012), equation 5.32
        "minimum-variance": greeks.delta
        + exposure * response.vol_by_log_spot(surface, contracts.years, slope),
    }
    hedge_delta = deltas.get(settings.model, greeks.delta).copy()
    as_set = np.full(len(vol), settings.model in deltas)
    if model is not None and (as_set := contracts.years * DAYS_A_YEAR <= settings.max_days).any():
        # The models are European, so the delta of early exercise is Black-Scholes'.
        modelled = contracts.take(as_set)
        hedge_delta[as_set] += _model_delta(model, modelled) - modelled.greeks(vol[as_set]).delta

    return {
        "model": Labels(("black-scholes", settings.model), as_set[:count]),
        "expiry": own.expiry,
        "strike": own.contracts.strike,
        "right": Labels(_RIGHTS, own.contracts.is_call),
        "spot": own.spot,
        "iv": vol[:count],
        **{name: values[:count] for name, values in greeks._asdict().items()},
        "hedge_delta": hedge_delta[:count],
        "smile_delta": deltas["smile"][:count],
        "min_variance_delta": deltas["minimum-variance"][:count],
        **_delta_sigma(both, second, greeks.vega, hedge_delta),
    }


def _delta_sigma(both: HedgeContracts, second: Ints, vega: Floats, delta: Floats) -> Columns:
    """Return the hedge of each contract's delta and vega by the underlying and a second option.

    It is equation 4.2.7 of Ghysels, Harvey and Renault (1995), for volatilities that move in parallel.
    """
    own = slice(len(second))
    ratio = vega[own] / np.where(
        (both.row[second] != both.row[own]) & (vega[second] > 0), vega[second], np.nan
    )
    return {
        "sigma_expiry": both.expiry[second],
        "sigma_strike": both.contracts.strike[second],
        "sigma_right": Labels(_RIGHTS, both.contracts.is_call[second]),
        "sigma_ratio": ratio,
        "sigma_delta": delta[own] - ratio * delta[second],
    }


def _second_options(chain: Chain, years: Floats, rows: Ints) -> Ints:
    """Return, for each contract, the row of another nearest the money, at its expiry or else the next."""
    place = np.minimum(chain.terms.years[chain.quoted].searchsorted(years), len(chain.quoted) - 1)
    nearest, next_nearest = chain.nearest_the_money[:, place]
    return np.where(nearest == rows, next_nearest, nearest)


def _model_delta(model: PricingModel, contracts: Contracts) -> Floats:
    """Return a model's hedge delta: minimum-variance for Heston's, and else the derivative by the spot."""
    if isinstance(model, Heston):
        delta = by_expiry(model.minimum_variance_delta, contracts)
    else:
        delta = by_expiry(model.values, contracts)[1]
    return delta * np.exp(-contracts.dividend_yield * contracts.years)
