import numpy as np
import polars as pl
import pytest

from engine.base.clock import DAY, HOUR, MINUTE, SECOND
from tests.engine.pipeline.driver import (
    CLOSE,
    OPEN,
    alerts,
    at,
    carried,
    history,
    minute_bars,
    one_day,
    run,
    settings,
    ticks,
)


@pytest.mark.parametrize("calendar", ["XNYS", "observed", "24/7"])
def test_a_symbol_that_stops_turns_stale_once_and_recovers_with_its_next_price(calendar):
    given = minute_bars(1).filter(~pl.col("ts").is_between(OPEN + HOUR + 1, OPEN + 3 * HOUR))
    records = run(given, settings(calendar=calendar))
    assert alerts(records, "stale")["ts"].to_list() == [OPEN + HOUR + 5 * MINUTE]
    assert one_day(records).filter(pl.col("status") == "stale")["ts"].to_list() == [OPEN + HOUR + 5 * MINUTE]
    assert one_day(records)["status"][-1] == "warming"


def test_a_feed_that_does_not_come_back_in_the_morning_is_stale_soon_after_the_open():
    records = run(minute_bars(2), past=history(), until=CLOSE + 3 * DAY)
    assert alerts(records, "stale")["ts"].to_list() == [OPEN + 2 * DAY + 5 * MINUTE]
    assert one_day(records).tail(3)["status"].to_list() == ["stale"] * 3  # then one record at each close


@pytest.mark.parametrize("calendar", ["XNYS", "observed"])
def test_a_feed_that_dies_at_an_hour_that_its_first_day_did_not_see(calendar):
    dies = OPEN + DAY + 90 * MINUTE
    given = minute_bars(2).filter(pl.col("ts").is_between(CLOSE - 30 * MINUTE, dies))
    stale = alerts(run(given, settings(calendar=calendar), until=CLOSE + DAY), "stale")
    assert stale.filter(pl.col("ts") > CLOSE + HOUR)["ts"].to_list() == [dies + 5 * MINUTE]


@pytest.mark.parametrize("seconds", [30, 70, 200])
def test_a_busy_feed_that_dies_in_its_first_minutes(seconds):
    given = ticks(OPEN + HOUR + SECOND * np.arange(1, seconds), np.full(seconds - 1, 100.0))
    assert alerts(run(given, until=CLOSE), "stale")["ts"].to_list() == [
        OPEN + HOUR + (seconds // 60 + 6) * MINUTE
    ]


def test_a_burst_of_prints_is_no_habit():
    assert alerts(
        run(ticks(OPEN + HOUR + 1 + np.arange(50), [100.0] * 50), until=CLOSE - HOUR), "stale"
    ).is_empty()


@pytest.mark.parametrize("calendar", ["XNYS", "XHKG"])
def test_a_delayed_feed_is_not_stale_after_the_open_or_after_lunch_but_is_when_it_dies(calendar):
    given = minute_bars(3, calendar=calendar)
    given = given.filter(~(pl.col("ts") % DAY).is_between(4 * HOUR + 1, 5 * HOUR))[:-100]
    last = given["ts"][-1] + 15 * MINUTE
    records = run(carried(given, 15 * MINUTE), settings(calendar=calendar), until=last + HOUR)
    assert alerts(records, "stale")["ts"].to_list() == [last + 5 * MINUTE]


def test_nights_weekends_holidays_and_half_days_are_not_silence():
    assert alerts(
        run(minute_bars(8, first=at("2024-11-25"), every=5 * MINUTE), settings(bar="5m")), "stale"
    ).is_empty()


def test_a_lunch_break_is_not_silence():
    given = minute_bars(3, calendar="XHKG").filter(~(pl.col("ts") % DAY).is_between(4 * HOUR + 1, 5 * HOUR))
    assert alerts(run(given, settings(calendar="XHKG")), "stale").is_empty()


def test_a_thinly_traded_symbol_is_not_stale_between_its_trades():
    given = minute_bars(20)
    given = given.filter(np.random.default_rng(0).random(given.height) < 0.08)
    assert given["ts"].diff().median() > 5 * MINUTE
    assert alerts(run(given), "stale").is_empty()


@pytest.mark.parametrize(("delay", "minutes"), [(0, 5), (SECOND, 6), (15 * MINUTE, 20)])
def test_the_observed_calendar_learns_the_night_from_the_first_one(delay, minutes):
    records = run(carried(minute_bars(4), delay), settings(calendar="observed"))
    assert alerts(records, "stale")["ts"].to_list() == [CLOSE + minutes * MINUTE]


@pytest.mark.parametrize(("calendar", "day"), [("XNYS", "2024-01-09"), ("observed", "2024-01-11")])
def test_daily_closes_that_stop_turn_stale(calendar, day):
    given = history()
    given = given.with_columns(
        ts=pl.Series(settings(calendar=calendar).calendar_of("A").close_of(given["ts"].to_numpy() // DAY))
    )
    records = run(given, settings(calendar=calendar, bar="1d"), until=CLOSE + 9 * DAY)
    assert [str(when) for when in alerts(records, "stale")["day"]] == [day]
