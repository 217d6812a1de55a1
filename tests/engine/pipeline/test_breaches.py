from concurrent.futures import Future

import numpy as np
import polars as pl
import pytest

from engine.base.clock import DAY, HOUR, MINUTE, SECOND
from engine.base.jobs import InlineWorkers
from engine.market.events import Events
from engine.pipeline.asset.stage import AssetStage
from engine.records.asset import ALERTS, PARAMS, RISK
from engine.records.topic import Records
from tests.engine.pipeline.driver import (
    CLOSE,
    OPEN,
    alerts,
    events,
    history,
    minute_bars,
    one_day,
    reference,
    run,
    settings,
    ticks,
)


def each_second(prices, start=OPEN):
    return ticks(start + SECOND * np.arange(1, len(prices) + 1), prices)


CALM = [100.0, 100.01] * 50


def test_a_crash_alerts_once_a_level_with_its_first_tick_before_the_bar_ends():
    stage = AssetStage(settings(), InlineWorkers(), history())
    given = each_second([*CALM, *[90.0] * 4])
    found = stage.process(Events(given), given["ts"][-1]).records[ALERTS]
    assert sorted(found["level"]) == [0.975, 0.99]
    assert set(found["ts"].dt.epoch("ns")) == {OPEN + 101 * SECOND}
    assert found["observed"].to_list() == pytest.approx([0.1, 0.1])
    again = each_second([*CALM, *[85.0] * 10], start=given["ts"][-1])
    assert stage.process(Events(again), again["ts"][-1]).records[ALERTS].is_empty()


def test_the_threshold_is_the_var_published_at_the_last_close():
    first_day = minute_bars(1)
    close = one_day(run(first_day, past=history())).row(-1, named=True)
    edge = close["price"] * (1 - close["var"])
    for price, expected in ((edge * 1.00001, []), (edge * 0.99999, [close["var"]])):
        later = ticks([OPEN + DAY + HOUR], [price], bar_close=True)
        found = alerts(run(events(first_day, later), past=history()), "var_breach")
        assert found.filter(pl.col("level") == 0.99)["threshold"].to_list() == expected


def test_each_day_can_breach_again_and_so_can_the_night():
    given = ticks([CLOSE, CLOSE + DAY, CLOSE + DAY + HOUR], [90.0, 70.0, 30.0], bar_close=True)
    found = alerts(run(given, past=history()), "var_breach").filter(pl.col("level") == 0.99)
    assert [str(day) for day in found["day"]] == ["2024-01-09", "2024-01-10", "2024-01-11"]


def test_a_history_that_overlaps_the_stream_is_not_looked_ahead_in():
    long = history(days=450, before=OPEN + 60 * DAY)
    records = [run(minute_bars(1), past=past) for past in (long, long.filter(pl.col("ts") < OPEN))]
    assert records[0]["risk"].equals(records[1]["risk"])


def test_a_history_that_ended_long_ago_raises_no_breach():
    assert run(each_second([60.0] * 20), past=history(before=OPEN - 90 * DAY))["alerts"].is_empty()


def test_losses_count_from_an_official_close_that_comes_after_the_bell():
    official = ticks([CLOSE + 5 * SECOND], [104.0], official=True)
    given = events(ticks([CLOSE], [101.0], bar_close=True), official, each_second([99.5] * 9, OPEN + DAY))
    found = alerts(run(given, past=history()), "var_breach")
    assert found["observed"].to_list() == pytest.approx([1 - 99.5 / 104] * 2)


def test_an_official_price_is_the_close_though_trades_follow_it():
    given = events(
        ticks([CLOSE - 9 * SECOND], [100.5], official=True), each_second([100.0] * 5, CLOSE - 8 * SECOND)
    )
    assert one_day(run(given, past=history()))["price"].to_list() == [100.5]


class SlowWorkers(InlineWorkers):
    """Once told to, keeps jobs until `catch_up`."""

    def __init__(self):
        self.slow, self.waiting = False, []

    def submit(self, jobs):
        if not self.slow:
            return super().submit(jobs)
        self.waiting += [(job, Future()) for job in jobs]
        return [future for _, future in self.waiting[-len(jobs) :]]

    def catch_up(self):
        for job, future in self.waiting:
            future.set_result(job.run())
        self.slow, self.waiting = False, []


@pytest.mark.parametrize("with_a_position", [False, True])
def test_a_late_fit_holds_back_figures_but_not_breach_checks(with_a_position):
    config, workers = settings(refit={"every": 1}), SlowWorkers()
    crash = pl.when(pl.col("ts") > OPEN + DAY + HOUR).then(0.9).otherwise(1.0)
    position = reference("position", OPEN + DAY + 30 * MINUTE, book="b", quantity=1.0)
    given = events(minute_bars(3).with_columns(pl.col("price") * crash), *[position] * with_a_position)
    stage, records = AssetStage(config, workers, history()), Records()
    morning, rest = given.split(OPEN + HOUR)
    records.extend(stage.process(morning, OPEN + HOUR, wait=False).records)
    workers.slow = True
    held = stage.process(rest, rest.last_ts(), wait=False)
    assert stage.is_blocked and stage.stats.late_fits == 1 and stage.backlog > 390
    assert held.summary.until == OPEN + DAY + MINUTE - 1
    assert held.records[RISK]["ts"].dt.epoch("ns").max() == CLOSE
    assert held.records[ALERTS].height == 2
    workers.catch_up()
    records.extend(held.records)
    records.extend(stage.process(Events(), stage.clock, wait=False).records)
    undisturbed = run(given, config, history())
    for topic in (RISK, ALERTS, PARAMS):
        of_symbols = undisturbed[topic.name].filter(pl.col("symbol").is_not_null())
        assert records[topic].equals(of_symbols)


def test_an_alert_published_before_a_crash_is_not_raised_again():
    given = Events(each_second([*CALM, *[90.0] * 9]))
    first, successor = (AssetStage(settings(), InlineWorkers(), history()) for _ in range(2))
    published = first.process(given, CLOSE).records
    assert published[ALERTS].height
    successor.recall(published)
    assert successor.process(given, CLOSE).records[ALERTS].is_empty()


def test_real_stray_prints_set_no_bar_and_raise_no_alert(data):
    trades = pl.read_parquet(data / "ticks/us_trades_2013-10.parquet").with_columns(
        pl.col("ts").dt.epoch("ns")
    )
    given = trades.select("ts", "symbol", "price", official=False, bar_close=False)
    closes = pl.read_csv(data / "ticks/us_trades_history.csv", try_parse_dates=True)
    stamps = settings().calendar_of("SPY").close_of(closes["date"].cast(pl.Int64).to_numpy())
    past = closes.select(ts=pl.Series(stamps), symbol="symbol", price="close", official=False, bar_close=True)
    records = run(given, past=past)
    assert records["alerts"].is_empty()
    around = trades.with_columns(median=pl.col("price").rolling_median(21, center=True).over("symbol")).sort(
        "ts"
    )
    bars = one_day(records).join_asof(around.drop("price"), on="ts", by="symbol", check_sortedness=False)
    assert bars.height > 0.999 * 4 * 5 * 390
    assert (bars["price"] / bars["median"] - 1).abs().max() < 0.003
    # Every print that is 1.5% off was dropped, and hardly anything else.
    dropped = set(records["rejected"]["payload"].str.json_path_match("$.price").cast(pl.Float64))
    strays = around.filter((pl.col("price") / pl.col("median") - 1).abs() > 0.015)
    assert strays.height > 20 and set(strays["price"]) <= dropped
    assert records["rejected"].height < 300
