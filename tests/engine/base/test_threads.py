import threading
from itertools import islice

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from engine.base import threads
from engine.base.clock import HOUR, MINUTE
from engine.books.measures import revaluation
from engine.market.events import Events
from engine.pipeline.settings import EngineSettings
from engine.risk import model_forecaster
from engine.risk.intraday import clock
from engine.simulator.desk import opening_book
from engine.simulator.market import Scenario, SimulatedMarket
from tests.connectors.service.helpers import assert_same, replayed


@given(st.integers(0, 200), st.integers(1, 40), st.integers(1, 7))
def test_the_parts_cover_each_item_once_and_start_on_units(count, unit, cores):
    calls, starts = np.zeros(count, int), []

    def work(part):
        calls[part] += 1
        starts.append(part.start)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(threads, "THREADS", cores)
        threads.in_parts(work, count, unit)
    assert (calls == 1).all() and not any(start % unit for start in starts)
    assert len(starts) == max(min(cores, count // unit), 1)


def test_parts_run_at_the_same_time_and_an_error_comes_back(monkeypatch):
    monkeypatch.setattr(threads, "THREADS", 2)
    both = threading.Barrier(2)

    def work(part):
        both.wait(30)
        if part.start:
            raise ValueError("the second half")

    with pytest.raises(ValueError, match="second half"):
        threads.in_parts(work, 10, 1)


def test_the_number_of_threads_changes_no_record(monkeypatch):
    for module in (model_forecaster, clock):
        monkeypatch.setattr(module, "SYMBOLS_A_THREAD", 2)
    monkeypatch.setattr(revaluation, "_LEGS_FOR_THREADS", 1)
    market = SimulatedMarket(
        Scenario(symbols=7, history_days=800, tick_every=10 * MINUTE, quote_every=3 * HOUR)
    )
    events = Events.merge([opening_book(market), *islice(market.days(), 2)])
    settings = EngineSettings(calendar="XNYS", bar="2h", risk={"horizons": ["1d", "5d"]})
    runs = []
    for cores in (1, 3):
        monkeypatch.setattr(threads, "THREADS", cores)
        runs.append(replayed(settings, events, market.history))
    assert_same(*runs)
