"""Uneven feeds in real time: with short bars in memory, and with default settings on Apache Kafka."""

import json
import time
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import polars as pl
import pytest

from connectors.config.sections.kafka import KafkaSettings
from connectors.kafka.connect import open_broker
from connectors.kafka.interface import TopicSpec
from connectors.kafka.memory import MemoryBroker
from engine.base.clock import SECOND
from engine.market.events import Events
from engine.records.asset import RISK
from engine.records.books import BOOKS
from tests.connectors.service.helpers import QUICK, Desk, assert_same, replayed
from tests.connectors.service.live_feeds import APART, PROMPT, SUBJECT, feeds, next_origin, today

BY_PRODUCER = "one tick 50 minutes ahead"  # its topic carries the producer's stamps


def play_all(broker, bar, *sets, minutes):
    """Play every feed at once, each to a service of its own. Return each one's feed, desk and instance."""
    past, delay = today(minutes)
    runs = {}
    for name, feed in feeds(bar, delay).items():
        prefix = f"t{uuid.uuid4().hex[:8]}"
        if name == BY_PRODUCER:
            broker.create_topics([TopicSpec(f"{prefix}.ticks", 4)])
        desk = Desk(broker, f"kafka.prefix={prefix}", history=past, usual=sets)
        held = [{"type": "position", "book": "b", "symbol": tick[1], "quantity": 1} for tick in feed.ticks]
        for position in {json.dumps(each | {"ts": time.time_ns() // 10**12 * 1000}) for each in held}:
            desk.send("reference", [position.encode()])
        if not runs:  # so that no kernel is compiled while the feeds play
            replayed(desk.settings, Events(past[-8:].with_columns(bar_close=False)), past[:-8])
        runs[name] = feed, desk, desk.start()
    for _, desk, _ in runs.values():
        desk.wait_until_read()
    origin = next_origin(bar)

    def play(feed, desk, instance):
        feed.play(desk, origin)
        lag = instance.metric('watermark_lag_seconds{partition="books"}')
        desk.wait_until(
            origin + round((2 * bar - (delay if name_of[id(feed)] == "all delayed" else 0)) * SECOND)
        )
        instance.stop()
        return lag

    name_of = {id(feed): name for name, (feed, _, _) in runs.items()}
    with ThreadPoolExecutor(len(runs)) as threads:
        lags = list(threads.map(lambda run: play(*run), runs.values()))
    return {name: (*run, lag, delay) for (name, run), lag in zip(runs.items(), lags, strict=True)}


def check(name, bar, feed, desk, instance, books_lag, delay):
    with closing(desk):
        published = feed.check(desk)
        assert_same(desk.audited(), published)
    assert instance.metric('events_total{topic="ticks"}') == len(feed.ticks)
    assert (instance.metric("carried_total") + instance.metric("restamped_total") > 0) == feed.told
    risk = published[RISK].filter("primary", level=0.99).with_columns(age=pl.col("ts") - pl.col("price_ts"))
    ages = risk.filter(symbol=feed.crashes[-1])["age"].dt.total_seconds()
    assert risk["ts"].dt.epoch("ns").max() <= time.time_ns()
    if name == "late bars":
        assert ages.to_list() == [0, 0, 0]
    elif name == "all delayed":
        assert ages.max() < bar and instance.metric("feed_delay_seconds") == pytest.approx(delay, abs=5)
    elif "delayed" in name:
        books = published[BOOKS].filter(pl.col("ts").dt.epoch("ns") == feed.origin + bar * SECOND)
        assert (books["ts"][0] - books["price_ts"][0]).total_seconds() == pytest.approx(delay, abs=bar)
        assert ages[-1] == pytest.approx(delay, abs=bar) and books_lag < bar + 5
        assert {PROMPT, SUBJECT if "beside" in name else APART} == set(risk["symbol"])


@pytest.fixture(scope="module")
def in_memory_runs():
    return play_all(MemoryBroker(), 12, *QUICK[:1], "http.port=0", "bar=12s", minutes=2)


@pytest.fixture(scope="module")
def kafka_runs(bootstrap):
    with closing(open_broker(KafkaSettings(bootstrap_servers=bootstrap))) as broker:
        yield play_all(broker, 60, "http.port=0", f"kafka.bootstrap_servers={bootstrap}", minutes=6)


@pytest.mark.parametrize("name", feeds(12, 0))
def test_with_short_bars(in_memory_runs, name):
    check(name, 12, *in_memory_runs[name])


@pytest.mark.slow
@pytest.mark.timeout(1200)
@pytest.mark.parametrize("name", feeds(60, 0))
def test_with_default_settings_on_kafka(kafka_runs, name):
    check(name, 60, *kafka_runs[name])
