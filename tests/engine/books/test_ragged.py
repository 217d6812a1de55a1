import numpy as np
import pytest
from scipy import stats

from engine.records.books import BOOKS, CONTRIBUTIONS
from tests.engine.books.helpers import PLAIN, SIGMA, TODAY, Feed, at, quantile_loss, shocks

Z = shocks(3, 3000, correlation=0.8)
WEEKEND = (np.arange(TODAY - 3000, TODAY) + 3) % 7 >= 5


def feed(histories, quantities):
    f = Feed()
    for symbol, residuals in histories.items():
        if len(residuals):
            f.past(symbol, residuals)
        f.mark(at(1), **{symbol: 100})
    for symbol, quantity in quantities.items():
        f.hold(symbol, quantity)
    return f


@pytest.mark.parametrize("hedge", [{"benchmark": "INDEX"}, {}])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_short_history_is_filled_to_about_the_risk_of_a_whole_one(hedge, sign):
    quantities = {"INDEX": 10, "NEW": 10 * sign}
    whole = feed({"INDEX": Z[0], "NEW": Z[1]}, quantities).last(hedge=hedge)
    short = feed({"INDEX": Z[0], "NEW": Z[1, -200:]}, quantities).last(hedge=hedge)
    assert short["var"] == pytest.approx(whole["var"], rel=0.15)
    assert (whole["status"], short["status"], short["filled"]) == ("ok", "filled", ["NEW"])


def test_a_new_listing_alone_borrows_the_benchmarks_days():
    row = feed({"INDEX": Z[0], "NEW": -Z[1, -100:]}, {"NEW": 10}).last(hedge={"benchmark": "INDEX"})
    assert row["var"] == pytest.approx(1000 * SIGMA * stats.norm.ppf(0.99), rel=0.15)
    assert row["status"] == "filled"


def test_different_holidays_are_filled_and_named():
    holidays = np.where(np.arange(3000) % 40 == 0, np.nan, Z[1])
    row = feed({"A": Z[0], "B": holidays, "C": Z[2]}, {"A": 5, "B": -10, "C": 5}).last()
    pnls = np.array([500, -1000, 500]) @ np.expm1(SIGMA * Z)
    assert row["var"] == pytest.approx(quantile_loss(pnls), rel=0.05)
    assert (row["status"], row["filled"]) == ("filled", ["B"])


def test_a_coin_adds_no_weekends_to_a_book_with_a_stock():
    row = feed({"COIN": Z[0], "A": np.where(WEEKEND, np.nan, Z[1])}, {"COIN": 10, "A": 10}).last(books=PLAIN)
    assert row["var"] == pytest.approx(quantile_loss(1000 * np.expm1(SIGMA * Z[:2, ~WEEKEND]).sum(axis=0)))
    assert row["filled"] == []


@pytest.mark.parametrize("days", [0, 1, 30])
def test_with_next_to_no_history_a_position_has_the_normal_var(days):
    row = feed({"A": Z[0, :days]}, {"A": 10}).last()
    assert row["var"] == pytest.approx(-1000 * np.expm1(SIGMA * stats.norm.ppf(0.01)), rel=2e-3)
    assert row["status"] == "warming"


def test_a_short_window_keeps_the_correlation_that_it_has_seen():
    def spread(first, second):
        return feed({"A": first[:150], "B": second[:150]}, {"A": 10, "B": -10}).last()["var"]

    alone, apart = 1000 * SIGMA * stats.norm.ppf(0.99), shocks(2, correlation=0)
    assert spread(Z[0], Z[0]) < 0.1 * alone
    assert spread(Z[0], Z[1]) == pytest.approx(
        alone * np.sqrt(2 - 2 * np.corrcoef(Z[:2, :150])[0, 1]), rel=0.1
    )
    assert spread(*apart) == pytest.approx(alone * np.sqrt(2), rel=0.15)


def test_symbols_of_which_nothing_is_known_are_no_perfect_hedge():
    cold = feed({"A": [], "B": []}, {"A": 10, "B": -10})
    assert cold.last(hedge={"benchmark": "B"})["var"] > 0.6 * 1000 * SIGMA * stats.norm.ppf(0.99)


def test_what_cannot_be_priced_is_named_and_never_zero():
    f = feed({"A": Z[0], "SAP": Z[1]}, {"A": 10, "SAP": 5, "TYPO": 7}).hold("TYPO", 1, book="other")
    settings = {"symbols": {"SAP": {"currency": "EUR"}}}
    row, records = f.last(**settings), f.run(**settings)
    assert (row["status"], row["unpriced"], row["value"]) == ("incomplete", ["SAP", "TYPO"], 1000)
    assert records[BOOKS].filter(book="other").select("value", "pnl", "var", "es").row(0) == (None,) * 4
    parts = records[CONTRIBUTIONS].filter(book="desk")
    assert parts.select("instrument", "var").rows() == [
        ("A", pytest.approx(row["var"])),
        ("SAP", None),
        ("TYPO", None),
    ]


def test_a_first_price_is_no_profit():
    books = Feed().hold("A", 10).mark(at(1), B=1).mark(at(2), A=100).mark(at(3), A=101).books()
    assert books["pnl"].to_list() == [None, 0, 10]


def test_a_close_from_long_ago_is_no_price():
    f = Feed().past("A", Z[0], ts=at(1, 40)).hold("A", 10, at(1, 40))
    assert f.mark(at(2, 40), A=50).last()["pnl"] == 0


def test_old_prices_are_named():
    f = feed({"A": Z[0]}, {"A": 1, "B": 1}).past("B", Z[1]).mark(at(2), B=100).mark(at(3), stale=True, A=100)
    assert f.books().select("status", "stale").rows() == [
        ("stale", '["B"]'),
        ("ok", "[]"),
        ("stale", '["A"]'),
    ]


def test_pence_are_not_taken_for_pounds():
    f = feed({"BP": Z[0], "GBPUSD": Z[1]}, {"BP": 10})
    assert f.last(symbols={"BP": {"currency": "gbp"}})["status"] == "ok"
    assert f.last(symbols={"BP": {"currency": "GBp"}})["unpriced"] == ["BP"]


def test_a_long_list_of_names_is_cut_short_but_contributions_have_them_all():
    f = feed({"A": Z[0]}, {f"X{number}": 1 for number in range(250)})
    assert f.last()["unpriced"][200:] == ["and 50 more"]
    assert f.run()[CONTRIBUTIONS].height == 250
