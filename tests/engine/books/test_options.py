import numpy as np
import pytest
import QuantLib as ql
from scipy import stats

from engine.base.clock import DAY
from engine.base.serialization import pack, unpack
from engine.books.measures.revaluation import total_pnls
from engine.books.scenarios.sources import Moves
from engine.books.window.book_window import IMPLIED_LOADING, IMPLIED_STD_DEV
from engine.records.books import GREEKS, STRESS
from engine.records.hedges import HEDGES
from tests.engine.books.helpers import SIGMA, Feed, at, quantile_loss, shocks, stage_of

Z = shocks(2, 2000)
NOW, EXPIRY, LATER = at(1), at(1, 30), at(1, 120)


def black(spot, strike, days, vol, is_call, rate=0.0):
    kind, years = ql.Option.Call if is_call else ql.Option.Put, days / 365
    return ql.blackFormula(
        kind, strike, spot * np.exp(rate * years), vol * np.sqrt(years), np.exp(-rate * years)
    )


def feed(**smile):
    return Feed().past("A", Z[0]).mark(NOW, A=100).smile(NOW, "A", 100, {EXPIRY: 0.2, LATER: 0.3}, **smile)


def straddle(f, quantity, expiry=EXPIRY, strike=100):
    return f.option("A", quantity, expiry, strike, True).option("A", quantity, expiry, strike, False)


def portfolio_of(f, **settings):
    f.run(**settings)
    return f.stage.portfolio("desk")


def test_a_short_straddle_with_no_delta_has_the_var_of_brute_force():
    """Spot and implied volatility move together for 260 days, and QuantLib revalues each of them."""
    z, days, f = shocks(2, 260, seed=3), 260, Feed()
    vol_moves = 0.06 * (-0.7 * z[0] + 0.7 * z[1])
    spots, vols = 100 * np.exp(SIGMA * z[0].cumsum()), 0.2 * np.exp(vol_moves.cumsum())
    f.smile(at(0), "A", 100, {at(0, 60): 0.2}).mark(at(0), day_return=np.nan, A=100)
    for day in range(days):
        f.smile(at(24, day), "A", spots[day], {at(0, day + 60): vols[day]})
        f.mark(at(24, day), day_return=SIGMA * z[0, day], A=spots[day])
    spot, vol, ts = spots[-1], vols[-1], at(0, days)
    strike = spot * np.exp(vol**2 * 30 / 365 / 2)  # where the two deltas cancel
    for is_call in (True, False):
        f.option("A", -10, ts + 30 * DAY, strike, is_call, ts=ts, multiplier=100)
    row = f.last(books={"models": ["fhs"]})

    def value(spot, vol, days):
        return -1000 * sum(black(spot, strike, days, vol, is_call) for is_call in (True, False))

    moved = zip(spot * np.exp(SIGMA * z[0]), vol * np.exp(vol_moves), strict=True)
    pnls = np.array([value(*scenario, 29) for scenario in moved]) - value(spot, vol, 30)
    assert row["value"] == pytest.approx(value(spot, vol, 30))
    assert row["var"] == pytest.approx(quantile_loss(pnls), rel=1e-5)
    assert (row["status"], row["filled"]) == ("ok", [])
    assert abs(f.run()[GREEKS]["delta"].item()) < 1e-6


def test_without_a_record_implied_volatility_moves_as_stated_and_the_book_says_so():
    f = straddle(feed(), -10)
    window = portfolio_of(f).window
    spot, implied = window.residuals
    assert implied.std() * window.implied_std_devs[0] == pytest.approx(IMPLIED_STD_DEV, rel=0.05)
    assert np.corrcoef(spot, implied)[0, 1] == pytest.approx(IMPLIED_LOADING.value, abs=0.05)
    assert f.last()["filled"] == ["A implied volatility"]


def test_contracts_between_expiries_interpolate_total_variance_on_the_smile():
    row = feed(rate=0.04, skew=-0.3).option("A", 1, at(1, 60), 90, False).last()
    skew = -0.3 * np.log(90 / (100 * np.exp(0.04 * 60 / 365)))
    variance = (2 * 30 * (0.2 + skew) ** 2 + 120 * (0.3 + skew) ** 2) / 3
    assert row["value"] == pytest.approx(black(100, 90, 60, np.sqrt(variance / 60), False, 0.04))


def test_a_long_option_cannot_lose_more_than_it_is_worth():
    books = feed().option("A", 1, at(9), 100, True).books(books={"models": ["fhs", "historical"]})
    np.testing.assert_allclose(books.select("var", "es"), books["value"][0])


def test_american_options_are_revalued_as_a_lattice_would():
    def american(spot, days):
        today = ql.Settings.instance().evaluationDate = ql.Date(2, 1, 2024)
        rate, none = (
            ql.YieldTermStructureHandle(ql.FlatForward(today, r, ql.Actual365Fixed())) for r in (0.06, 0)
        )
        vol = ql.BlackVolTermStructureHandle(
            ql.BlackConstantVol(today, ql.NullCalendar(), 0.3, ql.Actual365Fixed())
        )
        process = ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(spot)), none, rate, vol)
        option = ql.VanillaOption(
            ql.PlainVanillaPayoff(ql.Option.Put, 110), ql.AmericanExercise(today, today + days)
        )
        option.setPricingEngine(ql.BinomialVanillaEngine(process, "lr", 401))
        return option.NPV()

    legs = portfolio_of(feed(rate=0.06, american=True).option("A", 1, LATER, 110, False)).legs
    spots = np.array([75, 92, 97, 100, 103, 108, 130])
    moves = Moves(np.array([np.log(spots / 100), 0 * spots], np.float32), np.ones(2), 1 / 365)
    assert legs["price"][0] - black(100, 110, 120, 0.3, False, 0.06) > 0.3
    expected = [american(float(spot), 119) for spot in spots]
    np.testing.assert_allclose(legs["price"] + total_pnls(legs, moves), expected, atol=0.1)


