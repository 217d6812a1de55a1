"""Prices and Greeks against QuantLib, across moneyness and maturity."""

from itertools import product

import numpy as np
import pytest
import QuantLib as ql

from engine.api.pricing import implied_vol, price_option
from engine.base.errors import InputError
from engine.options.pricing.heston import Heston
from engine.options.pricing.merton import Merton

TODAY, DAYS = ql.Date(3, 1, 2022), ql.Actual365Fixed()
RATE, YIELD = 0.05, 0.02
STRIKES = (70.0, 90.0, 100.0, 110.0, 140.0)


def curve(rate):
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, DAYS))


def black_process(spot, vol, rate=RATE, paid=YIELD):
    vols = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(TODAY, ql.NullCalendar(), vol, DAYS))
    return ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(spot)), curve(paid), curve(rate), vols)


@pytest.fixture(autouse=True)
def quantlib_today():
    ql.Settings.instance().evaluationDate = TODAY  # a global, which other tests set too


def option(right, strike, days, engine, american=False):
    exercise = ql.AmericanExercise(TODAY, TODAY + days) if american else ql.EuropeanExercise(TODAY + days)
    kind = ql.Option.Call if right == "call" else ql.Option.Put
    made = ql.VanillaOption(ql.PlainVanillaPayoff(kind, strike), exercise)
    made.setPricingEngine(engine)
    return made


def bumped(price, vol, days, step=0.02):
    """Greeks from `price(spot, vol, days)`."""
    low, mid, high = (price(100 + side * step, vol, days) for side in (-1, 0, 1))
    vega = (price(100, vol + 1e-3, days) - price(100, vol - 1e-3, days)) / 0.2
    theta = (price(100, vol, days - 1) - price(100, vol, days + 1)) / 2
    return mid, (high - low) / (2 * step), (high - 2 * mid + low) / step**2, vega, theta


def assert_close(ours, theirs, tolerances):
    for name, mine, peer, tolerance in zip(ours._fields, ours, theirs, tolerances, strict=True):
        assert mine == pytest.approx(peer, abs=tolerance), name


@pytest.mark.parametrize(("right", "days"), list(product(("call", "put"), (1, 30, 365, 3650))))
def test_european(right, days):
    for strike in STRIKES:
        peer = option(right, strike, days, ql.AnalyticEuropeanEngine(black_process(100, 0.3)))
        theirs = peer.NPV(), peer.delta(), peer.gamma(), peer.vega() / 100, peer.thetaPerDay()
        ours = price_option(right, 100, strike, days / 365, 0.3, rate=RATE, dividend_yield=YIELD)
        assert_close(ours, theirs, [1e-12] * 5)


@pytest.mark.parametrize(
    ("right", "days", "rate", "paid"),
    [("put", 30, 0.05, 0), ("put", 365, 0.05, 0.02), ("put", 1095, 0.08, 0), ("call", 365, 0.02, 0.07)],
)
def test_american(right, days, rate, paid):
    for strike in STRIKES:

        def price(spot, vol, days, strike=strike):
            scheme = ql.QdFpAmericanEngine.accurateScheme()
            engine = ql.QdFpAmericanEngine(black_process(spot, vol, rate, paid), scheme)
            return option(right, strike, days, engine, american=True).NPV()

        market = {"rate": rate, "dividend_yield": paid, "style": "american"}
        ours = price_option(right, 100, strike, days / 365, 0.3, **market)
        assert_close(ours, bumped(price, 0.3, days), (2e-3, 2e-4, 5e-5, 1e-3, 1e-4))


@pytest.mark.parametrize(("right", "days"), list(product(("call", "put"), (40, 300))))
def test_american_with_cash_dividends(right, days):
    paid = [(day, 1.5) for day in (25, 116, 207, 298) if day < days]
    schedule = ql.DividendVector([TODAY + day for day, _ in paid], [amount for _, amount in paid])
    market = {"rate": RATE, "dividends": [(day / 365, amount) for day, amount in paid]}
    escrowed = ql.FdBlackScholesVanillaEngine.Escrowed
    for strike in STRIKES:
        process = black_process(100, 0.3, paid=0.0)
        engine = ql.FdBlackScholesVanillaEngine(
            process, schedule, 900, 400, 0, ql.FdmSchemeDesc.Douglas(), False, -1.0, escrowed
        )
        peer = option(right, strike, days, engine, american=True)
        ours = price_option(right, 100, strike, days / 365, 0.3, style="american", **market)
        assert ours[:3] == pytest.approx((peer.NPV(), peer.delta(), peer.gamma()), rel=3e-4, abs=1e-3)
        peer = option(right, strike, days, ql.AnalyticDividendEuropeanEngine(process, schedule))
        theirs = peer.NPV(), peer.delta(), peer.gamma(), peer.vega() / 100, peer.theta() / 365
        assert_close(price_option(right, 100, strike, days / 365, 0.3, **market), theirs, [1e-12] * 5)


