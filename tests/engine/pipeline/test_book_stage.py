"""The book stage behind the real asset stage, on the simulated market."""

from functools import cache

import numpy as np
import polars as pl
import pytest
from polars.testing import assert_frame_equal

from engine.base.clock import HOUR, MINUTE
from engine.base.errors import InputError
from engine.base.jobs import InlineWorkers
from engine.base.serialization import pack, unpack
from engine.books.what_if import Trade
from engine.market.events import REFERENCE, Events
from engine.pipeline.asset.stage import AssetStage
from engine.pipeline.book_stage import BookStage
from engine.pipeline.engine import Engine
from engine.pipeline.settings import EngineSettings
from engine.records.asset import ALERTS, RISK
from engine.records.books import BOOKS, CONTRIBUTIONS, GREEKS, STRESS
from engine.records.hedges import HEDGES
from engine.records.topic import Records
from engine.simulator.desk import opening_book
from engine.simulator.market import Scenario, SimulatedMarket

TOPICS = (BOOKS, CONTRIBUTIONS, GREEKS, STRESS, HEDGES, ALERTS)
SETTINGS = EngineSettings(
    calendar="XNYS",
    bar="30m",
    risk={"models": ["blend"], "horizons": ["30m", "1d", "10d"]},
    refit={"every": 2},
    hedge={"benchmark": "INDEX"},
    options={"interval": "30m"},
    books={"models": ["fhs", "delta-gamma"], "stress": {"crash": {"spot": -0.1, "vol": 0.1}}},
)


@cache
def scene():
    """Three days. CEDAR has no history, ALDER splits and pays, and the desk trades and is over its limit."""
    market = SimulatedMarket(
        Scenario(symbols=4, history_days=600, tick_every=MINUTE, chains=1, quote_every=2 * HOUR)
    )
    opens, book = market.next_open, opening_book(market)
    days = Events.merge(day for day, _ in zip(market.days(), range(3), strict=False))
    split = opens + 23 * HOUR
    records = [
        (opens, {"type": "position", "book": "long", "symbol": "BIRCH", "quantity": 10}),
        (opens, {"type": "position", "book": "short", "symbol": "BIRCH", "quantity": -10}),
        (opens + HOUR, {"type": "limit", "book": "long", "horizon": "1d", "level": 0.99, "amount": 1}),
        (opens + 2 * HOUR, {"type": "position", "book": "desk/stocks", "symbol": "ALDER", "quantity": 999}),
        (split, {"type": "split", "symbol": "ALDER", "ratio": 2}),
        (split + 24 * HOUR, {"type": "dividend", "symbol": "ALDER", "amount": 0.1}),
        (split + 3 * HOUR, {"type": "intervention", "symbol": "BIRCH", "state_variance": 0.5}),
    ]
    reference = pl.DataFrame([record | {"ts": ts, "effective": ts} for ts, record in records], REFERENCE)
    halved = pl.when(pl.col("symbol") == "ALDER", pl.col("ts") > split).then(2).otherwise(1)
    ticks = days.ticks.with_columns(pl.col("price") / halved)
    events = Events.merge([book, Events(ticks, days.quotes, reference.sort("ts", maintain_order=True))])
    return market.history.filter(pl.col("symbol") != "CEDAR"), events


@cache
def whole():
    history, events = scene()
    step = AssetStage(SETTINGS, InlineWorkers(), history).process(events, events.last_ts() + HOUR)
    stage = BookStage(SETTINGS, InlineWorkers())
    return step, stage, stage.process(step.summary)


def assert_same(records, expected):
    for topic in TOPICS:
        assert expected[topic].height
        assert_frame_equal(records[topic], expected[topic], check_exact=True)


