import numpy as np
import polars as pl
import pytest

from engine.base.clock import DAY
from engine.base.jobs import InlineWorkers
from engine.market.calendars import calendar_named
from engine.pipeline.engine import Engine
from tests.engine.pipeline.driver import OPEN, assert_same, events, one_day, reference, run, settings, ticks


def closes(days, symbol, calendar="XNYS"):
    sessions = calendar_named(calendar)
    days = np.asarray(days)
    prices = 100 * np.exp(np.random.default_rng(len(symbol)).normal(0, 0.01, len(days)).cumsum())
    return ticks(sessions.closes[sessions.session_of(OPEN) + days], prices, symbol, bar_close=True)


def daily(**given):
    return settings(bar="1d", **given)


def position(day, quantity, **terms):
    return reference("position", OPEN + day * DAY, symbol="DEAD", book="b", quantity=quantity, **terms)


@pytest.mark.parametrize("calendar", ["XNYS", "24/7"])
@pytest.mark.parametrize(("risk", "days"), [({}, 60), ({"retire_after": 1}, 1)])
def test_a_dead_symbol_is_published_for_so_many_trading_days(calendar, risk, days):
    given = events(closes(range(200), "LIVE", calendar), closes([0, 1], "DEAD", calendar))
    rows = one_day(run(given, daily(calendar=calendar, risk=risk)))
    assert rows.filter(symbol="DEAD")["status"].to_list() == ["warming"] * 2 + ["stale"] * days
    assert rows.filter(symbol="LIVE").height == 200


def test_the_observed_calendar_counts_the_days_on_which_the_symbol_traded():
    rows = one_day(
        run(events(closes(range(200), "LIVE"), closes(range(20), "DEAD")), daily(calendar="observed"))
    )
    dead = rows.filter(symbol="DEAD")["day"]
    assert 84 <= (dead[-1] - dead[19]).days <= 88


@pytest.mark.parametrize(
    ("held", "days"),
    [
        ([position(0, 5)], 198),
        ([position(0, 5), position(30, 0)], 60),
        ([position(0, 5), position(140, 0)], 96),
        ([position(0, 5, expiry=OPEN + 140 * DAY, strike=90.0, is_call=True)], 96),
    ],
)
def test_a_book_keeps_a_symbol_for_as_long_as_it_holds_it(held, days):
    records = run(events(closes(range(200), "LIVE"), closes([0, 1], "DEAD"), *held), daily())
    assert one_day(records).filter(symbol="DEAD", status="stale").height == pytest.approx(days, abs=1)


@pytest.fixture(scope="module")
def churn():
    """Names that come and go around one that stays, and one that comes back."""
    passing = [closes(range(day, day + 3), f"N{day}") for day in range(0, 80, 2)]
    return events(*passing, closes(range(90), "LIVE"), closes([0, 1, 2, *range(40, 50)], "BACK"))


def test_retirements_change_no_other_figure_and_a_returning_symbol_is_new(churn):
    config = daily(risk={"retire_after": 5})
    rows = one_day(run(churn, config))
    assert rows.filter(symbol="LIVE").equals(one_day(run(closes(range(90), "LIVE"), config)))
    again = churn.ticks.filter(symbol="BACK")[3:]
    assert rows.filter(pl.col("ts").is_in(again["ts"].to_list()), symbol="BACK").equals(
        one_day(run(again, config))
    )


def test_batches_restarts_and_partitions_change_no_retirement(churn):
    config, cuts = daily(risk={"retire_after": 5}), churn.ticks["ts"].unique().sample(25, seed=1).to_list()
    assert_same(run(churn, config, cuts=cuts, restart=True, partitions=3), run(churn, config))


def test_retired_symbols_leave_the_state(churn):
    engine = Engine(daily(risk={"retire_after": 5}), InlineWorkers())
    engine.process(churn, churn.last_ts())
    assert engine.snapshot()["assets"][0]["assets"]["symbols"] == ["LIVE"]