@pytest.mark.parametrize("style", ["european", "american"])
def test_implied_volatility_round_trips(style):
    market = {"rate": RATE, "dividends": [(0.1, 1.0)], "style": style}
    terms = [["call"], ["put"]], 100, [75, 100, 115], 0.25
    price = price_option(*terms, 0.35, **market).price
    np.testing.assert_allclose(implied_vol(*terms, price, **market), 0.35, rtol=0, atol=1e-10)


def test_a_put_worth_exercising_has_no_time_value_and_no_volatility():
    assert price_option("put", 50, 100, 1, 0.2, rate=RATE, style="american") == pytest.approx(
        (50, -1, 0, 0, 0)
    )
    assert np.isnan(implied_vol("put", 50, 100, 1, 49.9, rate=RATE, style="american"))


def heston_engine(spot, model, jumps=()):
    terms = curve(RATE), curve(YIELD), ql.QuoteHandle(ql.SimpleQuote(spot)), *model
    if jumps:
        return ql.BatesEngine(ql.BatesModel(ql.BatesProcess(*terms, *jumps)), 192)
    return ql.AnalyticHestonEngine(ql.HestonModel(ql.HestonProcess(*terms)), 1e-12, 100_000)


@pytest.mark.parametrize("days", [14, 180, 1825, 10950])
@pytest.mark.parametrize("rest", [(2.0, 0.05, 0.5, -0.7), (0.5, 0.04, 1.0, -0.9), (0.3, 0.09, 0.9, 0.5)])
def test_heston_out_to_thirty_years(days, rest):
    for right, strike in zip(("put", "call", "put", "call", "call"), STRIKES, strict=True):

        def price(spot, vol, days, right=right, strike=strike):
            return option(right, strike, days, heston_engine(spot, (vol**2, *rest))).NPV()

        ours = price_option(
            right, 100, strike, days / 365, Heston(0.04, *rest), rate=RATE, dividend_yield=YIELD
        )
        assert_close(ours, bumped(price, 0.2, days), (1e-8, 1e-5, 1e-5, 1e-5, 1e-4))


@pytest.mark.parametrize("days", [14, 180, 1825])
def test_merton_is_bates_with_a_constant_variance(days):
    jumps = 0.8, -0.12, 0.2
    for right, strike in product(("call", "put"), STRIKES):

        def price(spot, vol, days, right=right, strike=strike):
            return option(right, strike, days, heston_engine(spot, (vol**2, 1, vol**2, 1e-4, 0), jumps)).NPV()

        ours = price_option(
            right, 100, strike, days / 365, Merton(0.2, *jumps), rate=RATE, dividend_yield=YIELD
        )
        assert_close(ours, bumped(price, 0.2, days), (2e-6, 1e-5, 1e-4, 1e-5, 1e-4))


@pytest.mark.parametrize(
    ("change", "hint"),
    [
        ({"rate": 5}, "for 5% write 0.05"),
        ({"model": 20}, "for 20% write 0.2"),
        ({"dividend_yield": 2}, "for 2% write 0.02"),
        ({"right": "C"}, '"call" or "put"'),
        ({"years": 0}, "time to expiry"),
        ({"spot": np.nan}, "must be positive"),
        ({"dividends": [(0.5, 200)]}, "more than the spot"),
        ({"model": Merton(0.2, 1, 0, 0.1), "style": "american"}, "Black-Scholes only"),
    ],
)
def test_bad_terms_are_refused_with_a_hint(change, hint):
    with pytest.raises(InputError, match=hint):
        price_option(**{"right": "call", "spot": 100, "strike": 100, "years": 1, "model": 0.2} | change)
