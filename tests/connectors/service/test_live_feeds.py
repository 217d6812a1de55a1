"""Uneven feeds with default timing: under a simulated clock, and in real time on Apache Kafka."""

import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing

import polars as pl
import pytest

from connectors.config.sections.kafka import KafkaSettings
from connectors.kafka.connect import open_broker
from connectors.kafka.interface import TopicSpec
from engine.base.clock import DAY, HOUR, MINUTE, SECOND
from engine.market.events import Events
from engine.records.asset import ALERTS, RISK
from engine.records.books import BOOKS
from tests.connectors.service.helpers import Desk, assert_same, replayed
from tests.connectors.service.live_feeds import (
    APART,
    CRASH,
    PROMPT,
    SUBJECT,
    Feed,
    closes_before,
    feeds,
    stalled,
    steady,
)
from tests.connectors.service.simulated_time import PARTITIONS, SimulatedService

NOON = 20_000 * DAY + 12 * HOUR


@pytest.fixture
def play(monkeypatch):
    def played(feed, *sets, until=135, origin=NOON):
        past = closes_before(origin - HOUR)
        service = SimulatedService(monkeypatch, origin - 30 * SECOND, past, *sets, by_broker=feed.by_broker)
        feed.play(service.send, service.wait_until, origin, PARTITIONS)
        service.wait_until(origin + until * SECOND)
        assert_same(service.audited(), service.published)
        return service

    return played


def heard_after(service, topic, origin=NOON, **where):
    """The seconds at which these records were published."""
    ids = service.published[topic].filter(True, **where)["id"].unique(maintain_order=True)
    return [(service.heard[name] - origin) / SECOND for name in ids]


@pytest.mark.parametrize("name", feeds())
def test_no_tick_is_lost_and_alerts_and_books_are_on_time(play, name):
    service = play(feed := feeds()[name])
    feed.check(service.published, NOON)
    crash = 75 if name == "a stall" else 123 if feed.bars else CRASH
    breach = heard_after(service, ALERTS, kind="var_breach", symbol=feed.crashes[-1])[0]
    assert crash <= breach < crash + (8 if feed.bars else 3)
    books = service.published[BOOKS].unique("id", maintain_order=True)
    lags = [service.heard[name] - ts for name, ts in books.select("id", pl.col("ts").dt.epoch("ns")).rows()]
    assert name == "all delayed" or 0 <= min(lags) <= max(lags) < (11 if feed.bars else 4) * SECOND
    assert max(len(journal) for journal in service.journal) < 130


def test_a_stall_is_counted_and_a_sound_or_delayed_feed_is_not(play):
    counts = {
        name: play(feeds()[name], until=90).tasks[0].stalls
        for name in ("a stall", "all delayed", "late bars")
    }
    assert counts == {"a stall": 1, "all delayed": 0, "late bars": 0}


def test_the_end_of_the_trading_day_is_no_stall(play):
    close = NOON + 8 * HOUR  # a Friday in October, in New York
    assert play(Feed(steady(SUBJECT, end=0)), "calendar=XNYS", origin=close, until=60).tasks[0].stalls == 0
    assert (
        play(Feed(steady(SUBJECT, end=0)), "calendar=XNYS", origin=close - HOUR, until=60).tasks[0].stalls
        == 1
    )


def test_a_stall_across_the_close_breaches_that_day_and_no_other(play):
    midnight = NOON + 12 * HOUR
    service = play(Feed(stalled(steady(SUBJECT, crash=-5), -15, 15)), origin=midnight)
    breaches = service.published[ALERTS].filter(kind="var_breach", symbol=SUBJECT, level=0.99)
    assert breaches["day"].to_physical().to_list() == [20_000]


def test_late_bars_have_their_own_bars_beside_a_live_partition(play):
    closes = [(60 * n + late, APART, 60 * n, 100.0) for n, late in enumerate((2, 5, 3))]
    service = play(Feed([*steady(PROMPT, end=130), *closes]))
    risk = service.published[RISK].filter(symbol=APART).tail(4)
    assert risk.height == 4 and risk["ts"].equals(risk["price_ts"], check_names=False)


def test_a_sparse_live_symbol_does_not_hold_up_a_delayed_neighbour(play):
    service = play(Feed([(-20, PROMPT, -20, 100.0), *steady(SUBJECT, delay=900, crash=CRASH)]))
    assert CRASH < heard_after(service, ALERTS, kind="var_breach", symbol=SUBJECT)[0] < CRASH + 3


def test_carried_ticks_are_used_when_no_feed_is_live_and_their_feed_catches_up(play):
    ticks = [*steady(PROMPT, end=0, delay=60), *steady(SUBJECT, end=130, delay=90, crash=10)]
    service = play(Feed(ticks))
    assert 10 < heard_after(service, ALERTS, kind="var_breach", symbol=SUBJECT)[0] < 13
    last = service.published[RISK].filter(symbol=SUBJECT).row(-1, named=True)
    assert (last["ts"] - last["price_ts"]).total_seconds() < 1


