"""Publishes events to the input topics, in time order over all partitions."""

import time
from collections.abc import Iterable, Iterator

import polars as pl

from connectors.codec.events import encode_events
from connectors.codec.field_map import FieldMap
from connectors.config.sections.kafka import KafkaSettings
from connectors.kafka.interface import Producer
from engine.base.clock import LATEST, SECOND
from engine.market.events import Events

# The service lets the clock pass a partition that is silent while others are not. So no partition
# may run far ahead, and each slice is in the log, a fraction of a second later, before the next starts.
SLICE_EVENTS = 10_000
_SHORTEST_SLEEP_SECONDS = 0.005


def feed(
    producer: Producer,
    settings: KafkaSettings,
    batches: Iterable[Events],
    speed: float | None = None,
    fields: FieldMap | None = None,
) -> Iterator[int]:
    """Publish sorted batches, at `speed` times their own pace or as fast as possible.

    Yields how many events are in the log so far.
    """
    throttle, sent = Throttle(speed), 0
    for rest in batches:
        while len(rest):
            first = min(frame["ts"][0] for frame in _frames(rest))
            full = min(
                frame["ts"][SLICE_EVENTS - 1] if len(frame) > SLICE_EVENTS else LATEST
                for frame in _frames(rest)
            )
            due, rest = rest.split(min(throttle.wait_for(first), full))
            publish(producer, settings, due, fields)
            sent += len(due)
            yield sent


def publish(
    producer: Producer, settings: KafkaSettings, events: Events, fields: FieldMap | None = None
) -> None:
    """Send events to the input topics, and return when they are in the log.

    Reference records go first: one that arrived after the ticks of its time would be applied late.
    """
    for together in (["reference"], ["ticks", "quotes"]):
        filled = [kind for kind in together if getattr(events, kind).height]
        for kind in filled:
            encoded = encode_events(kind, getattr(events, kind), fields)
            producer.send(settings.topic(kind), encoded.keys, encoded.values)
        if filled:
            producer.flush()


class Throttle:
    """Ties event time to the wall clock, from the first event on."""

    def __init__(self, speed: float | None) -> None:
        self._speed = speed
        self._origin: tuple[int, float] | None = None

    def wait_for(self, ts: int) -> int:
        """Sleep until `ts` is due, and return the event time that is due by then."""
        if self._speed is None:
            return LATEST
        first_ts, started = self._origin = self._origin or (ts, time.monotonic())
        while (early := started + (ts - first_ts) / SECOND / self._speed - time.monotonic()) > 0:
            time.sleep(min(max(early, _SHORTEST_SLEEP_SECONDS), 60))
        return max(ts, first_ts + int(min((time.monotonic() - started) * self._speed * SECOND, LATEST)))


def _frames(events: Events) -> list[pl.DataFrame]:
    return [frame for frame in (events.ticks, events.quotes, events.reference) if frame.height]