@pytest.mark.parametrize(("book", "side"), [("long", ""), ("short", "_short")])
def test_a_one_asset_book_equals_the_assets_figure(book, side):
    step, _, records = whole()
    pairs = (
        records[BOOKS]
        .filter(book=book, model="fhs")
        .join(step.records[RISK].filter(symbol="BIRCH"), on=["ts", "horizon", "level"], suffix="_asset")
    )
    at_close = pairs.filter(pl.col("ts") == pl.col("ts").max().over("day"))
    for rows, tolerance in (
        (at_close.filter(horizon="1d"), 1e-5),
        (pairs.filter(horizon="1d"), 0.01),
        (pairs.filter(horizon="10d"), 0.06),
    ):
        assert rows.height >= 6
        for measure in ("var", "es"):
            of_asset = rows[f"{measure}{side or '_asset'}"] * rows["value"].abs()
            np.testing.assert_allclose(rows[measure], of_asset, rtol=tolerance)


def test_no_figure_depends_on_where_summaries_are_cut_or_on_restarts():
    step, _, expected = whole()
    rest, records, stage = step.summary, Records(), BookStage(SETTINGS, InlineWorkers())
    times = np.unique(np.concatenate([rest.marks["ts"], rest.reference["ts"]]))
    for until in [*np.sort(np.random.default_rng(0).choice(times, 25)), rest.until]:
        now, rest = rest.split(int(until))
        records.extend(stage.process(now))
        state, stage = pack(stage.snapshot()), BookStage(SETTINGS, InlineWorkers())
        stage.restore(unpack(state))
    assert_same(records, expected)


def test_partitions_leave_no_trace():
    history, events = scene()
    records = Engine(SETTINGS, InlineWorkers(), history, partitions=3).process(
        events, events.last_ts() + HOUR
    )
    of_books = Records()
    for topic in TOPICS:
        of_books.add(
            topic,
            records[topic].filter(pl.col("book").is_not_null() | pl.col("id").str.starts_with("hedges|beta")),
        )
    assert_same(of_books, whole()[2])


def test_other_books_change_nothing():
    step, _, expected = whole()
    alone = step.summary.reference.filter(pl.col("book").is_null() | (pl.col("book") == "desk/stocks"))
    summary = type(step.summary)(**vars(step.summary) | {"reference": alone})
    records = BookStage(SETTINGS, InlineWorkers()).process(summary)
    assert_frame_equal(
        *(each[BOOKS].filter(book="desk/stocks") for each in (records, expected)), check_exact=True
    )


def test_ids_are_unique():
    records = whole()[2]
    for topic in TOPICS[1:]:
        assert records[topic]["id"].is_unique().all()


def test_a_what_if_gives_what_the_trade_then_does_and_changes_nothing():
    _, stage, records = whole()
    last = records[BOOKS].filter(pl.col("ts") == pl.col("ts").max(), book="long")
    saved = pack(stage.snapshot()["desk"])
    answer = stage.what_if("long", [Trade("BIRCH", -20)])
    assert answer["var_before"].to_list() == last["var"].to_list()
    short = records[BOOKS].filter(pl.col("ts") == pl.col("ts").max(), book="short")
    assert answer["es_after"].to_list() == short["es"].to_list()
    assert pack(stage.snapshot()["desk"]) == saved


def test_a_change_of_currency_is_refused_with_the_way_out():
    changed = SETTINGS.model_copy(update={"books": SETTINGS.books.model_copy(update={"currency": "EUR"})})
    with pytest.raises(InputError, match="set it back"):
        BookStage(changed, InlineWorkers()).restore(whole()[1].snapshot())


def test_new_levels_horizons_and_a_shorter_window_keep_the_books():
    risk = {"levels": [0.95], "horizons": ["1d", "5d"]}
    stage = BookStage(EngineSettings(calendar="XNYS", risk=risk, refit={"window": 300}), InlineWorkers())
    stage.restore(unpack(pack(whole()[1].snapshot())))
    answer = stage.what_if("desk", [])
    assert answer["horizon"].to_list() == ["1d", "5d"]
    assert 0 < answer["var_before"][0] < whole()[1].what_if("desk", []).filter(horizon="1d")["var_before"][0]
