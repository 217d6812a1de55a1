"""`riskfeed demo`: feeds the simulated market to a broker, and runs the service on it."""

import itertools
import logging
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from pathlib import Path

from connectors.app.run import serve_http
from connectors.base.process_pool import ProcessPool
from connectors.config.settings import Settings
from connectors.files.overwrites import refuse_overwrites, settings_files
from connectors.files.writer import RecordWriter, record_files
from connectors.kafka.connect import open_broker
from connectors.kafka.feeder import feed
from connectors.kafka.interface import Broker, Producer
from connectors.kafka.memory import MemoryBroker
from connectors.kafka.topics import partitions_of
from connectors.service.service import Service
from engine.base.errors import InputError
from engine.market.events import Events
from engine.records.topic import Records
from engine.simulator.desk import opening_book
from engine.simulator.market import CALENDAR, NAMES, Scenario, SimulatedMarket

SETS = (f"calendar={CALENDAR}", f"hedge.benchmark={NAMES[0]}")
PREFIX = "riskfeed-demo"
FOLLOW_SPEED = 120.0  # two minutes a second: the crash comes in under two minutes
_MESSAGES_KEPT = 200_000  # in each partition of the in-memory broker

log = logging.getLogger(__name__)


def run_demo(
    settings: Settings,
    show: Callable[[Records], None],
    stop: threading.Event,
    *,
    on_kafka: bool = False,
    follow: bool = False,
    out: Path | None = None,
    config: Path | None = None,
) -> None:
    """Run the service on the simulated market, and call `show` with each batch of records that it commits.

    The settings should start from `SETS`. Without `on_kafka` the topics are in memory.
    """
    refuse_overwrites({"--out": record_files(out) if out else []}, settings_files(settings, config))
    with ExitStack() as opened:
        broker: Broker = (
            open_broker(settings.kafka) if on_kafka else MemoryBroker(_MESSAGES_KEPT if follow else None)
        )
        opened.enter_context(closing(broker))
        settings = on_unused_topics(settings, broker)
        if on_kafka:
            log.info("Using the topics %s.* on %s", settings.kafka.prefix, settings.kafka.bootstrap_servers)
        writer = opened.enter_context(RecordWriter(out)) if out else None

        def observe(records: Records) -> None:
            if writer:
                writer.write(records)
            show(records)

        _run(settings, broker, observe, stop, follow)


def on_unused_topics(settings: Settings, broker: Broker) -> Settings:
    """Return the settings with a topic prefix that holds no ticks yet.

    Simulated ticks must never join real ones, nor those of an earlier demo. If the user chose the prefix or
    the topics, they are kept, and ticks in them are an error.
    """

    def is_used(prefix: str) -> bool:
        topic = settings.kafka.model_copy(update={"prefix": prefix}).topic("ticks")
        partitions = partitions_of(broker, topic)
        return bool(partitions) and any(broker.end_offsets(partitions).values())

    kafka = settings.kafka
    if "prefix" in kafka.model_fields_set or "topics" in kafka.model_fields_set:
        if is_used(kafka.prefix):
            raise InputError(f"{kafka.topic('ticks')} already has ticks: give the demo another kafka.prefix")
        return settings
    prefixes = itertools.chain([PREFIX], (f"{PREFIX}-{number}" for number in itertools.count(2)))
    unused = next(prefix for prefix in prefixes if not is_used(prefix))
    return settings.model_copy(update={"kafka": kafka.model_copy(update={"prefix": unused})})


def _run(
    settings: Settings,
    broker: Broker,
    observer: Callable[[Records], None],
    stop: threading.Event,
    follow: bool,
) -> None:
    """Feed the market and run the service: for one day, or with `follow` day after day as they happen.

    The single day is published before the service starts, so that every run is the same.
    """
    market = SimulatedMarket(Scenario(seed=settings.seed % 2**64))
    book, days = opening_book(market), market.days()
    first_day = Events.merge([book, next(days)])
    with ExitStack() as opened:
        # The demo's fits take less time than a process takes to start.
        workers = opened.enter_context(ProcessPool(settings.workers or 0))
        service = Service(settings, broker, workers, market.history, observer)
        producer = opened.enter_context(closing(broker.producer()))
        if not follow:
            _feed(producer, settings, first_day, None, stop)
            service.run(stop, until_caught_up=True)
            return
        log.info("The live page is at %s. Ctrl-C stops it.", serve_http(opened, service, broker, settings))

        def feed_days() -> None:
            try:
                for day in itertools.chain([first_day], days):
                    if not _feed(producer, settings, day, FOLLOW_SPEED, stop):
                        return
            finally:
                stop.set()

        feeding = opened.enter_context(ThreadPoolExecutor(1)).submit(feed_days)
        opened.callback(stop.set)
        service.run(stop)
        feeding.result()


def _feed(
    producer: Producer, settings: Settings, day: Events, speed: float | None, stop: threading.Event
) -> bool:
    """Publish one day's events, and return whether all were sent before `stop` was set."""
    return not any(stop.is_set() for _ in feed(producer, settings.kafka, [day], speed))
