"""What a new symbol costs, as traced allocations, which include NumPy's."""

import gc
import tracemalloc

import numpy as np
import polars as pl
import pytest

from engine.base.clock import DAY, HOUR, MINUTE
from engine.base.jobs import InlineWorkers
from engine.base.serialization import pack, unpack
from engine.base.state import Removal
from engine.market.events import Events
from engine.pipeline.asset.stage import AssetStage
from engine.pipeline.settings import EngineSettings
from engine.risk.daily import DailyClock
from tests.engine.pipeline.driver import OPEN, history, ticks
from tests.engine.risk.helpers import settings

KIB, FLOOD = 1024, 500


@pytest.fixture
def traced():
    """A function that returns the bytes in use, and the most since it was last called."""

    def measure():
        gc.collect()
        found = tracemalloc.get_traced_memory()
        tracemalloc.reset_peak()
        return np.array(found)

    tracemalloc.start()
    yield measure
    tracemalloc.stop()


def flood(stage, prefix, count, start):
    """Give new symbols a tick on each of three days, and let the days close."""
    names = pl.Series("symbol", [f"{prefix}{number}" for number in range(count)])
    for ts in start + DAY * np.arange(3):
        given = ticks(np.full(count, ts), np.full(count, 100.0)).with_columns(names)
        stage.process(Events(given), int(ts) + DAY - MINUTE)


def restored(config, data):
    stage = AssetStage(config, InlineWorkers())
    stage.restore(unpack(data))
    return stage


@pytest.fixture(scope="module", params=[["1d"], ["5m", "1h", "1d", "10d"]], ids="+".join)
def seasoned(request):
    """Settings, and a stage that has a symbol with a full window and has loaded all its kernels."""
    config = EngineSettings(risk={"horizons": request.param})
    stage = AssetStage(config, InlineWorkers(), history(3001, "OLD0", calendar="observed"))
    flood(stage, "OLD", 2, OPEN)
    restored(config, pack(stage.snapshot()))
    assert stage.snapshot()["assets"]["daily"]["window"]["known"][0] > 2000
    return config, stage


def test_a_new_symbol_is_small_through_its_first_closes_a_snapshot_and_a_restore(seasoned, traced):
    (config, stage), before = seasoned, traced()[0]
    flood(stage, "NEW", FLOOD, OPEN + 3 * DAY + HOUR)
    assert stage.stats.symbols == FLOOD + 2
    held, peak = (traced() - before) / FLOOD
    assert 1 * KIB < held < 12 * KIB and peak < 32 * KIB
    data = pack(stage.snapshot())
    assert (traced()[1] - before) / FLOOD < 32 * KIB
    before, successor = traced()[0], restored(config, data)
    held, peak = (traced() - before) / successor.stats.symbols
    assert held < 13 * KIB and peak < 32 * KIB  # with the old symbol's share


def test_removed_symbols_give_their_memory_back(traced):
    config, rows = settings(), np.arange(2000)
    for _ in range(2):  # the first time loads the kernels
        clock = DailyClock(config, InlineWorkers())
        before = traced()[0]
        clock.add(*map(str, rows))
        clock.close(rows, 0, np.zeros(len(rows)), np.zeros(len(rows)))
        grown = traced()[0] - before
        clock.remove(Removal.of(rows[1:], len(rows)))
    assert traced()[0] - before < grown / 20
