"""Output is a function of the input and the settings alone."""

from itertools import islice

import numpy as np
import polars as pl
import pytest

from engine.base.clock import HOUR, SECOND
from engine.market.events import Events
from engine.pipeline.settings import EngineSettings
from engine.simulator.desk import opening_book
from engine.simulator.market import Scenario, SimulatedMarket
from tests.engine.pipeline.driver import assert_same, events, reference, run

SETTINGS = EngineSettings(
    calendar="XNYS",
    bar="10m",
    risk={"horizons": ["10m", "1d", "5d"]},
    refit={"every": 2, "window": 300},
    hedge={"benchmark": "INDEX"},
)


@pytest.fixture(scope="module")
def market():
    """Three days with a crash, stray prints, a book, a cold symbol, a stopped feed and a late split."""
    scenario = Scenario(symbols=5, history_days=300, tick_every=20 * SECOND, chains=1, quote_every=3 * HOUR)
    market = SimulatedMarket(scenario)
    book = opening_book(market)
    given = Events.merge([book, *islice(market.days(), 3)])
    split_at = given.ticks["ts"][given.ticks.height // 2]
    halved = pl.when(pl.col("symbol") == "BIRCH", pl.col("ts") >= split_at).then(0.5).otherwise(1.0)
    stopped = (pl.col("symbol") == "CEDAR") & (pl.col("ts") > split_at)
    ticks = given.ticks.with_columns(pl.col("price") * halved).filter(~stopped)
    split = reference("split", split_at + 24 * HOUR, symbol="BIRCH", ratio=2.0)
    past = market.history.filter(pl.col("symbol") != "ELM")
    return events(Events(ticks, given.quotes, given.reference), split), past


@pytest.fixture(scope="module")
def whole(market):
    records = run(market[0], SETTINGS, market[1])
    assert {"var_breach", "stale", "suspect_split"} <= set(records["alerts"]["kind"])
    assert all(records[name].height for name in ("risk", "params", "vrp", "hedges", "rejected"))
    return records


def random_instants(given, count, seed):
    return np.random.default_rng(seed).choice(given.ticks["ts"].to_numpy(), count, replace=False).tolist()


def test_the_size_of_batches_changes_nothing(market, whole):
    alerted = whole["alerts"]["ts"].dt.epoch("ns").to_list()
    assert_same(run(market[0], SETTINGS, market[1], cuts=random_instants(market[0], 150, 0) + alerted), whole)


def test_restarts_from_snapshots_change_nothing(market, whole):
    closes = whole["risk"].group_by("day").agg(pl.col("ts").max().dt.epoch("ns"))["ts"].sort().to_list()[:-1]
    stray = whole["rejected"]["ts"].dt.epoch("ns")[0] - 1
    cuts = [*random_instants(market[0], 6, 1), *closes, stray]
    assert_same(run(market[0], SETTINGS, market[1], cuts=cuts, restart=True), whole)


def test_partitions_change_nothing(market, whole):
    assert_same(
        run(market[0], SETTINGS, market[1], cuts=random_instants(market[0], 5, 2), partitions=4), whole
    )


@pytest.mark.parametrize("seed", range(3))
def test_cutting_the_input_short_changes_no_earlier_record(market, whole, seed):
    (cut,) = random_instants(market[0], 1, seed)
    short = run(market[0].split(cut)[0], SETTINGS, market[1])
    earlier = pl.col("ts").dt.epoch("ns") < cut - 120 * SECOND  # an alert may await its confirmation
    assert_same(*({name: rows.filter(earlier) for name, rows in side.items()} for side in (short, whole)))


def test_other_symbols_do_not_change_a_symbols_records(market, whole):
    own = pl.col("symbol") == "ALDER"
    alone = run(market[0].ticks.filter(own), SETTINGS, market[1], until=market[0].ticks["ts"][-1])
    # A position starts the symbol a moment before its first tick does, which only dates its first fits.
    ours = {name: rows.filter(own) for name, rows in whole.items() if "symbol" in rows.columns}
    assert_same(alone, ours, ["risk", "alerts", "rejected"])
    assert alone["params"].drop("id", "ts", "effective").equals(ours["params"].drop("id", "ts", "effective"))


def test_ids_tell_records_apart(whole):
    for name, rows in whole.items():
        measure = [column for column in ("model", "horizon", "level") if name in ("risk", "books")]
        assert not rows.select("id", *measure).is_duplicated().any(), name
