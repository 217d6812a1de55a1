import numpy as np
import pytest

from engine.base.clock import DAY, MINUTE, SECOND
from engine.market.ordering.pace import StallWatch, UsualDelay

T0 = 16_000 * DAY


def waits(delays, every):
    """Return the wait that was in force when each event after the first arrived."""
    usual, found = UsualDelay(10 * SECOND), []
    for n, delay in enumerate(delays):
        stamp = T0 + n * every
        found.append(usual.wait)
        usual.learn(np.array([stamp]), np.array([stamp + delay]), stamp, stamp + delay)
    return np.array(found[1:])


@pytest.mark.parametrize("usual", [0, 900])
def test_silence_waits_for_a_vendors_bars_from_the_second_on(usual):
    delays = (np.r_[2, 5, np.random.default_rng(0).uniform(2, 5, 2000)] + usual) * SECOND
    assert (waits(delays.astype(int), MINUTE) >= delays[1:]).all()


def test_a_prompt_feed_is_hardly_waited_for_and_soon_forgets_a_stall():
    delays = np.r_[[0.02] * 50, 8, [0.02] * 200] * SECOND
    found = waits(delays.astype(int), SECOND // 5)
    assert found[:50].max() < SECOND // 2 > found[-1]
    assert found[50] > 8 * SECOND


def stalls(arrivals, until):
    watch, arrivals = StallWatch(), np.array(arrivals)
    passes = np.arange(0, until, 0.5)
    return [now for now in passes if watch.new_stall(round(now * SECOND), int((arrivals <= now).sum()))]


def test_a_stall_is_told_once_and_so_is_the_next():
    assert stalls([*range(60), *range(90, 600)], 700) == [74.5, 614.5]


def test_bars_and_thin_trading_are_no_stall():
    assert not stalls(range(0, 3600, 60), 3600)
    assert not stalls(np.random.default_rng(0).exponential(6, 1000).cumsum(), 5000)
