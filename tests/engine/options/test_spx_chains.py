"""The 56 real chains, run once."""

import polars as pl
import pytest

from engine.backtest.options import OptionScorer, ranking
from engine.records.options import SURFACE, VRP
from tests.engine.options.helpers import arbitrages, desk_with, fit_errors, run_chains, spx_quotes, spx_spots


@pytest.fixture(scope="module")
def records(data):
    return run_chains(desk_with(rate=0.024), spx_quotes(data), spx_spots(data))


def test_the_index_is_within_a_quarter_point_of_each_days_vix_range(records, data):
    vix = pl.read_csv(data / "daily/vix-daily.csv", try_parse_dates=True)
    days = records[VRP].filter(tenor_days=30).join(vix, left_on="day", right_on="DATE")
    points = days["implied_vol"] * 100
    assert days.height == 56
    assert (days["method"] == "cboe").all()
    assert max((days["LOW"] - points).max(), (points - days["HIGH"]).max()) < 0.25


def test_morning_and_afternoon_expiries_of_one_date_stay_apart(records):
    expiries = records[SURFACE]["expiry"].unique()
    assert sorted(f"{x:%H:%M}" for x in expiries if f"{x:%F}" == "2019-05-17") == ["13:30", "20:00"]


def test_the_surface_has_no_arbitrage(records):
    assert records[SURFACE]["violation"].is_null().all()
    assert records[SURFACE]["local_vol"].is_not_null().all()
    assert [arbitrages(day) for day in records[SURFACE].partition_by("ts")] == [(0, 0)] * 56


def test_the_surface_fits_the_quotes_on_every_day(records, data):
    errors = fit_errors(records[SURFACE], spx_quotes(data))
    assert errors.height > 150_000
    assert errors.group_by("ts").agg(pl.col("points").median())["points"].max() < 0.2
    assert errors["within"].mean() > 0.7


def test_the_default_delta_hedges_no_worse_than_black_scholes(records):
    scorer = OptionScorer()
    scorer.add(records)
    ratios = dict(ranking(scorer.finish(lambda _: ()).errors).select("hedge", "later_ratio").rows())
    assert ratios["minimum-variance"] <= 1.05
    assert ratios["smile"] > 2  # the textbook's adjustment has the wrong sign for an index
    assert ratios["delta-sigma"] < 0.5
