"""On disordered, delayed and skewed input too, polls, restarts and the number of instances change nothing."""

import numpy as np
import polars as pl
import pytest

from engine.base.clock import HOUR, MILLISECOND, MINUTE, SECOND
from engine.market.events import Events
from engine.market.partitioning import partition_of
from engine.records.asset import ALERTS, REJECTED
from tests.connectors.service.faults import crash_until_done
from tests.connectors.service.helpers import STOCKS, assert_same, stocks


def uneven_log():
    """Return the ticks as they arrive: two symbols are delayed, one is skewed, and all are jittery."""
    ticks, chance = stocks()[0].ticks, np.random.default_rng(0)
    delay = pl.col("symbol").replace_strict({"ELM": 15 * MINUTE, "ALDER": 25 * MINUTE}, default=0)
    jitter = (chance.exponential(20, ticks.height) * SECOND).astype(np.int64)
    skewed = (pl.col("symbol") == "BIRCH") & pl.Series(chance.random(ticks.height) < 0.2)
    arrived = ticks.with_columns(arrival=pl.col("ts") + delay + jitter, ts=pl.col("ts") + skewed * HOUR)
    return arrived.sort("arrival", maintain_order=True)


def loaded(in_memory):
    desk, log = (
        in_memory(*STOCKS, "kafka.partitions=2", "kafka.prefix=same", history=stocks()[1]),
        uneven_log(),
    )
    desk.feed(Events(log.drop("arrival"), reference=stocks()[0].reference))
    for number in range(2):
        arrivals = log.filter(np.array([partition_of(name, 2) == number for name in log["symbol"]]))[
            "arrival"
        ]
        messages = desk.broker.logs[desk.partition("ticks", number)].messages
        messages[:] = [
            message._replace(timestamp_ms=arrival // MILLISECOND)
            for message, arrival in zip(messages, arrivals, strict=True)
        ]
    return desk


@pytest.fixture
def undisturbed(in_memory):
    desk = loaded(in_memory)
    instance = desk.catch_up()
    published = desk.published()
    assert instance.metric("carried_total") > 100 and instance.metric("restamped_total") > 10
    assert {"feed", "var_breach"} <= set(published[ALERTS]["kind"])
    assert published[REJECTED].height < 0.05 * uneven_log().height
    assert_same(desk.audited(), published)
    return published


def test_small_polls_and_a_crash_at_any_write(in_memory, undisturbed, small_steps):
    desk = loaded(in_memory)
    assert crash_until_done(desk, 4) >= 3
    assert_same(desk.published(), undisturbed)


def test_three_instances(in_memory, undisturbed):
    desk = loaded(in_memory)
    for instance in [desk.start(until_caught_up=True) for _ in range(3)]:
        instance.join()
    assert_same(desk.published(), undisturbed)