@pytest.mark.parametrize("latency", [3, 4.5, 6])
def test_a_steady_latency_is_no_trouble(play, latency):
    service = play(Feed(steady(SUBJECT, end=10, delay=latency)), until=15)
    assert service.published[ALERTS].is_empty() and not service.journal[0][2:]


@pytest.mark.parametrize("live", [PROMPT, APART])
def test_a_live_feed_that_starts_beside_a_delayed_one_makes_nothing_stale(play, live):
    service = play(Feed([*steady(SUBJECT, end=70, delay=900), *steady(live, 30, 70)]), until=70)
    assert service.published[ALERTS]["kind"].to_list() == ["feed"]
    assert service.tasks[0].clock > NOON + MINUTE


def test_a_delayed_backlog_that_is_first_read_beside_a_live_feed_is_not_stale(monkeypatch):
    service = SimulatedService(monkeypatch, NOON - 9 * SECOND, closes_before(NOON))
    Feed(steady(PROMPT, 0, 3), delay=900, told=False).play(service.send, service.wait_until, NOON, PARTITIONS)
    backlog = stalled(steady(APART, -60, 70, delay=900), -61, 3)
    Feed([*backlog, *steady(PROMPT, 3, 70)], delay=900, told=False).play(
        service.send, service.wait_until, NOON, PARTITIONS
    )
    assert "stale" not in service.published[ALERTS]["kind"]
    assert_same(service.audited(), service.published)


def test_the_clock_stays_with_the_present_when_both_a_live_and_a_delayed_feed_have_ended(play):
    ticks = [*steady(PROMPT, end=0), *steady(SUBJECT, end=30, delay=40)]
    service = play(Feed(ticks), "stream.max_delay=45s", until=125)
    assert service.tasks[0].clock >= NOON + 2 * MINUTE and not service.tasks[0].feed_delay


def test_bars_that_come_before_their_time_wait_for_it(play):
    service = play(Feed([(60 * n - 20, SUBJECT, 60 * n, 100.0) for n in range(3)], bars=True))
    assert heard_after(service, RISK) == pytest.approx([2.5, 62.5, 122.5], abs=1)


@pytest.fixture(scope="module")
def on_kafka_in_real_time(bootstrap):
    """Plays every feed at once, each to a service of its own with default settings."""
    while not 2 * MINUTE < (now := time.time_ns()) % DAY < DAY - 7 * MINUTE:
        time.sleep(1)  # every tick is to be of one trading day
    named, past = feeds(min(now % DAY // MINUTE - 1, 15) * 60), closes_before(now)
    with ExitStack() as opened:
        broker, desks = (
            opened.enter_context(closing(open_broker(KafkaSettings(bootstrap_servers=bootstrap)))),
            {},
        )
        for name, feed in named.items():
            prefix = f"t{uuid.uuid4().hex[:8]}"
            if not feed.by_broker:
                broker.create_topics([TopicSpec(f"{prefix}.ticks", 4)])
            sets = f"kafka.prefix={prefix}", f"kafka.bootstrap_servers={bootstrap}", "http.port=0"
            desks[name] = opened.enter_context(closing(Desk(broker, history=past, usual=sets)))
        replayed(desks[name].settings, Events(past[-8:].with_columns(bar_close=False)), past[:-8])  # compiles
        instances = {name: desk.start() for name, desk in desks.items()}
        for desk in desks.values():
            desk.wait_until_read()
        origin = (time.time_ns() + 30 * SECOND) // MINUTE * MINUTE + MINUTE

        def play(name):
            feed, desk = named[name], desks[name]
            feed.play(desk.send, lambda wall: time.sleep(max(wall - time.time_ns(), 0) / SECOND), origin, 4)
            desk.wait_until(
                origin + 2 * MINUTE - (not feed.told) * feed.delay * SECOND,
                [0] if name == "all delayed" else range(5),
            )
            instances[name].stop()

        with ThreadPoolExecutor(len(named)) as threads:
            list(threads.map(play, named))
        yield {name: (named[name], desks[name], instances[name], origin) for name in named}


@pytest.mark.slow
@pytest.mark.timeout(1200)
@pytest.mark.parametrize("name", feeds())
def test_in_real_time_on_kafka(on_kafka_in_real_time, name):
    feed, desk, instance, origin = on_kafka_in_real_time[name]
    feed.check(published := desk.published(), origin)
    assert_same(desk.audited(), published)
    assert instance.metric('events_total{topic="ticks"}') == len(feed.ticks)
    assert (instance.metric("carried_total") + instance.metric("restamped_total") > 0) == feed.told
