import json
from types import SimpleNamespace

from connectors.config.sections.kafka import KafkaSettings
from connectors.kafka import feeder
from engine.base.clock import SECOND
from engine.market.events import Events
from tests.connectors.codec.helpers import QUOTE, T0, TICK, decode


class Recorder:
    """A producer and a clock, which note when each flush happened and what it held."""

    def __init__(self):
        self.now, self.flushes, self._queued = 0.0, [], []

    def send(self, topic, keys, values):
        self._queued += [(topic.split(".")[1], (json.loads(value)["ts"] - T0) // SECOND) for value in values]

    def flush(self):
        self.flushes.append((round(self.now, 1), self._queued))
        self._queued = []

    def sleep(self, seconds):
        self.now += seconds


def fed(monkeypatch, speed, **seconds):
    samples = {"ticks": TICK, "quotes": QUOTE, "reference": {"type": "split", "symbol": "A", "ratio": 2}}
    frames = {
        kind: decode(kind, *(samples[kind] | {"ts": T0 + second * SECOND} for second in times)).events
        for kind, times in seconds.items()
    }
    recorder = Recorder()
    monkeypatch.setattr(feeder, "time", SimpleNamespace(monotonic=lambda: recorder.now, sleep=recorder.sleep))
    counts = list(feeder.feed(recorder, KafkaSettings(), [Events(**frames)], speed))
    assert counts[-1] == sum(map(len, seconds.values()))
    return recorder.flushes


def test_no_topic_runs_ahead_and_reference_records_go_first(monkeypatch):
    monkeypatch.setattr(feeder, "SLICE_EVENTS", 2)
    assert [
        flushed for _, flushed in fed(monkeypatch, None, ticks=[0, 1, 2, 3], quotes=[1, 9], reference=[3])
    ] == [
        [("ticks", 0), ("ticks", 1), ("quotes", 1)],
        [("reference", 3)],
        [("ticks", 2), ("ticks", 3), ("quotes", 9)],
    ]


def test_speed_divides_the_time_between_events(monkeypatch):
    assert fed(monkeypatch, 10, ticks=[0, 20, 20, 3600]) == [
        (0, [("ticks", 0)]),
        (2, [("ticks", 20), ("ticks", 20)]),
        (360, [("ticks", 3600)]),
    ]
