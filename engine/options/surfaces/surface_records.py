"""A surface as the `surface` topic has it, and as the book stage takes it."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from engine.base.arrays import Array
from engine.options.columns import Columns
from engine.options.surfaces.surface import Surface
from engine.options.surfaces.svi_surface import WING_STD_DEVS
from engine.options.surfaces.violations import fitted_violations, quoted_violations
from engine.records.summary import NO_SMILES, SMILES

# In at-the-money standard deviations: a twelfth apart at the money, and out to thirty.
_SMILE_GRID = np.sinh(np.linspace(-4.1, 4.1, 101))


def surface_columns(surface: Surface) -> Columns:
    """Return the `surface` records: a row for each strike that has a usable quote."""
    chain = surface.chain
    terms, points = chain.terms, chain.points
    slot, moneyness = points.slot, points.log_moneyness
    return {
        "expiry": terms.expiry[slot],
        "forward": terms.forward[slot],
        "by_parity": terms.by_parity[slot],
        "discount": np.exp(-terms.rate * terms.years)[slot],
        "strike": chain.quote_table.strike[points.row],
        "iv": np.sqrt(surface.smiles.variance(slot, moneyness)[0] / terms.years[slot]),
        "local_vol": surface.local_vol_at_expiry(slot, moneyness),
        "bid_iv": np.where(points.bid_vol > 0, points.bid_vol, np.nan),
        "ask_iv": points.ask_vol,
        "violation": fitted_violations(surface),
        "quote_violation": quoted_violations(chain),
    }


def smile_columns(surface: Surface) -> dict[str, Array]:
    """Return each quoted expiry's smile on a fixed grid, as the book stage takes it.

    Books value far wings that the fit gives little weight, so there the smile is kept within the quotes.
    """
    chain = surface.chain
    terms, points, quoted = chain.terms.take(chain.quoted), chain.points, chain.quoted
    root_years = np.sqrt(chain.terms.years)
    slot = quoted.repeat(len(_SMILE_GRID))
    moneyness = np.outer((chain.atm_vol * root_years)[quoted], _SMILE_GRID).ravel()
    fitted = np.sqrt(surface.smiles.variance(points.slot, points.log_moneyness)[0])
    bid, ask = (vol * root_years[points.slot] for vol in (points.bid_vol, points.ask_vol))
    in_wing = np.clip(np.abs(points.log_moneyness) / fitted - WING_STD_DEVS, 0.0, 1.0)
    correction = chain.between_points((np.clip(fitted, bid, ask) / fitted) ** in_wing, slot, moneyness)
    vol = np.sqrt(surface.smiles.variance(slot, moneyness)[0]) * correction / root_years[slot]
    at_the_money = chain.nearest_the_money[0]
    return {
        "expiry": terms.expiry,
        "spot": terms.spot,
        "forward": terms.forward,
        "discount": np.exp(-terms.rate * terms.years),
        "american": chain.quote_table.american[at_the_money],
        "atm_strike": chain.quote_table.strike[at_the_money],
        "log_moneyness": moneyness.reshape(len(quoted), -1),
        "iv": vol.reshape(len(quoted), -1),
    }


def smiles_frame(ts: int, parts: Sequence[tuple[str, dict[str, Array]]]) -> pl.DataFrame:
    """Join the underlyings' `smile_columns` into one frame of `SMILES`."""
    if not parts:
        return NO_SMILES
    columns = {name: np.concatenate([table[name] for _, table in parts]) for name in parts[0][1]}
    symbols = [symbol for symbol, table in parts for _ in table["expiry"]]
    values = columns | {"ts": np.full(len(symbols), ts), "symbol": np.array(symbols)}
    return pl.DataFrame([pl.Series(name, values[name]).cast(dtype) for name, dtype in SMILES.items()])
