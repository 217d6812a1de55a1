"""Models of several assets, running in the book stage."""

import json

import numpy as np
import pytest
from pydantic import ValidationError

from engine.base.serialization import pack, unpack
from engine.books.what_if import Trade
from engine.models.multivariate.catalogue import JOINT_MODELS
from engine.records.asset import PARAMS
from engine.records.books import BOOKS
from engine.records.correlations import CORRELATIONS
from engine.records.hedges import HEDGES
from engine.records.topic import Records
from tests.engine.books.helpers import SIGMA, Feed, at, shocks, stage_of


def feed_of(residuals, days=0, holdings=(1, -1)):
    """The last `days` come close by close, and those before as each symbol's past."""
    feed, names = Feed(), "ABCDEF"[: len(residuals)]
    for name, series in zip(names, residuals, strict=True):
        feed.past(name, series[: len(series) - days])
        for day, residual in enumerate(series[len(series) - days :]):
            feed.mark(at(24, day), day_return=SIGMA * residual, **{name: 100})
    for name, quantity in zip(names, holdings, strict=False):
        feed.hold(name, 1000 * quantity)
    return feed.mark(at(1), **dict.fromkeys(names, 100))


@pytest.mark.parametrize("model", JOINT_MODELS)
def test_each_model_can_be_the_source_of_var_hedge_ratios_and_correlations(model):
    records = feed_of(shocks(2, 1500), days=2).run(
        books={"primary": model},
        hedge={"benchmark": "B", "model": model},
        correlations={"model": model, "pairs": [["A", "B"]]},
    )
    rho = 0.0 if model == "msv" else 0.5
    book = records[BOOKS].filter("primary").row(-1, named=True)
    assert (book["model"], book["status"]) == (model, "ok")
    assert book["var"] == pytest.approx(2.326 * 1e5 * SIGMA * np.sqrt(2 - 2 * rho), rel=0.17)
    for rows, column in (
        (records[HEDGES].filter(kind="beta"), "ratio"),
        (records[CORRELATIONS], "correlation"),
    ):
        assert rows.select("symbol", "against", "model", "status").rows() == [("A", "B", model, "ok")] * 2
        assert rows[column].to_list() == pytest.approx([rho] * 2, abs=0.12)


def drifting(days=1200):
    """Correlation rises from 0.1 to 0.9 and falls again, twice, and ends at its highest."""
    rho = 0.5 + 0.4 * np.cos(np.linspace(-4 * np.pi, 0, days))
    first, own, third = shocks(3, days, correlation=0.0)
    return np.array([first, rho * first + np.sqrt(1 - rho**2) * own, third]).astype(np.float32).astype(float)


def test_dcc_sees_that_a_hedge_has_become_good_and_the_whole_window_does_not():
    var = dict(feed_of(drifting()).books(books={"models": ["fhs", "dcc"]}).select("model", "var").rows())
    assert var["dcc"] < 0.7 * var["fhs"]


def test_a_hedge_with_an_identical_series_leaves_no_risk():
    assert feed_of(shocks(1).repeat(2, axis=0)).last(books={"models": ["dcc"]})["var"] < 0.005 * 1e5 * SIGMA


SETTINGS = {
    "books": {"models": ["dcc", "cc-msv", "o-garch"]},
    "correlations": {"pairs": [["A", "B", "C"]]},
    "refit": {"every": 3},
}


def joining_and_leaving():
    return feed_of(drifting(600), days=8).hold("C", 500, at(5, 2)).hold("A", 0, at(5, 5))


def test_symbols_join_and_leave_and_restarts_change_nothing():
    whole = joining_and_leaving().run(**SETTINGS)
    assert set(whole[BOOKS]["status"]) == {"ok"} and whole[CORRELATIONS].height == 3 * 8
    fits = whole[PARAMS].filter(symbol="book:desk", model="dcc")
    assert fits["adopted"].all() and fits.height >= 4
    assert "rho[B,C]" in json.loads(fits["params"][-1]) and "rho[A,B]" not in fits["params"][-1]

    stage, rest, records = stage_of(**SETTINGS), joining_and_leaving().summary(), Records()
    for day in range(9):
        part, rest = rest.split(at(12, day))
        records.extend(stage.process(part))
        state, stage = unpack(pack(stage.snapshot())), stage_of(**SETTINGS)
        stage.restore(state)
    for topic in (BOOKS, CORRELATIONS, PARAMS):
        assert records[topic].equals(whole[topic]), topic.name


