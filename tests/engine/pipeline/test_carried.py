"""Ticks that apply later than their stamps, against the same ticks on time."""

import numpy as np
import polars as pl
import pytest

from engine.base.clock import DAY, HOUR, MINUTE, SECOND
from engine.market.calendars import calendar_named
from tests.engine.pipeline.driver import (
    CLOSE,
    OPEN,
    alerts,
    assert_same,
    carried,
    events,
    history,
    minute_bars,
    one_day,
    reference,
    run,
    settings,
    ticks,
)

DELAY = 15 * MINUTE + 1
CALENDARS = ["XNYS", "24/7", "observed"]


def crash_before_the_close(calendar, bar="1m"):
    """Three days of ticks, which fall by 12% five minutes before the first close, and what they run with."""
    sessions = calendar_named(calendar)
    close = int(sessions.closes[sessions.session_of(OPEN + 1)])
    given = minute_bars(3, calendar=calendar, every=30 * SECOND).with_columns(bar_close=False)
    given = given.with_columns(
        pl.col("price") * pl.when(pl.col("ts") > close - 5 * MINUTE).then(0.88).otherwise(1)
    )
    past = history(calendar=calendar, before=given["ts"][0])
    return given, close, {"config": settings(calendar=calendar, bar=bar), "past": past}


def at_the_close_after(records, close):
    return one_day(records).filter(ts=close + DAY)["var"].item()


@pytest.mark.parametrize("bar", ["1m", "1d"])
@pytest.mark.parametrize("calendar", CALENDARS)
def test_a_delayed_crash_breaches_its_own_day_once_and_corrects_its_close(calendar, bar):
    given, close, how = crash_before_the_close(calendar, bar)
    prompt, delayed = run(given, **how), run(carried(given, DELAY), **how)
    same = ["day", "level", "observed", "threshold"]
    assert alerts(delayed, "var_breach").select(same).equals(alerts(prompt, "var_breach").select(same))
    assert alerts(prompt, "var_breach").height == 2
    assert alerts(delayed, "stale").filter(pl.col("ts") <= given["ts"][-1]).is_empty()
    usual = one_day(prompt).filter(pl.col("ts") <= close)["var"][0]
    assert bar == "1d" or at_the_close_after(prompt, close) > 1.5 * usual
    assert at_the_close_after(delayed, close) == pytest.approx(at_the_close_after(prompt, close), rel=0.03)


@pytest.mark.parametrize(("calendar", "bar"), [("XNYS", "1m"), ("XNYS", "1d"), ("24/7", "1d")])
def test_the_corrected_close_is_published_once_for_its_day(calendar, bar):
    given, close, how = crash_before_the_close(calendar, bar)
    rows = one_day(run(carried(given, DELAY), **how))
    evening = rows.filter(pl.col("ts").is_between(close + 1, close + 17 * HOUR))
    assert evening["ts"].to_list() == [close + 16 * MINUTE]
    assert (
        evening["day"][0] == rows["day"][0] and evening["price"][0] == given.filter(ts=close)["price"].item()
    )
    assert evening["var"][0] == pytest.approx(one_day(run(given, **how)).filter(ts=close)["var"][0], rel=0.01)


