"""From a breaching tick to its alert, at half of full load and while refits run, beside a bare echo.

An instance with default settings takes a live feed that passes a close, at which every symbol is refitted.
Then one symbol after another falls past its VaR. The echo reads the same feed and, in a transaction
at the same interval, passes on only the falling ticks. A `read_committed` consumer times both.
"""

import gc
import json
import multiprocessing
import threading
import time
from collections.abc import Iterator
from contextlib import closing
from typing import NamedTuple

import numpy as np
import polars as pl
from confluent_kafka import OFFSET_BEGINNING, Consumer, Producer, TopicPartition

from benchmarks.feeds import random_walks
from benchmarks.fleet import desk_on, own_kafka
from benchmarks.harness import CORES, Result, main, on_cores
from benchmarks.paced_feed import PacedFeed
from benchmarks.stream import service_seconds
from connectors.codec.events import encode_events
from connectors.config.sections.kafka import KafkaSettings
from connectors.config.settings import Settings
from deploy.local_kafka import LocalKafka
from engine.base.arrays import Floats
from engine.base.clock import DAY, SECOND, duration_ns
from engine.market.events import Events
from engine.simulator.market import Scenario, SimulatedMarket
from tests.connectors.service.fleet import Fleet
from tests.connectors.service.helpers import Desk

SYMBOLS = 500
SETS = ("calendar=24/7", "refit.every=1")
CLOSE, FIRST_FALL, LAST_FALL, END = (seconds * SECOND for seconds in (4, 6, 16, 18))  # from the feed's start
FALL, FALLEN = 0.2, b'"fell":1'


class Feed(NamedTuple):
    """A paced feed in which one symbol after another falls past its VaR."""

    start: int  # in event time
    ticks: PacedFeed
    falls: dict[str, int]  # the time of each symbol's first tick after its fall


