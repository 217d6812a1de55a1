import datetime as dt
from dataclasses import replace

import numpy as np
import polars as pl
import pytest

from engine.api.options import path_model
from engine.api.pricing import price_option
from engine.base.clock import DAY, EPOCH, MINUTE
from engine.estimation.result import Fit
from engine.models.base import Filters
from engine.options.pricing.merton import Merton
from engine.records.hedges import HEDGES
from engine.records.options import SURFACE, VRP
from tests.engine.options.helpers import (
    NOW,
    black_chain,
    desk_with,
    grid,
    publish,
    published,
    quotes_of,
    reference,
    run_chains,
    skewed,
)
from tests.engine.options.heston_market import LEVERAGED, hedging_gains, heston_chain, heston_stream


def terms(hedges):
    years = (hedges["expiry"] - hedges["ts"]).dt.total_seconds().to_numpy() / (365 * 86_400)
    return hedges["right"].to_numpy(), 100, hedges["strike"].to_numpy(), years


@pytest.mark.parametrize("tick", [100.0, np.nan])
def test_greeks_are_by_the_spot_with_the_yield_that_the_forwards_imply(tick):
    quotes = black_chain(0.3, (2, 30, 365), rate=0.05, paid=0.03)
    hedges = publish(desk_with(rate=0.05), quotes, price=tick)[0][HEDGES]
    expected = price_option(*terms(hedges), 0.3, rate=0.05, dividend_yield=0.03)
    np.testing.assert_allclose(hedges.select(expected._fields).to_numpy().T, expected, rtol=1e-7)
    assert hedges["hedge_delta"].equals(hedges["delta"])  # nothing has been learned yet
    assert hedges["delta"].abs().min() >= 0.045


def test_the_smile_delta_is_the_true_delta_of_a_smile_that_moves_with_the_spot():
    hedges = published(black_chain(skewed, (30, 90)))[HEDGES]
    right, _, strike, years = terms(hedges)
    up, down = (
        price_option(right, s, strike, years, skewed(np.log(strike / s), years)).price
        for s in (100.01, 99.99)
    )
    np.testing.assert_allclose(hedges["smile_delta"], (up - down) / 0.02, atol=1e-4)


def test_the_delta_sigma_hedge_has_neither_delta_nor_vega():
    hedges = published(black_chain(skewed))[HEDGES]
    second = hedges.select(
        sigma_expiry="expiry", sigma_strike="strike", sigma_right="right", d="delta", v="vega"
    )
    both = hedges.join(second, on=["sigma_expiry", "sigma_strike", "sigma_right"])
    assert both.height == hedges.height
    np.testing.assert_allclose(both["vega"], both["sigma_ratio"] * both["v"])
    np.testing.assert_allclose(both["delta"], both["sigma_ratio"] * both["d"] + both["sigma_delta"])


def test_the_set_of_contracts_is_configurable_and_held_ones_are_always_in_it():
    desk = desk_with(hedges={"contracts": "out-of-the-money", "min_delta": 0.25, "max_days": 30})
    held = {"type": "position", "symbol": "X", "book": "b", "is_call": True}
    for days, strike, quantity in ((100, 70.0, -1.0), (33, 101.5, 2.0), (45, 99.0, 1.0), (45, 99.0, 0.0)):
        desk.set_reference(reference(**held, expiry=NOW + days * DAY, strike=strike, quantity=quantity))
    hedges = publish(desk, black_chain())[0][HEDGES].sort("expiry")
    assert hedges["strike"].to_list()[-2:] == [101.5, 70]
    assert hedges["delta"][:-2].abs().is_between(0.25, 0.52).all() and hedges["expiry"][:-2].n_unique() == 2
    np.testing.assert_allclose(hedges["price"], price_option(*terms(hedges), 0.2).price, atol=2e-3)


@pytest.mark.parametrize("told", ["settings", "records"])
def test_an_american_chain_gives_back_its_volatility_and_greeks(told):
    wait = (dt.datetime(2022, 2, 20, tzinfo=dt.UTC) - EPOCH) // dt.timedelta(microseconds=1) * 1000 - NOW
    market = {
        "rate": 0.05,
        "style": "american",
        "dividends": [((wait / DAY + n * 91) / 365, 1.2) for n in range(3)],
    }
    days, strike, is_call = grid((20, 60, 250), range(70, 145, 3))
    price = price_option(np.where(is_call, "call", "put"), 100, strike, days / 365, 0.3, **market).price
    announced = {"X": {dt.date(2022, 2, 20) + dt.timedelta(91 * n): 1.2 for n in range(3)}}
    desk = desk_with(rate=0.05, dividends=announced if told == "settings" else {})
    if told == "records":
        desk.set_reference(reference(type="dividend", symbol="X", amount=1.2, ts=NOW + wait - 91 * DAY))
    records, smiles = publish(desk, quotes_of(days, strike, is_call, price, american=True))
    hedges = records[HEDGES]
    expected = price_option(*terms(hedges), 0.3, **market)
    assert smiles["american"].all()
    np.testing.assert_allclose(records[SURFACE]["iv"], 0.3, atol=5e-4)
    np.testing.assert_allclose(records[VRP].filter(tenor_days=93)["implied_vol"], 0.3, atol=3e-3)
    np.testing.assert_allclose(hedges["delta"], expected.delta, atol=3e-3)
    np.testing.assert_allclose(hedges["price"], expected.price, atol=1e-3)


