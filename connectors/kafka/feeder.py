"""Publishes events to the input topics, in time order over all partitions."""

import threading
import time
from collections.abc import Iterable, Iterator

import polars as pl

from connectors.codec.events import event_texts
from connectors.codec.field_map import FieldMap
from connectors.codec.records import Encoded
from connectors.codec.validate import KEYS
from connectors.config.sections.kafka import KafkaSettings
from connectors.kafka.interface import Producer
from engine.base.clock import LATEST, SECOND
from engine.market.events import Events, split_at

# The service lets the clock pass a partition that is silent while others are not. So no partition
# may run far ahead, and each slice is in the log, a fraction of a second later, before the next starts.
SLICE_EVENTS = 10_000
_SHORTEST_SLEEP_SECONDS, _LONGEST_SLEEP_SECONDS = 0.005, 0.1

# For each topic's short name, a frame of `ts`, `key` and `value`, sorted by `ts`. No frame is empty.
Messages = dict[str, pl.DataFrame]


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
    sent = 0
    for due in paced(slices(batches, fields), speed, threading.Event()):
        send(producer, settings, due)
        sent += count(due)
        yield sent


def publish(
    producer: Producer, settings: KafkaSettings, events: Events, fields: FieldMap | None = None
) -> None:
    """Send events to the input topics, and return when they are in the log."""
    send(producer, settings, _encoded(events, fields))


def slices(batches: Iterable[Events], fields: FieldMap | None) -> Iterator[Messages]:
    """Encode sorted batches a slice at a time. The same batches always give the same bytes."""
    for rest in batches:
        while len(rest):
            full = min(
                frame["ts"][SLICE_EVENTS - 1] if len(frame) > SLICE_EVENTS else LATEST
                for frame in (rest.ticks, rest.quotes, rest.reference)
            )
            events, rest = rest.split(full)
            yield _encoded(events, fields)


def paced(sliced: Iterable[Messages], speed: float | None, stop: threading.Event) -> Iterator[Messages]:
    """Yield the messages as they fall due, until they run out or `stop` is set."""
    throttle = Throttle(speed, stop)
    for rest in sliced:
        while rest:
            until = throttle.wait_for(min(frame["ts"][0] for frame in rest.values()))
            if stop.is_set():
                return
            halves = {kind: split_at(frame, until) for kind, frame in rest.items()}
            yield {kind: due for kind, (due, _) in halves.items() if due.height}
            rest = {kind: later for kind, (_, later) in halves.items() if later.height}


def send(producer: Producer, settings: KafkaSettings, messages: Messages) -> None:
    """Send messages, and return when they are in the log.

    Reference records go first: one that arrived after the ticks of its time would be applied late.
    """
    first = [kind for kind in messages if kind == "reference"]
    for together in filter(None, (first, [kind for kind in messages if kind not in first])):
        for kind in together:
            encoded = Encoded.of(messages[kind]["key"], messages[kind]["value"])
            producer.send(settings.topic(kind), encoded.keys, encoded.values)
        producer.flush()


def count(messages: Messages) -> int:
    return sum(map(len, messages.values()))


def _encoded(events: Events, fields: FieldMap | None) -> Messages:
    return {
        kind: pl.DataFrame({"ts": frame["ts"], "key": frame[key], "value": event_texts(kind, frame, fields)})
        for kind, key in KEYS.items()
        if (frame := getattr(events, kind)).height
    }


class Throttle:
    """Ties event time to the wall clock, from the first event on."""

    def __init__(self, speed: float | None, stop: threading.Event) -> None:
        self._speed, self._stop = speed, stop
        self._origin: tuple[int, float] | None = None

    def wait_for(self, ts: int) -> int:
        """Sleep until `ts` is due or `stop` is set, and return the event time that is due by then."""
        if self._speed is None:
            return LATEST
        first_ts, started = self._origin = self._origin or (ts, time.monotonic())
        due = started + (ts - first_ts) / SECOND / self._speed
        while (early := due - time.monotonic()) > 0 and not self._stop.is_set():
            time.sleep(min(max(early, _SHORTEST_SLEEP_SECONDS), _LONGEST_SLEEP_SECONDS))
        return max(ts, first_ts + int(min((time.monotonic() - started) * self._speed * SECOND, LATEST)))