@pytest.mark.parametrize(("quantity", "shares"), [(-10, 0), (10, 0), (-10, 3), (10, -6)])
def test_delta_gamma_is_the_quantile_of_the_quadratic_form(quantity, shares):
    f = straddle(feed(), quantity, at(1, 5)).past("B", Z[1]).hold("B", shares)
    books = {"models": ["delta-gamma"]}
    row, portfolio = f.last(books=books), portfolio_of(f, books=books)
    legs, window = portfolio.legs, portfolio.window
    second = window.residuals.astype(float) @ window.residuals.T
    scale = np.r_[[SIGMA] * len(window.rows), window.implied_std_devs] / np.sqrt(np.diag(second))
    x = stats.multivariate_normal(cov=second * np.outer(scale, scale), seed=0).rvs(400_000).T
    pnls = 0.0
    for leg in legs:
        move = leg["spot"] * x[leg["factor"]]
        vol_move = 100 * leg["vol"] * leg["vol_response"] * x[-1]
        change = leg["delta"] * move + leg["gamma"] * move**2 / 2 + leg["vega"] * vol_move + leg["theta"]
        pnls = pnls + leg["units"] * change
    var = quantile_loss(pnls)
    assert row["var"] == pytest.approx(var, rel=0.03)
    assert row["es"] == pytest.approx(-pnls[pnls < -var].mean(), rel=0.03)


def test_net_greeks_are_the_derivatives_of_the_books_value():
    def value(spot=100.0, vol=0.0, days=0.0):
        call, put = (
            black(spot, 105, 30 - days, 0.2 + vol, True),
            black(spot, 95, 120 - days, 0.3 + vol, False),
        )
        return 7 * spot + 300 * call - 200 * put

    f = feed().hold("A", 7).option("A", 3, EXPIRY, 105, True, multiplier=100)
    records = f.option("A", -2, LATER, 95, False, multiplier=100).run(
        books={"stress": {"x": {"spot": -0.1, "vol": 0.15}}}
    )
    delta = (value(100.01) - value(99.99)) / 0.02
    expected = {
        "delta": delta,
        "gamma": (value(100.01) - 2 * value() + value(99.99)) / 1e-4,
        "vega": (value(vol=1e-5) - value(vol=-1e-5)) / 2e-3,
        "theta": (value(days=1e-3) - value(days=-1e-3)) / 2e-3,
        "exposure": 100 * delta,
    }
    assert records[GREEKS].select(*expected).row(0, named=True) == pytest.approx(expected, rel=1e-4)
    assert records[STRESS]["pnl"][0] == pytest.approx(value(90, 0.15) - value())


def test_the_delta_sigma_hedge_cancels_delta_and_vega():
    def book():
        return feed(skew=-0.2).option("A", -5, LATER, 90, False, multiplier=100).hold("A", 40)

    option, shares = book().run()[HEDGES].filter(kind="delta_sigma").iter_rows(named=True)
    assert (option["strike"], option["right"], shares["against"]) == (100, "call", "A")
    hedged = book().option("A", option["quantity"], LATER, 100, True, multiplier=100)
    hedged.hold("A", 40 + shares["quantity"])
    assert hedged.run()[GREEKS].select("delta", "vega").row(0) == pytest.approx((0, 0), abs=1e-8)
    assert hedged.last()["var"] < 0.1 * book().last()["var"]


def test_an_underlying_without_ticks_is_marked_by_its_quotes():
    f = straddle(Feed(), -1).smile(NOW, "A", 100, {EXPIRY: 0.2}).smile(at(2), "A", 105, {EXPIRY: 0.2})
    books = f.books()
    assert books["value"][0] == pytest.approx(-2 * black(100, 100, 30, 0.2, True))
    assert books["pnl"][1] < -1
    assert books["status"].to_list() == ["warming"] * 2
    assert (books["var"] > 0).all()
    stage_of().restore(unpack(pack(f.stage.snapshot())))


def test_a_chain_that_was_not_quoted_today_is_stale():
    row = straddle(feed(), 1).mark(at(1, 1), A=100).last()
    assert (row["status"], row["stale"]) == ("stale", ["A options"])


def test_an_option_without_quotes_is_priced_between_todays_and_the_usual_volatility_and_named():
    def row(days):
        f = Feed().past("A", np.resize([1.0, -1.0], 500)).mark(NOW, 3 * SIGMA, A=100)
        return f.option("A", 1, NOW + int(days * DAY), 100, True).last()

    usual = SIGMA * np.sqrt(365)
    assert row(0.1)["value"] == pytest.approx(black(100, 100, 0.1, 3 * usual, True), rel=0.01)
    assert 1 < row(730)["value"] / black(100, 100, 730, usual, True) < 1.2
    assert row(30)["status"] == "filled"
    assert "A 2024-11-03T01:00:00Z 100 call" in row(30)["filled"]