def test_hestons_delta_follows_the_volatility_between_calibrations():
    desk, chain = desk_with(hedges={"model": "heston"}), ((14, 30, 90, 180), range(60, 140, 2))
    publish(desk, heston_chain(LEVERAGED, *chain).drop("true_delta"))
    later = heston_chain(replace(LEVERAGED, v0=0.09), *chain, ts=NOW + 5 * MINUTE)
    hedges = publish(desk, later.drop("true_delta"))[0][HEDGES]
    both = hedges.with_columns(pl.col("expiry").dt.epoch("ns"), is_call=pl.col("right") == "call").join(
        later, on=["expiry", "strike", "is_call"]
    )
    np.testing.assert_allclose(both["hedge_delta"], both["true_delta"], atol=1e-3)


def test_the_true_delta_of_the_heston_market_is_the_regression_of_price_on_spot():
    """In one short step the variance moves by ρξ for each unit of return, and independently otherwise."""
    up, down = (
        price_option("put", 100 + s, 95, 0.25, replace(LEVERAGED, v0=0.04 - 0.8 * 0.5 * s / 100))
        for s in (0.01, -0.01)
    )
    assert LEVERAGED.minimum_variance_delta(np.array([0.95]), 0.25, np.array([False]))[0] == pytest.approx(
        (up.price - down.price) / 0.02, abs=1e-6
    )


def test_mertons_delta_on_a_chain_with_jumps():
    model, desk = Merton(0.15, 0.6, -0.15, 0.1), desk_with(hedges={"model": "merton"})
    days, strike, is_call = grid((30, 90, 180), range(60, 130, 2))
    for ts in (NOW, NOW + 5 * MINUTE):
        price = price_option(
            np.where(is_call, "call", "put"), 100, strike, (days - (ts - NOW) / DAY) / 365, model
        ).price
        hedges = publish(desk, quotes_of(days, strike, is_call, price, ts))[0][HEDGES]
    np.testing.assert_allclose(hedges["hedge_delta"], price_option(*terms(hedges), model).delta, atol=2e-3)


@pytest.mark.parametrize(
    ("source", "name", "params"),
    [
        ("duan", "garch", {"omega": 4e-6, "alpha": 0.1, "beta": 0.86}),
        ("hull-white", "sv-particle", {"level": -9.2, "phi": 0.95, "sigma": 0.25}),
    ],
)
def test_deltas_from_the_underlyings_own_filters(source, name, params):
    fit, returns = (
        Fit.from_json({"model": name, "dist": "normal", "params": params}),
        np.tile([0.01, -0.01], 100),
    )
    state = fit.built().filter(fit.vector(), returns, np.uint64(1)).state
    fitted = {name: (fit.built(), Filters(fit.vector()[None], state[None], np.ones(1, np.uint64)), 0)}
    desk, quotes = desk_with(hedges={"model": source}), black_chain(0.3, (30,), range(90, 111))
    assert set(publish(desk, quotes)[0][HEDGES]["model"]) == {"black-scholes"}
    hedges = publish(desk, quotes, fitted=fitted)[0][HEDGES]
    assert set(hedges["model"]) == {source}
    expected = price_option(*terms(hedges), path_model(fit, returns, 0.1)).delta
    np.testing.assert_allclose(hedges["hedge_delta"], expected, atol=0.02)


def test_the_learned_delta_wins_most_of_the_true_gain_in_a_heston_market():
    quotes = heston_stream(LEVERAGED, 250, seed=100)
    gains = hedging_gains(run_chains(desk_with(), quotes.drop("true_delta")), quotes)
    assert gains["true"] > 0.1
    assert gains["minimum-variance"] >= 0.8 * gains["true"]
    assert gains["smile"] < 0


def test_the_learned_delta_finds_a_smile_that_moves_with_the_spot():
    spots = 100 * np.exp(0.01 * np.random.default_rng(0).standard_normal(30).cumsum())
    quotes = [
        black_chain(skewed, (60, 120), range(70, 131, 2), spot, ts=NOW + n * DAY)
        for n, spot in enumerate(spots)
    ]
    hedges = run_chains(desk_with(), pl.concat(quotes))[HEDGES].filter(pl.col("ts") == pl.col("ts").max())
    assert (hedges["hedge_delta"] - hedges["smile_delta"]).abs().mean() < 0.15 * (
        hedges["delta"] - hedges["smile_delta"]
    ).abs().mean()
