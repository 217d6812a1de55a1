"""Keeps `LatestRecords` current from the output topics, for as long as someone is looking.

It reads the topics and not this instance's own output, so any instance's page shows the whole desk, and shows
it again after a restart. While nobody looks it costs nothing.
"""

import logging
import threading
import time
from contextlib import closing

from connectors.codec.records import decode_records
from connectors.config.settings import Settings
from connectors.dashboard.cache import SHOWN, LatestRecords
from connectors.kafka.interface import Broker, BrokerError, Partition
from connectors.kafka.topics import partitions_of
from engine.records.asset import RISK

LOOKS_BACK_MESSAGES = 20_000  # in each partition
UNWATCHED_SECONDS = 120.0
_POLL_SECONDS = 0.25
_FIRST_WAIT_SECONDS = 3.0

log = logging.getLogger(__name__)


class TopicFollower:
    """A background reader of the output topics, which starts on a request and stops when none come."""

    def __init__(self, broker: Broker, settings: Settings) -> None:
        self._broker, self._settings = broker, settings
        self._topics = {settings.kafka.topic(topic.name): topic for topic in SHOWN}
        self._latest, self._thread = LatestRecords(settings.risk), threading.Thread()
        self._starting, self._closed = threading.Lock(), threading.Event()
        self._looked_at = 0.0
        self.caught_up = threading.Event()
        self.fault: str | None = None
        self.published_at: float | None = None  # when the newest figure reached the broker

    def latest(self) -> LatestRecords:
        """Return the latest records. If the thread is not running, start it and wait briefly for it."""
        with self._starting:
            self._looked_at = time.monotonic()
            if not self._thread.is_alive() and not self._closed.is_set():
                self.caught_up.clear()
                self._thread = threading.Thread(target=self._watch, name="live-page", daemon=True)
                self._thread.start()
                self.caught_up.wait(_FIRST_WAIT_SECONDS)
        return self._latest

    def close(self) -> None:
        self._closed.set()
        if self._thread.is_alive():
            self._thread.join(4 * _POLL_SECONDS)

    def _watch(self) -> None:
        """Follow the topics. A fault ends the thread, and the next request starts another."""
        try:
            self._follow()
        except BrokerError as error:
            self.fault = str(error)
        except Exception:
            self.fault = "an output topic holds a message that is not riskfeed's: see the log"
            log.exception("the live page cannot read the output topics")

    def _follow(self) -> None:
        partitions = [part for name in self._topics for part in partitions_of(self._broker, name)]
        starts, ends = self._broker.start_offsets(partitions), self._broker.end_offsets(partitions)
        with closing(self._broker.reader()) as reader:
            reader.assign({part: max(starts[part], ends[part] - LOOKS_BACK_MESSAGES) for part in partitions})
            latest = self._latest = LatestRecords(self._settings.risk)
            self.fault = None
            while not self._closed.is_set() and time.monotonic() - self._looked_at < UNWATCHED_SECONDS:
                for batch in reader.poll(_POLL_SECONDS):
                    topic = self._topics[batch.partition.topic]
                    latest.add(topic, decode_records(topic, [value for value in batch.values if value]))
                    if topic is RISK:
                        self.published_at = max(self.published_at or 0.0, int(batch.timestamps_ms[-1]) / 1000)
                if _has_reached(reader.positions(), ends):
                    self.caught_up.set()


def _has_reached(positions: dict[Partition, int], ends: dict[Partition, int]) -> bool:
    return all(position >= ends[partition] for partition, position in positions.items())
