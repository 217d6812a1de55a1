"""The live service: partitions that are quiet, behind or late, and the replay of what it decided."""

import json

import polars as pl

from engine.base.clock import HOUR, MINUTE, SECOND
from engine.market.events import NO_QUOTES, Events
from engine.records.asset import ALERTS, REJECTED, RISK
from engine.records.books import BOOKS
from tests.connectors.service.helpers import (
    SIMULATED,
    T0,
    assert_same,
    expected,
    simulated,
    symbol_on,
    tick,
)


def position(symbol, seconds, quantity=100):
    record = {"ts": T0 + seconds * SECOND, "type": "position", "book": "b", "symbol": symbol}
    return json.dumps(record | {"quantity": quantity}).encode()


def bar_ends(desk, topic=RISK, **where):
    frame = desk.published()[topic].filter(True, **where)
    return sorted({(ts - T0) // SECOND for ts in frame["ts"].to_physical()})


def test_the_last_bar_closes_though_most_partitions_never_get_a_message(in_memory):
    desk = in_memory()
    desk.start()
    desk.send("reference", [position(symbol_on(2), 0)])
    desk.ticks(2, range(1, 120))
    desk.wait_until(T0 + 2 * MINUTE)
    assert bar_ends(desk)[:2] == bar_ends(desk, BOOKS)[:2] == [60, 120]


def test_a_partition_that_goes_quiet_keeps_time_with_the_others_across_instances(in_memory):
    desk = in_memory()
    workers = [desk.start(), desk.start()]
    desk.send("reference", [position(symbol_on(0), 0), position(symbol_on(3), 0)])
    desk.ticks(3, range(1, 30))
    desk.ticks(0, range(1, 3602, 5))
    desk.wait_until(T0 + HOUR)
    assert bar_ends(desk, symbol=symbol_on(3))[0] == 60
    assert 3600 in bar_ends(desk, BOOKS)
    for instance in workers:
        instance.stop()
    assert_same(desk.audited(), desk.published())


def test_a_partition_far_behind_in_a_backlog_has_no_late_tick(in_memory, monkeypatch):
    monkeypatch.setattr("connectors.service.runtime.input_reader.MAX_BYTES_A_POLL", 1)
    monkeypatch.setattr("connectors.kafka.memory.POLL_MESSAGES", 20)
    desk = in_memory("stream.idle_timeout=1ms", "hedge.benchmark=S0")
    desk.ticks(0, range(7200, 7210))
    desk.ticks(1, range(1, 2402))
    desk.start()
    desk.wait_until(T0 + 2 * HOUR)
    assert not desk.published()[REJECTED].height
    assert bar_ends(desk, symbol=symbol_on(1))[:40] == list(range(60, 2401, 60))


def test_a_partition_with_an_open_transaction_is_not_silent(in_memory):
    desk = in_memory("hedge.benchmark=S0")
    producer = desk.broker.producer("feed")
    producer.begin()
    producer.send(
        desk.partition("ticks").topic, [None] * 9, [tick(symbol_on(1), at) for at in range(1, 10)], 1
    )
    desk.ticks(0, range(1, 302))
    desk.start()
    desk.wait_until(T0 + 301 * SECOND, tasks=[0])  # which takes the timeout
    producer.commit()
    desk.wait_until(T0 + 5 * MINUTE)
    assert not desk.published()[REJECTED].height
    assert bar_ends(desk, symbol=symbol_on(1))[0] == 60


def test_a_paused_historical_feed_goes_on_within_its_bar(in_memory):
    desk = in_memory("stream.lateness=0ms")
    desk.start()
    desk.ticks(0, [0.1, 0.2, 0.3, 0.4])
    desk.wait_until(T0 + 400 * SECOND // 1000, tasks=[0])  # the log has been silent for longer than this gap
    desk.ticks(0, [0.401, 0.402])
    desk.wait_for(lambda: desk.checkpoints()[0].offsets[0] == 6)
    assert not desk.published()[REJECTED].height


def test_a_tick_in_a_bar_that_silence_closed_is_carried_in_the_audit_too(in_memory):
    desk = in_memory()
    instance = desk.start()
    desk.ticks(0, [57, 58, 59, 59.5])
    desk.wait_until(T0 + MINUTE, tasks=[0])
    desk.ticks(0, [59.9], price=100.01)
    desk.ticks(0, [119.9] * 4, price=100.01)
    desk.wait_until(T0 + 2 * MINUTE, tasks=[0])
    instance.stop()
    published = desk.published()
    assert published[REJECTED].is_empty() and instance.metric("carried_total") == 1
    assert published[RISK]["price"].unique(maintain_order=True).to_list() == [100.0, 100.01]
    assert instance.metric("idle_advances_total") > 0
    assert_same(desk.audited(), published)


def test_a_late_position_applies_when_it_comes_and_the_audit_knows_when(in_memory):
    desk = in_memory("hedge.benchmark=S0")
    instance = desk.start()
    desk.ticks(1, range(1, 182))
    desk.wait_until(T0 + 3 * MINUTE)
    desk.send("reference", [position(symbol_on(1), 0)])
    desk.ticks(1, range(239, 302))
    desk.wait_until(T0 + 5 * MINUTE)
    instance.stop()
    assert bar_ends(desk, BOOKS)[:2] == [240, 300]
    assert not desk.published()[REJECTED].height
    assert_same(desk.audited(), desk.published())


def test_a_breach_on_the_last_ticks_is_raised_without_waiting_for_the_bar(in_memory):
    events, history = simulated()
    desk = in_memory("calendar=XNYS", "bar=1h", history=history)
    opening = events.ticks.filter(symbol="ALDER").head(12)
    desk.start()
    desk.feed(Events(opening.with_columns(price=pl.col("price") * 0.8, ts=opening["ts"][0] + pl.row_index())))
    alerts = desk.wait_for(lambda: desk.published()[ALERTS].rows(named=True))
    assert alerts[0]["kind"] == "var_breach"
    assert not desk.published()[RISK].height


def test_a_fast_feed_into_a_running_service_turns_nothing_late(in_memory):
    """Each log is idle when the feed begins, and the quotes of a stretch come after all its ticks."""
    events, history = simulated()
    desk = in_memory(*SIMULATED, "stream.idle_timeout=3s", history=history)
    instance = desk.start()
    desk.wait_for(
        lambda: sum(checkpoint.progress.front is None for checkpoint in desk.checkpoints().values()) == 4
    )
    desk.feed(Events(events.ticks, NO_QUOTES, events.reference))
    desk.wait_for(lambda: any(checkpoint.offsets[0] for checkpoint in desk.checkpoints().values()))
    desk.feed(Events(quotes=events.quotes))
    instance.service.drain()
    instance.join()
    assert_same(desk.published(), expected())