def falling_feed(market: SimulatedMarket, rate: float) -> Feed:
    start = (int(market.history["ts"].max()) // DAY + 2) * DAY - CLOSE
    falls_at = dict(zip(market.names, np.linspace(FIRST_FALL, LAST_FALL, SYMBOLS).astype(int), strict=True))
    ticks = random_walks(market, int(rate * END / SECOND), END, start)
    fallen = ticks.select(pl.col("ts") - start > pl.col("symbol").replace_strict(falls_at)).to_series()
    ticks = ticks.with_columns(price=(pl.col("price") * (1 - FALL * fallen)).round(2))
    firsts = ticks.with_row_index().filter(fallen).unique("symbol", keep="first", maintain_order=True)
    encoded = encode_events("ticks", ticks)
    for index in firsts["index"]:
        encoded.values[index] = encoded.values[index][:-1] + b"," + FALLEN + b"}"
    falls = dict(firsts.select("symbol", "ts").iter_rows())
    columns = ticks["ts"].to_list(), ticks["symbol"].to_list(), encoded.values
    return Feed(start, PacedFeed(*columns, KafkaSettings().partitions), falls)


def reading(kafka: KafkaSettings, name: str) -> Consumer:
    options = {"bootstrap.servers": kafka.bootstrap_servers, "group.id": f"{kafka.prefix}-{name}"}
    consumer = Consumer(
        options | {"enable.auto.commit": False, "fetch.wait.max.ms": 10, "fetch.queue.backoff.ms": 10}
    )
    consumer.assign([TopicPartition(kafka.topic(name), n, OFFSET_BEGINNING) for n in range(kafka.partitions)])
    return consumer


def echo(kafka: KafkaSettings, interval: float) -> None:
    consumer = reading(kafka, "ticks")
    producer = Producer({"bootstrap.servers": kafka.bootstrap_servers, "transactional.id": kafka.prefix})
    producer.init_transactions()
    due = time.monotonic()
    while True:
        producer.begin_transaction()
        due = max(due + interval, time.monotonic())
        while (left := due - time.monotonic()) > 0:
            for message in consumer.consume(10_000, left):
                if FALLEN in message.value():
                    producer.produce(kafka.topic("alerts"), message.value(), message.key())
        offsets = [at for at in consumer.position(consumer.assignment()) if at.offset >= 0]
        if offsets:
            producer.send_offsets_to_transaction(offsets, consumer.consumer_group_metadata())
        producer.commit_transaction()


def delays(kafka: KafkaSettings, feed: Feed) -> Floats:
    """Send each tick when it is due, and return the seconds from each fall to its first alert."""
    heard: dict[str, int] = {}
    shift = feed.start - time.monotonic_ns()

    def listen() -> None:
        with closing(reading(kafka, "alerts")) as consumer:
            while len(heard) < SYMBOLS and time.monotonic_ns() + shift < feed.start + 3 * END:
                alert = json.loads(message.value()) if (message := consumer.poll(0.1)) else {}
                if alert.get("kind") == "var_breach" or "fell" in alert:
                    heard.setdefault(alert["symbol"], time.monotonic_ns() + shift)

    gc.collect()  # and not while the feed plays
    listener = threading.Thread(target=listen)
    listener.start()
    feed.ticks.play(kafka.bootstrap_servers, kafka.topic("ticks"), shift)
    listener.join()
    return np.array([heard[symbol] - ts for symbol, ts in feed.falls.items()]) / SECOND


def echo_delays(settings: Settings, feed: Feed) -> Floats:
    interval = duration_ns(settings.stream.commit_interval) / SECOND
    peer = multiprocessing.get_context("spawn").Process(target=echo, args=(settings.kafka, interval))
    peer.start()
    try:
        time.sleep(5)  # for its imports
        return delays(settings.kafka, feed)
    finally:
        peer.kill()


def service_delays(desk: Desk, fleet: Fleet, feed: Feed) -> Floats:
    # A tick of each symbol on the day before makes the first fits.
    opening = desk.history.unique("symbol", keep="last", maintain_order=True)
    desk.feed(Events(opening.with_columns(ts=pl.lit(feed.start - 9 * SECOND), bar_close=False)))
    instance = fleet.start()
    desk.wait_until(feed.start - 9 * SECOND, range(desk.partitions))
    found = delays(desk.settings.kafka, feed)
    instance.stop()
    return found - duration_ns(desk.settings.stream.lateness) / SECOND


def compare(kafka: LocalKafka, client: str, rounds: int) -> Iterator[Result]:
    market, count, pairs = SimulatedMarket(Scenario(symbols=SYMBOLS, history_days=3_000)), 1_500_000, []
    with desk_on(kafka) as (desk, _):
        desk.feed(Events(random_walks(market, count, END)))
        rate = count / min(service_seconds(desk, client) for _ in range(2)) / 2
    feed = falling_feed(market, rate)
    for _ in range(rounds):
        with (
            desk_on(kafka, *SETS, f"kafka.client={client}", history=market.history) as (desk, folder),
            closing(Fleet(desk, folder)) as fleet,
        ):
            ours = service_delays(desk, fleet, feed)
        with desk_on(kafka) as (desk, _):
            pairs.append([np.quantile(each, 0.99) for each in (ours, echo_delays(desk.settings, feed))])
    ratios, (ours, peer) = [ours / peer for ours, peer in pairs], 1000 * np.median(pairs, axis=0)
    name, spread = f"{client}, tick to alert at the 99th percentile, over an echo", (min(ratios), max(ratios))
    note = f"{ours:.0f} against {peer:.0f} ms, at {rate:,.0f} ticks a second"
    yield Result(name, float(np.median(ratios)), at_most=2, spread=spread, note=note)


def measure(clients: tuple[str, ...]) -> list[Result]:
    with own_kafka() as kafka:
        return [result for client in clients for result in compare(kafka, client, rounds=3)]


def run(full: bool) -> list[Result]:
    return on_cores(CORES, measure, ("kafka-python", "librdkafka")[: 1 + full])


if __name__ == "__main__":
    main(run)
