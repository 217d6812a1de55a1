import polars as pl
import pytest

from engine.api.pricing import price_option
from engine.backtest.options import OptionScorer, ranking
from engine.base.clock import DAY
from engine.market.actions import Action
from engine.records.topic import Records
from tests.engine.options.helpers import NOW, black_chain, desk_with, publish

SPOTS, VOLS, STRIKES = (100.0, 101.0, 100.5), (0.2, 0.22, 0.21), [94, 98, 102, 106]


@pytest.fixture(scope="module")
def days():
    """Only the 60-day options are in the scored range."""
    desk = desk_with()
    chains = (black_chain(VOLS[n], (10, 60), STRIKES, SPOTS[n], ts=NOW + n * DAY) for n in range(3))
    return [publish(desk, chain)[0] for chain in chains]


def scored(batches, actions=()):
    scorer = OptionScorer()
    for records in batches:
        scorer.add(records)
    return scorer.finish(lambda _: actions)


def test_the_error_is_the_options_profit_less_the_hedges(days):
    greeks = [
        price_option(["put", "put", "call", "call"], SPOTS[n], STRIKES, (60 - n) / 365, VOLS[n])
        for n in range(3)
    ]
    errors = [
        greeks[n + 1].price - greeks[n].price - greeks[n].delta * (SPOTS[n + 1] - SPOTS[n]) for n in range(2)
    ]
    results = scored(days)
    found = results.errors.filter(hedge="black-scholes")
    assert found["squares"].to_list() == pytest.approx([(error**2).sum() for error in errors])
    assert ranking(results.errors).row(0, named=True)["hedge"] == "delta-sigma"
    assert results.surfaces["ts"].dt.epoch("ns").unique().to_list() == [NOW + 2 * DAY]


def test_batches_change_nothing(days):
    whole = Records()
    for records in days:
        whole.extend(records)
    assert scored([whole]).errors["squares"].to_list() == pytest.approx(
        scored(days).errors["squares"].to_list()
    )


def test_a_period_with_a_split_is_not_scored(days):
    errors = scored(days, [Action("X", True, NOW + DAY, 2.0)]).errors
    assert errors.select(pl.col("ts").dt.epoch("ns").unique()).item() == NOW + DAY
