from itertools import pairwise

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import solve_banded

from engine.api.options import fit_surface
from engine.base.clock import DAY
from engine.options.pricing.implied import implied_std_dev
from engine.records.options import SURFACE
from tests.engine.options.helpers import (
    NOW,
    arbitrages,
    as_table,
    black_chain,
    desk_with,
    publish,
    published,
    skewed,
)
from tests.engine.options.heston_market import LEVERAGED, heston_chain

HESTON_DAYS = (7, 14, 30, 45, 60, 90, 120, 180, 270, 365)
MID = (pl.col("bid_iv") + pl.col("ask_iv")) / 2
YEARS = (pl.col("expiry") - pl.col("ts")).dt.total_seconds() / (365 * 86_400)
IN_THE_BODY = (pl.col("strike") / pl.col("forward")).log().abs() < 1.65 * MID * YEARS.sqrt()


@pytest.mark.parametrize(
    ("method", "points"),
    [("svi", 0.005), ("local-polynomial", 0.05), ("nadaraya-watson", 0.15), ("least-squares-kernel", 0.25)],
)
def test_each_method_recovers_a_known_smile(method, points):
    quotes = black_chain(skewed, strikes=np.arange(50, 180, 0.5), rate=0.04, paid=0.01)
    body = published(quotes, surface=method, rate=0.04)[SURFACE].filter(IN_THE_BODY).with_columns(years=YEARS)
    years, strike, forward, vol = body.select("years", "strike", "forward", "iv").to_numpy().T
    assert forward == pytest.approx(100 * np.exp(0.03 * years))
    assert 100 * np.abs(vol - skewed(np.log(strike / forward), years)).max() < points


@pytest.mark.parametrize("method", ["svi", "local-polynomial", "nadaraya-watson", "least-squares-kernel"])
@pytest.mark.parametrize("strikes", [[100], [95, 100], range(80, 125, 5)])
def test_a_flat_smile_is_its_own_local_volatility_however_thin(method, strikes):
    surface = published(black_chain(0.25, (30, 60, 120), strikes), surface=method)[SURFACE]
    assert surface.height == 3 * len(strikes)
    assert surface.select("iv", "local_vol").to_numpy() == pytest.approx(0.25, abs=2e-3)


def test_arbitrage_in_the_quotes_is_reported_and_kept_out_of_the_default_fit():
    def vol(moneyness, years):
        bump = 0.02 * np.exp(-((moneyness / 0.012) ** 2)) * np.isclose(years, 30 / 365)
        return np.where(np.isclose(years, 60 / 365), 0.4, 0.2) + bump

    quotes = black_chain(vol, (30, 60, 90, 120), range(80, 121), spread=0.01)
    fitted, smoothed = (published(quotes, surface=method)[SURFACE] for method in ("svi", "local-polynomial"))
    kinds = (
        fitted.drop_nulls("quote_violation")
        .group_by("quote_violation")
        .agg((YEARS * 365).round().unique().sort())
    )
    assert dict(kinds.rows()) == {"butterfly": [30], "calendar": [90]}
    assert fitted["violation"].is_null().all() and arbitrages(fitted) == (0, 0)
    assert fitted.filter(YEARS > 0.2)["iv"].to_numpy() == pytest.approx(
        0.2, abs=2e-3
    )  # one bad expiry lifts no other
    assert set(smoothed["violation"]) == {None, "butterfly", "calendar"}
    assert min(arbitrages(smoothed)) > 0
    assert smoothed.filter(violation="butterfly")["local_vol"].is_null().all()


@given(st.floats(0.05, 3), st.floats(-4, 4), st.floats(0, 30), st.floats(0, 0.3), st.integers(0, 99))
def test_svi_is_free_of_arbitrage_whatever_the_smile(level, skew, bend, noise, seed):
    def vol(moneyness, years):
        shake = np.random.default_rng(seed).standard_normal(len(years) // 2).repeat(2)
        return level * np.clip(1 + skew * moneyness + bend * moneyness**2, 0.2, 5) * np.exp(noise * shake)

    surface = published(black_chain(vol, (1, 7, 7.3, 60, 700), range(60, 150, 2)))[SURFACE]
    assert surface["violation"].is_null().all()
    assert arbitrages(surface)[0] == 0


def repriced(local_vol, expiries):
    """Dupire's forward equation by Crank-Nicolson. Yields log moneyness and volatility at each expiry."""
    moneyness, step = np.linspace(-1.6, 0.8, 1201, retstep=True)
    calls, start = np.maximum(1 - np.exp(moneyness), 0), 0.0
    for end in expiries:
        times = start + (end - start) * np.linspace(0, 1, 31) ** (1 if start else 3)
        for early, late in pairwise(times):
            rate = 0.25 * local_vol(moneyness, (early + late) / 2) ** 2 * (late - early)
            rate[[0, -1]] = 0
            below, above = rate * (1 / step**2 + 0.5 / step), rate * (1 / step**2 - 0.5 / step)
            known = calls + below * (np.roll(calls, 1) - calls) + above * (np.roll(calls, -1) - calls)
            calls = solve_banded((1, 1), [-np.roll(above, 1), 1 + below + above, -np.roll(below, -1)], known)
        start = end
        yield moneyness, implied_std_dev(calls, 1.0, np.exp(moneyness), True) / np.sqrt(end)


@pytest.mark.parametrize(("source", "median", "worst"), [("python", 0.05, 0.2), ("topic", 0.1, 0.4)])
def test_local_volatility_reprices_a_heston_chain(source, median, worst):
    """From the topic, it is interpolated linearly between the published strikes and expiries."""
    quotes = heston_chain(LEVERAGED, HESTON_DAYS, np.arange(40, 150, 0.5)).drop("true_delta")
    smiles, years = published(quotes)[SURFACE].partition_by("expiry"), np.array(HESTON_DAYS) / 365
    surface = fit_surface(as_table(quotes))

    def local_vol(moneyness, time):
        if source == "python":
            return surface.local_vol(100 * np.exp(moneyness), time)
        weights = [np.interp(time, years, unit) for unit in np.eye(len(years))]
        rows = (np.interp(100 * np.exp(moneyness), smile["strike"], smile["local_vol"]) for smile in smiles)
        return sum(weight * row for weight, row in zip(weights, rows, strict=True))

    errors = []
    for smile, (moneyness, vol) in zip(smiles, repriced(local_vol, years), strict=True):
        strike, quoted = smile.filter(IN_THE_BODY).select("strike", MID).to_numpy().T
        errors.extend(100 * np.abs(np.interp(np.log(strike / 100), moneyness, vol) - quoted))
    assert np.median(errors) < median and max(errors) < worst


def test_the_book_stage_gets_each_expirys_smile():
    quotes = black_chain(skewed, (30, 90), rate=0.05, paid=0.02)
    _, smiles = publish(desk_with(rate=0.05), quotes)
    assert smiles["expiry"].to_list() == [NOW + 30 * DAY, NOW + 90 * DAY]
    assert smiles["atm_strike"].to_list() == [100, 101]
    for smile, years in zip(smiles.rows(named=True), (30 / 365, 90 / 365), strict=True):
        assert (smile["spot"], smile["discount"]) == pytest.approx((100, np.exp(-0.05 * years)))
        wanted = np.linspace(-0.3, 0.15, 50)
        found = np.interp(wanted, smile["log_moneyness"], smile["iv"])
        assert found == pytest.approx(skewed(wanted, years), abs=3e-4)
