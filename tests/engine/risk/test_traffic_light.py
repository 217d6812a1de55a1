import numpy as np
import pytest
from scipy import stats

from engine.risk.quantile_curves import VAR
from engine.risk.traffic_light import thresholds, zone_of
from tests.engine.risk.helpers import gjr_series, revived, settings, started, warmed, weekdays

CONFIG, DAYS = settings(models=["historical"], levels=[0.99], every=10**6), weekdays(2000)


def play(clock, pattern):
    """x is a breach, a dot a quiet day and a space a day without a price."""
    changes = []
    for mark in pattern:
        seen = int(clock.closes_seen(np.array([0]))[0])
        move = {"x": 1.01 * np.log1p(-clock.measures[0, 0, 0, 0, VAR]), ".": 0.001, " ": np.nan}[mark]
        changes += clock.close(np.array([0]), DAYS[seen], np.array([move]), np.array([np.nan]))
    return [(change.zone, change.breaches, change.days) for change in changes]


def test_the_zones_are_basels():
    assert [zone_of(n, 250, 0.99) for n in (0, 4, 5, 9, 10)] == ["green", "green", "amber", "amber", "red"]


@pytest.mark.parametrize(("days", "level"), [(100, 0.975), (1000, 0.99), (50_000, 0.8), (250, 0.9999)])
def test_other_lengths_follow_the_binomial(days, level):
    amber, red = stats.binom.ppf([0.95, 0.9999], days, 1 - level)
    assert thresholds(days, level) == (max(amber, 1), max(red, max(amber, 1) + 1))


def test_a_light_tells_once_of_each_turn_for_the_worse():
    clock = warmed(CONFIG, gjr_series(1000)[0])
    assert play(clock, "." * 250 + "x.x.x.x.") == []
    clock = revived(clock, CONFIG)
    assert play(clock, "x.xxxx.x.x") == [("amber", 5, 250), ("red", 10, 250)]
    assert play(clock, "." * 250 + "xxxxx") == [("amber", 5, 250)]


def test_warming_figures_and_moves_over_a_gap_are_not_judged():
    assert play(started(CONFIG), "x" * 12) == []
    assert play(warmed(CONFIG, gjr_series(1000)[0]), " x x x x x.xx") == []


def test_a_corrected_return_is_no_breach():
    clock = warmed(CONFIG, gjr_series(1000)[0])
    play(clock, "." * 250 + "xxxx")
    clock.amend(0, DAYS[1253], 0.05)
    assert play(clock, "x") == []
    assert play(clock, "x") == [("amber", 5, 250)]
