"""A market that follows Heston's model, with the true minimum-variance delta of each contract."""

from dataclasses import replace

import numpy as np
import polars as pl

from engine.backtest.options import hedge_errors
from engine.base.clock import DAY
from engine.options.pricing.contracts import Contracts
from engine.options.pricing.heston import Heston
from engine.options.pricing.pricing_model import by_expiry
from engine.records.hedges import HEDGES
from engine.records.options import SURFACE
from engine.records.topic import INSTANT
from tests.engine.options.helpers import NOW, grid, quotes_of

LEVERAGED = Heston(v0=0.04, kappa=2.0, theta=0.04, xi=0.5, rho=-0.8)


def heston_chain(model, days, strikes, spot=100.0, ts=NOW, spread=0.0):
    """Quotes at no interest, with a column `true_delta`. `days` count from `NOW`."""
    days, strike, is_call = grid(days, strikes)
    years, zeros = (days - (ts - NOW) / DAY) / 365, np.zeros(len(days))
    contracts = Contracts(spot + zeros, strike, years, is_call, zeros, zeros)
    price = spot * by_expiry(model.values, contracts)[0]
    quotes = quotes_of(days, strike, is_call, price, ts=ts, spread=spread)
    return quotes.with_columns(true_delta=by_expiry(model.minimum_variance_delta, contracts))


def heston_path(model, steps, seed, step_ns=DAY):
    """The spots and the variances, by Euler's scheme with sixteen steps to each."""
    random, spot, variance, path = np.random.default_rng(seed), 100.0, model.v0, []
    dt = step_ns / DAY / 365 / 16
    for _ in range(steps):
        path.append((spot, max(variance, 1e-3)))
        for own, other in random.standard_normal((16, 2)):
            std_dev = np.sqrt(max(variance, 0.0) * dt)
            spot *= np.exp(std_dev * own - std_dev**2 / 2)
            shock = model.rho * own + np.sqrt(1 - model.rho**2) * other
            variance += model.kappa * (model.theta - max(variance, 0.0)) * dt + model.xi * std_dev * shock
    return np.array(path).T


def heston_stream(model, steps, seed, step_ns=DAY):
    """A chain at each step, with monthly expiries out to half a year."""
    chains = []
    for step, (spot, variance) in enumerate(heston_path(model, steps, seed, step_ns).T):
        months = 30 * ((step * step_ns + 5 * DAY) // (30 * DAY) + np.arange(1, 7))
        strikes = 2.0 * np.arange(round(0.35 * spot), round(0.64 * spot))
        chains.append(
            heston_chain(replace(model, v0=variance), months, strikes, spot, NOW + step * step_ns, 0.01)
        )
    return pl.concat(chains)


def hedging_gains(records, quotes):
    """The share of the Black-Scholes hedge's squared error that each hedge removes, from the first day."""
    truth = quotes.select(pl.col("ts", "expiry").cast(INSTANT), "strike", "true_delta", "is_call")
    hedges = (
        records[HEDGES]
        .with_columns(is_call=pl.col("right") == "call")
        .join(truth, on=["ts", "expiry", "strike", "is_call"])
    )
    errors = hedge_errors(hedges, records[SURFACE])
    true = hedge_errors(hedges.with_columns(hedge_delta="true_delta"), records[SURFACE])["chosen"]
    squares = errors.select(
        "black-scholes", "smile", "minimum-variance", "chosen", "delta-sigma", true=true
    ).select(pl.all().pow(2).mean())
    return {
        name: 1 - square / squares["black-scholes"][0] for name, square in squares.row(0, named=True).items()
    }