def test_a_delay_that_grows_over_the_close_still_gives_the_right_close():
    given, close, how = crash_before_the_close("XNYS")
    batched = carried(given, DELAY).with_columns(ts=(pl.col("ts") // (7 * MINUTE) + 1) * (7 * MINUTE))
    prompt, late = run(given, **how), run(batched, **how)
    assert alerts(late, "var_breach")["day"].equals(alerts(prompt, "var_breach")["day"])
    assert at_the_close_after(late, close) == pytest.approx(at_the_close_after(prompt, close), rel=0.05)


def test_a_book_counts_a_delayed_crash_towards_its_own_day_and_is_armed_for_the_next():
    given, close, how = crash_before_the_close("XNYS")
    again = pl.when(pl.col("ts") > close + DAY - 3 * HOUR).then(0.75).otherwise(1)
    given = given.with_columns(pl.col("price") * again).filter(pl.col("ts") < close + DAY - HOUR)
    held = reference("position", OPEN, book="b", quantity=100.0)
    prompt = run(events(given, held), **how)
    late = run(events(carried(given, 15 * MINUTE), held), cuts=[close + 12 * MINUTE], restart=True, **how)
    ours, theirs = (alerts(records, "var_breach").filter(book="b") for records in (late, prompt))
    assert ours["day"].equals(theirs["day"]) and ours["day"].n_unique() == 2
    for name in ("observed", "threshold"):
        assert ours[name].to_list() == pytest.approx(theirs[name].to_list(), rel=0.01)
    assert late["books"]["pnl"][-1] == pytest.approx(prompt["books"]["pnl"][-1])


def test_an_official_close_for_a_day_that_the_symbol_never_traded_is_rejected():
    closes = history(calendar="24/7")
    official = carried(closes[-3].with_columns(official=True), 2 * DAY + 1)
    given = events(carried(closes[-5:-3]), carried(closes[-2:]), official)
    assert run(given, settings(calendar="observed", bar="1d"), closes[:-5])["rejected"][
        "reason"
    ].to_list() == ["late"]


@pytest.mark.parametrize("calendar", CALENDARS)
def test_daily_closes_that_come_late_give_the_filters_the_same_returns(calendar):
    past, given = history(calendar=calendar)[:-6], history(calendar=calendar)[-6:]
    late = pl.concat([carried(given[:1]), carried(given[1:-1], 20 * MINUTE), carried(given[-1:])])
    prompt, delayed = (
        one_day(run(each, settings(calendar=calendar, bar="1d"), past)) for each in (given, late)
    )
    assert delayed["var"][-1] == pytest.approx(prompt["var"][-1], rel=1e-9)
    assert delayed["status"][-1] == "ok"


def test_a_price_keeps_its_stamp_and_one_from_before_the_open_makes_no_bar():
    given = ticks(OPEN + MINUTE * np.arange(-10, 3), [100.0] * 13)
    rows = one_day(run(carried(given, 15 * MINUTE), past=history()))
    assert rows["ts"].to_list() == [OPEN + 16 * MINUTE, OPEN + 17 * MINUTE]
    assert rows["price_ts"].dt.epoch("ns").to_list() == [OPEN + MINUTE, OPEN + 2 * MINUTE]


@pytest.mark.parametrize(("dip", "breaches"), [([88.0], 0), ([88.0] * 9, 2)])
def test_a_backlog_at_one_instant_is_screened_as_it_would_have_been_on_time(dip, breaches):
    prices = [100.0, 100.01] * 50 + dip + [100.0, 100.01] * 9
    given = ticks(OPEN + HOUR + SECOND * np.arange(len(prices)), prices)
    backlog = carried(given).with_columns(ts=given["ts"][-1] + SECOND)
    prompt, late = run(given, past=history()), run(backlog, past=history())
    assert alerts(late, "var_breach").height == alerts(prompt, "var_breach").height == breaches
    assert late["rejected"]["payload"].equals(prompt["rejected"]["payload"])


def test_a_jump_that_silence_would_have_passed_is_passed_in_a_backlog_too():
    seconds = np.r_[np.arange(100), 100, 130 + np.arange(20)]
    given = ticks(OPEN + HOUR + SECOND * seconds, [100.0, 100.01] * 50 + [88.0] + [100.0] * 20)
    backlog = carried(given).with_columns(ts=given["ts"][-1] + SECOND)
    assert [alerts(run(each, past=history()), "var_breach").height for each in (given, backlog)] == [2, 2]


def test_carried_trades_never_override_an_official_close():
    given, close, how = crash_before_the_close("XNYS")
    official = carried(ticks([close], [100.0], official=True), MINUTE)
    rows = one_day(
        run(events(carried(given.filter(pl.col("ts") <= close), DELAY), official), until=close + DAY, **how)
    )
    assert rows["var"][-1] < 1.1 * rows["var"][0]


@pytest.mark.parametrize("days_late", [1, 4])
def test_a_late_official_close_gives_the_figures_of_one_on_time(days_late):
    past, given = history()[:-8], history()[-8:]
    day = given[-2 - days_late]
    right = pl.when(pl.col("ts") == day["ts"][0]).then(0.9).otherwise(1)
    official = carried(day.with_columns(pl.col("price") * 0.9, official=True)).with_columns(
        ts=given["ts"][-1] - HOUR
    )
    config = settings(bar="1d")
    prompt = one_day(run(given.with_columns(pl.col("price") * right), config, past))
    late = one_day(run(events(carried(given), official), config, past))
    assert late["var"][-1] == pytest.approx(prompt["var"][-1], rel=1e-6)
    assert late["var"][-1] > 1.1 * one_day(run(given, config, past))["var"][-1]
    assert late["price"][-1] == given["price"][-1]


def test_yesterdays_official_close_does_not_become_todays_price():
    given = minute_bars(2).filter(pl.col("ts") < OPEN + DAY + HOUR)
    official = carried(ticks([CLOSE], [90.0], official=True), given["ts"][-1] + 1 - CLOSE)
    records = run(events(carried(given), official), past=history())
    assert one_day(records)["price"][-1] == given["price"][-1]
    assert alerts(records, "var_breach")["day"].to_list() == [one_day(records)["day"][0]] * 2


def test_a_price_that_was_struck_before_a_split_is_carried_in_the_new_shares():
    given, split_at = minute_bars(1).with_columns(bar_close=False), OPEN + 2 * HOUR
    halved = given.with_columns(pl.col("price") / pl.when(pl.col("ts") >= split_at).then(2).otherwise(1))
    records = run(events(carried(halved, DELAY), reference("split", split_at, ratio=2.0)), past=history())
    assert records["alerts"].is_empty() and records["rejected"].is_empty()


@pytest.mark.parametrize("calendar", ["XNYS", "24/7"])
def test_batches_and_restarts_around_a_late_close_change_nothing(calendar):
    given, close, how = crash_before_the_close(calendar)
    earlier = carried(ticks([close - DAY], [97.0], official=True), DAY + 3 * MINUTE + 1)
    given = events(carried(given.filter(pl.col("ts") < close + DAY), DELAY), earlier)
    cuts = (close + np.random.default_rng(0).integers(-MINUTE, 18 * MINUTE, 12)).tolist()
    assert_same(run(given, cuts=[*cuts, close + 3 * MINUTE + 1], restart=True, **how), run(given, **how))