def test_a_what_if_leaves_no_trace_in_the_running_model():
    figures = []
    for ask in (False, True):
        stage, (early, rest) = stage_of(**SETTINGS), feed_of(drifting(600), days=4).summary().split(at(12, 2))
        stage.process(early)
        if ask:
            assert stage.what_if("desk", [Trade("C", 100)]).height
        figures.append(stage.process(rest)[BOOKS])
    assert figures[0].equals(figures[1])


def test_a_book_that_outgrows_its_model_is_marked_and_told_what_would_serve():
    records = feed_of(shocks(3), holdings=(1, 1, 1)).run(books={"models": ["dc-msv"]})
    assert records[BOOKS]["status"][-1] == "warming" and records[BOOKS]["var"][-1] > 0
    assert records[PARAMS].select("adopted", "reason").row(0) == (
        False,
        "dc-msv takes at most 2 assets, not 3: dcc would serve",
    )


@pytest.mark.parametrize(
    "settings",
    [
        {"correlations": {"model": "bekk", "pairs": [list("ABCDE")]}},
        {"hedge": {"model": "dc-msv", "benchmark": "A", "factors": ["B"]}},
        {"books": {"models": ["vec"]}, "hedge": {"instruments": list("ABCD")}},
    ],
)
def test_too_many_assets_are_refused_at_start_up(settings):
    with pytest.raises(ValidationError, match="dcc would serve"):
        stage_of(**settings)


def test_a_short_history_gives_a_warming_correlation():
    rows = feed_of(shocks(2, 40, correlation=0.9), days=1).run(correlations={"pairs": [["A", "B"]]})[
        CORRELATIONS
    ]
    assert rows["status"].to_list() == ["warming"] and rows["correlation"][0] > 0.7


def test_a_pair_with_a_symbol_that_has_never_ticked_is_passed_over():
    records = feed_of(shocks(2), days=2).run(correlations={"pairs": [["A", "NONE"], ["A", "B"]]})
    assert set(records[CORRELATIONS]["against"]) == {"B"}


def thinly_traded(trades):
    """At a correlation of 0.8, B closes only on the days of `trades`, with the whole move since the last."""
    first, second = shocks(2, len(trades), correlation=0.8)
    closes, returns = np.flatnonzero(trades), np.full(len(trades), np.nan)
    returns[closes] = np.diff(second.cumsum()[closes], prepend=0)
    residuals = returns.copy()
    residuals[closes] /= np.sqrt(np.diff(closes, prepend=-1))
    feed = Feed().past("A", first).past("B", residuals, returns=SIGMA * returns)
    return feed.mark(at(24), A=100, B=100)


@pytest.mark.parametrize(("share", "status"), [(0.97, "ok"), (0.5, "filled")])
@pytest.mark.parametrize("model", ["ccc", "dcc"])
def test_missed_days_do_not_dilute_a_correlation(model, share, status):
    feed = thinly_traded(np.random.default_rng(0).random(2800) < share)
    row = feed.run(correlations={"model": model, "pairs": [["A", "B"]]})[CORRELATIONS].row(0, named=True)
    assert row["status"] == status and row["correlation"] == pytest.approx(0.8, abs=0.04)


@pytest.mark.parametrize("model", JOINT_MODELS)
def test_a_symbol_that_never_closes_two_days_running_is_not_called_ok(model):
    records = thinly_traded(np.arange(1500) % 3 == 2).run(
        correlations={"model": model, "pairs": [["A", "B"]]}, hedge={"benchmark": "A", "model": model}
    )
    for rows in (records[CORRELATIONS], records[HEDGES].filter(kind="beta")):
        assert rows["status"].to_list() in (["warming"], ["filled"])
