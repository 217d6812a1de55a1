"""Restarts with other settings, and starting from a replay's saved state."""

import polars as pl
import pytest

from connectors.kafka.memory_log import MemoryLog
from connectors.migrations.upgrade import versioned
from engine.base import serialization
from engine.base.errors import InputError
from engine.base.jobs import InlineWorkers
from engine.market.events import Events
from engine.pipeline.engine import Engine
from engine.records.asset import RISK
from tests.connectors.service.helpers import STOCKS, assert_same, replayed, stocks


def halves():
    events = stocks()[0]
    return events.split(events.ticks["ts"][events.ticks.height // 2 - 1])


def test_new_levels_models_and_symbols_keep_the_state_that_still_applies(in_memory, caplog):
    (first, second), history = halves(), stocks()[1]
    desk = in_memory(*STOCKS, history=history)
    desk.feed(first)
    desk.catch_up()
    newcomer = second.ticks.filter(symbol="ELM").with_columns(symbol=pl.lit("NEW"))
    desk.feed(Events.merge([second, Events(newcomer)]))
    desk.history = history.clear()  # so what is known of the past can only come from the state
    desk.catch_up('risk.models=["gjr", "ewma"]', "risk.levels=[0.99, 0.95]")

    later = pl.col("ts").to_physical() > second.ticks["ts"][0]
    risk = desk.published()[RISK].filter(later)
    unchanged = replayed(desk.settings, stocks()[0], history)[RISK].filter(later, level=0.99)
    kept = risk.filter(pl.col("symbol") != "NEW", model="gjr", level=0.99)
    assert kept.sort("id")["var"].to_list() == pytest.approx(unchanged.sort("id")["var"].to_list(), rel=1e-9)
    assert set(risk.select("model", "level").rows()) == {
        (m, x) for m in ("gjr", "ewma") for x in (0.99, 0.95)
    }
    assert set(risk.filter(symbol="NEW")["status"]) == {"warming"}
    assert "changed since its snapshot: risk" in caplog.text


def test_another_bar_is_refused_with_the_way_out(in_memory):
    desk = in_memory()
    desk.ticks(0, range(100))
    desk.catch_up()
    before = desk.checkpoints()
    with pytest.raises(InputError, match=r'running with "1m": set it back, or start afresh'):
        desk.catch_up("bar=5m")
    assert desk.checkpoints() == before


@pytest.mark.parametrize("running", [False, True])
def test_another_partition_count_is_refused_with_the_way_out(in_memory, running):
    desk = in_memory()
    instance = desk.start()
    desk.wait_for(desk.checkpoints)
    if not running:
        instance.stop()
    with desk.broker.changed:
        for name in ("ticks", "quotes"):
            desk.broker.logs[desk.partition(name, 4)] = MemoryLog(
                compacted=False, retained=None, keeps_append_time=True
            )
        desk.broker.group(desk.settings.kafka.group).rebalance()
    with pytest.raises(InputError, match=r"partitions.*kafka\.prefix"):
        instance.join() if running else desk.catch_up()


def saved(settings, events, history, partitions=4):
    engine = Engine(settings, InlineWorkers(), history, partitions)
    return engine.process(events, events.last_ts()), serialization.pack(versioned(engine.snapshot()))


def test_the_service_goes_on_from_a_replay(in_memory):
    (first, second), history = halves(), stocks()[1]
    desk = in_memory(*STOCKS)
    records, state = saved(desk.settings, first, history)
    early, late = second.split(second.ticks["ts"][200])
    desk.feed(early)
    instance = desk.start(saved_state=state)
    desk.wait_until_read()
    instance.stop()
    desk.feed(late)
    desk.catch_up()  # the state is in Kafka now, and the file is not needed
    records.extend(desk.published())
    assert_same(records, replayed(desk.settings, stocks()[0], history))
    assert_same(desk.audited(state), desk.published())
    with pytest.raises(InputError, match="give the same file to --from-state"):
        desk.audited()


def test_a_saved_state_must_fit_the_topics_and_never_replaces_a_live_one(in_memory):
    desk, opening = in_memory(*STOCKS), Events(stocks()[0].ticks.head(8))
    with pytest.raises(InputError, match=r"--set kafka\.partitions=4"):
        desk.catch_up(saved_state=saved(desk.settings, opening, opening.ticks.clear(), partitions=2)[1])
    desk.catch_up()
    with pytest.raises(InputError, match="leave out --from-state"):
        desk.catch_up(saved_state=saved(desk.settings, opening, opening.ticks.clear())[1])
