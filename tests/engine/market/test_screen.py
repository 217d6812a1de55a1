import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from engine.base.clock import HOUR, LATEST, MINUTE, SECOND
from engine.market.settings import ScreenSettings
from engine.market.tick_arrays import BAR_CLOSE, SessionBounds, TickArrays
from engine.market.tick_screen import TickScreen

CALM = [100.0, 100.01] * 60


def judge(prices, every=SECOND, silence=0, opens=0, flags=0, **settings):
    screen = TickScreen(ScreenSettings(**settings))
    screen.grow(1)
    ts, count = every * np.arange(1, len(prices) + 1), len(prices)
    prints = TickArrays(
        ts, ts, np.zeros(count, np.int64), np.array(prices, float), np.full(count, flags, np.uint8)
    )
    return screen.judge(prints, SessionBounds(np.array([opens]), *np.full((2, 1), -HOUR)), ts[-1] + silence)


def passed(verdicts):
    return verdicts["price"][~verdicts["stray"]].tolist()


@pytest.mark.parametrize("every", [SECOND // 100, SECOND, 20 * SECOND, MINUTE])
@pytest.mark.parametrize(
    "strays", [[98.0], [102.0, 102.0], [98.0, 97.9, 98.1], [98.0, 102.0, 98.0], [1.0, 1e4]]
)
def test_stray_prints_are_dropped(strays, every):
    verdicts = judge([*CALM, *strays, *CALM], every)
    assert passed(verdicts) == CALM + CALM
    assert verdicts["price"][verdicts["stray"]].tolist() == strays


@pytest.mark.parametrize("jump", [[90.0] * 4, [98.0, 96.0, 94.0, 92.0], [150.0, 151.0, 149.0, 150.0]])
def test_a_real_jump_passes_whole_at_its_fourth_tick(jump):
    assert passed(judge(CALM + jump[:3])) == CALM
    verdicts = judge(CALM + jump)
    assert passed(verdicts) == CALM + jump
    assert set(verdicts["decided"][-4:]) == {verdicts["ts"][-1]}


@pytest.mark.parametrize("place", range(5))
def test_a_stray_print_within_a_real_jump_is_still_dropped(place):
    jump = [95.0] * 8
    assert passed(judge([*CALM, *jump[:place], 50.0, *jump[place:]])) == CALM + jump


def test_silence_passes_a_jump_in_trading_hours_only():
    assert passed(judge([*CALM, 90.0], silence=4 * SECOND)) == CALM
    assert passed(judge([*CALM, 90.0], silence=5 * SECOND)) == [*CALM, 90.0]
    assert passed(judge([*CALM, 90.0], silence=HOUR, opens=LATEST)) == CALM


def test_what_cannot_or_must_not_be_screened_passes_at_once():
    prices = [*CALM, 90.0]
    for verdicts in (judge(prices, every=HOUR), judge(prices, flags=BAR_CLOSE), judge(prices, enabled=False)):
        assert passed(verdicts) == prices


def test_the_band_widens_for_a_symbol_that_starts_to_swing():
    verdicts = judge(CALM + [100.0, 103.0] * 50)
    assert not verdicts["stray"][-60:].any()


@given(st.lists(st.sampled_from([100.0, 100.01, 99.0, 97.0, 103.0, 50.0, 1e-3]), min_size=1, max_size=80))
def test_every_tick_gets_one_verdict_and_those_that_pass_keep_their_order(prices):
    verdicts = judge(prices, silence=HOUR)
    assert sorted(verdicts["ts"] // SECOND) == list(range(1, len(prices) + 1))
    assert (np.diff(verdicts["ts"][~verdicts["stray"]]) > 0).all()
    assert (verdicts["decided"] >= verdicts["ts"]).all()
