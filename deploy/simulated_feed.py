"""The simulated market of the compose stack: `history FILE` writes its past, and `feed` publishes its days.

The broker and the topics come from the RISKFEED_ variables.
"""

import sys
from contextlib import closing

import polars as pl

from connectors.config.sections.kafka import INPUTS, KafkaSettings
from connectors.config.settings import load_settings
from connectors.kafka.connect import open_broker
from connectors.kafka.feeder import feed, publish
from connectors.kafka.interface import Broker
from connectors.kafka.topics import ensure_topics, partitions_of
from engine.records.topic import INSTANT
from engine.simulator.desk import opening_book
from engine.simulator.market import Scenario, SimulatedMarket

SPEED = 60.0  # a trading day in six and a half minutes


def write_history(market: SimulatedMarket, path: str) -> None:
    market.history.select(pl.col("ts").cast(INSTANT), "symbol", close="price").write_parquet(path)


def feed_days(market: SimulatedMarket, broker: Broker, kafka: KafkaSettings) -> None:
    ensure_topics(broker, kafka, INPUTS)
    if any(broker.end_offsets(partitions_of(broker, kafka.topic("ticks"))).values()):
        sys.exit(
            f"{kafka.topic('ticks')} already has ticks, which these must not join: start with a new broker"
        )
    with closing(broker.producer()) as producer:
        publish(producer, kafka, opening_book(market))
        for number, day in enumerate(market.days(), 1):
            # The feed is paced within each day, so the nights are skipped.
            sent = max(feed(producer, kafka, [day], SPEED))
            print(f"day {number}: {sent:,} events", flush=True)


def main(arguments: list[str]) -> None:
    match arguments:
        case ["history", path]:
            write_history(SimulatedMarket(Scenario()), path)
        case ["feed"]:
            kafka = load_settings().kafka
            with closing(open_broker(kafka)) as broker:
                feed_days(SimulatedMarket(Scenario()), broker, kafka)
        case _:
            sys.exit(__doc__)


if __name__ == "__main__":
    main(sys.argv[1:])
