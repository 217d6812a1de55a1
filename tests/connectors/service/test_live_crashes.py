"""Crashes while silence is making decisions: what was published must still be what the audit finds."""

import json
import random
from contextlib import suppress

import pytest

from connectors.service.runtime import checkpointer
from engine.base.clock import SECOND
from engine.records.asset import REJECTED, RISK
from tests.connectors.service.faults import Killed, dying
from tests.connectors.service.helpers import T0, assert_same, symbol_on, tick, wait_for

SETS = (
    "stream.idle_timeout=30ms",
    "stream.commit_interval=5ms",
    "kafka.partitions=2",
    "screen.enabled=false",
)


def test_a_leap_that_silence_decided_after_the_snapshot_is_not_lost(in_memory, monkeypatch):
    monkeypatch.setattr(
        checkpointer.TaskCheckpointer,
        "snapshot_due",
        lambda checkpointer, closing=False: checkpointer.snapshot_wanted,
    )
    desk = in_memory(*SETS)
    desk.ticks(0, [1, 2, 3, 4])
    desk.ticks(0, [40], price=101)
    instance = desk.start("stream.idle_timeout=1s")
    desk.wait_until(T0 + 40 * SECOND, tasks=[0])
    instance.stop()
    desk.catch_up()
    assert set(desk.published()[RISK]["price"]) == {101}


def some_input(desk, chance, now):
    """Sparse ticks with leaps, strays and laggards, and now and then a position from the past."""
    for partition in chance.sample([0, 1], chance.randint(1, 2)):
        offsets = [chance.choice([0, 1, 20, 45, 50, -70, 5000]) for _ in range(chance.randint(1, 5))]
        name = symbol_on(partition, 2)
        desk.send("ticks", [tick(name, now + at, chance.uniform(99.9, 100.1)) for at in offsets], partition)
    if chance.random() < 0.3:
        held = {"type": "position", "book": "b", "symbol": name, "quantity": now + 1}
        desk.send("reference", [json.dumps(held | {"ts": T0 + (now - 100) * SECOND}).encode()])


@pytest.mark.parametrize("seed", range(4))
def test_a_live_run_with_crashes_equals_its_audit(in_memory, monkeypatch, seed):
    chance, desk = random.Random(seed), in_memory(*SETS)
    monkeypatch.setattr(checkpointer, "REDO_SECONDS", [1e9, 0.01][seed % 2])
    for now in range(0, 900, 60):
        some_input(desk, chance, now)
        instance = desk.start(broker=dying(desk.broker, chance.randrange(3, 60)))
        wait_for(
            lambda instance=instance: not (instance.thread.is_alive() and instance.service.health.unready())
        )
        instance.thread.join(chance.uniform(0, 0.2))  # the moment of the stop, unless it has crashed by then
        with suppress(Killed):
            instance.stop()
    desk.catch_up()
    published = desk.published()
    assert published[RISK].height and published[REJECTED].height
    assert_same(published, desk.audited())
