"""Uneven live feeds: what is carried, restamped or refused, and when the desk is told."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from engine.base.clock import DAY, EARLIEST, LATEST, SECOND
from engine.market.ordering.decisions import Input
from engine.market.ordering.trouble import INPUT_ALERT, SYMBOL_ALERT
from engine.market.ordering.verdicts import BEHIND, COVERED, MAX_HELD, OVERTAKEN, STRAY, SURPLUS
from tests.engine.market.log import LIMITS, NOW, Log, at, reborn


def steady(seconds=60, start=0, **delays):
    """Five ticks a second of each symbol, stamped its delay before their arrival."""
    arrivals = start + np.arange(0, seconds, 0.2)
    return [(now, symbol, now - delay) for now in arrivals for symbol, delay in delays.items()]


@pytest.mark.parametrize("delay", [0.3, 1, 60, 900])
@pytest.mark.parametrize("slow_first", [False, True])
def test_a_slower_symbol_is_carried_to_the_watermark_with_its_own_stamp(delay, slow_first):
    ticks = steady(SLOW=delay, FAST=0) if slow_first else steady(FAST=0, SLOW=delay + 0.2)
    log = Log().live(ticks).end()
    assert not log.refused
    for offset, (arrived, symbol, stamp) in enumerate(ticks[2:], 2):
        assert log.stamps[offset] == at(stamp)
        assert log.applied[offset] >= at(stamp if symbol == "FAST" else arrived - 0.451)
        assert log.applied[offset] <= at(arrived)


def test_a_tick_is_late_past_the_longest_delay_but_an_official_close_is_not():
    log = Log().live(steady(A=0))
    log.live([(60, "B", -1700), (60, "C", -1800)])
    log.give([-9 * 86_400, -11 * 86_400], at(60), official=True)
    assert log.end().refused == {301: BEHIND, 303: BEHIND}
    assert log.stamps[302] == at(-9 * 86_400)


def test_only_its_own_symbol_overtakes_a_tick():
    log = Log().live([(10, "A", 10), (10, "B", 5), (10, "A", 9), (10, "B", 5), (10, "B", 4)]).end()
    assert log.refused == {2: OVERTAKEN, 4: OVERTAKEN}


@pytest.mark.parametrize(("ahead", "count"), [(4, 1), (8, 1), (3000, 1), (3600, 4), (3600, 50)])
def test_stamps_ahead_of_their_arrival_lose_nothing_and_leave_the_clock_with_the_present(ahead, count):
    log = Log().live(steady(10, A=0, B=0)).live([(10, "A", 10 + ahead)] * count)
    assert log.sequencer.newest <= at(10) + LIMITS.max_skew
    assert not log.live(steady(10, 10, A=0, B=0)).end().refused
    assert log.stamps[100] == at(14 if ahead == 4 else 10)
    assert ahead == 4 or log.alerts == {100: SYMBOL_ALERT}


def test_one_stamp_of_the_present_does_not_drag_a_delayed_feed_there():
    log = Log().live(steady(10, A=900, B=900)).live([(10, "A", 10)]).live(steady(10, 10, A=900, B=900))
    assert log.sequencer.newest < at(-880)
    assert log.end().refused == {100: STRAY}


def test_a_symbol_whose_delay_ends_is_believed_when_it_insists():
    log = Log().live(steady(10, A=900, B=900, C=900, D=900)).live(steady(10, 10, A=0, B=900, C=900, D=900))
    assert list(log.end().refused) == [200, 204, 208]


def test_a_prompt_official_close_waits_for_delayed_trades_and_makes_none_late():
    log = Log().live(steady(10, A=900)).give([0], at(10), official=True).live(steady(10, 10, A=900))
    assert log.sequencer.newest < at(-880)
    assert not log.end().refused and log.applied[50] == at(0)


def test_an_old_official_close_does_not_make_a_live_symbol_look_delayed():
    log = Log().live(steady(10, B=900)).give([-86_400], at(10), "A", official=True)
    assert not log.live(steady(10, 10, A=0, B=900)).end().refused


def test_a_close_that_comes_before_its_time_waits_for_it_and_does_not_move_the_clock():
    log = Log().live(steady(10, A=0)).give([60], at(10), "B", bar_close=True)
    assert log.sequencer.last == log.sequencer.newest < at(10)
    assert 50 not in log.live(steady(40, 10, A=0)).release().released
    assert log.live(steady(20, 50, A=0)).release().applied[50] == at(60)


def test_a_close_that_a_flush_has_passed_is_carried():
    log = Log().live(steady(10, A=0)).give([30], at(10), "B", bar_close=True).release(at(10))
    log.sequencer.clock = at(60)
    assert log.release(at(61), limit=1).applied[50] == at(60) + 1


@pytest.mark.parametrize("first", [[-9_000 * 86_400], [-9_000 * 86_400, -9_000 * 86_400 + 1]])
@pytest.mark.parametrize("later", [2, 9])
def test_first_stamps_from_decades_ago_are_refused(first, later):
    log = Log().give([*first, *range(later)]).end()
    assert log.refused == dict.fromkeys(range(len(first)), STRAY)


def test_yearly_prices_are_not_taken_for_a_wrong_first_stamp():
    assert not Log().give([year * 365 * 86_400 for year in range(-9, 0)], bar_close=True).end().refused


def test_the_events_behind_an_undecided_jump_are_bounded():
    log = Log().give([100, 101, 102, 103]).give([130], symbols="B").give(np.arange(1000) / 100, symbols="C")
    assert len(log.sequencer.undecided(Input.TICKS)) <= MAX_HELD
    assert len(log.end().released) == 1005


def test_what_a_saved_state_covers_is_not_used_again():
    log = Log()
    log.sequencer.clock = at(3)
    log.sequencer.queues[Input.TICKS].cover(at(3))
    assert log.give([1, 2, 3, 4, 5]).end().refused == dict.fromkeys(range(3), COVERED)


def test_a_tick_that_silence_has_passed_is_carried_to_the_present():
    log = Log().live(steady(10, A=0)).release(at(60))
    log.sequencer.present = at(75)
    log.live([(75, "A", 45), (75, "A", 70), (76, "A", 76)]).end()
    assert [log.applied[offset] for offset in (50, 51, 52)] == [at(75) + 1, at(75) + 1, at(76)]


def test_names_past_the_limit_are_refused_until_silent_ones_give_up_their_places():
    log = Log(LIMITS._replace(max_symbols=3)).live([(n, name, n) for n, name in enumerate("ABCDEAB")])
    later = 61 * 86_400
    log.live([(later, "A", later), (later, "D", later), (later, "E", later), (later, "F", later)]).end()
    assert log.refused == {3: SURPLUS, 4: SURPLUS, 10: SURPLUS}
    assert list(log.alerts) == [3]
    assert sorted(log.sequencer.snapshot()["lanes"][0]["names"]) == ["A", "D", "E"]


def test_one_lagging_symbol_among_many_gives_one_alert_that_is_about_it():
    others = {f"S{n}": 0 for n in range(200)}
    assert list(Log().live(steady(20, **others, SLOW=1)).end().alerts.values()) == [SYMBOL_ALERT]


def test_a_stall_of_many_symbols_gives_one_alert_and_a_later_stall_another():
    log, feed = Log(), dict.fromkeys("ABCDEF", 0)
    for start in (0, 1200):
        log.live(steady(45, start, **feed)).release(at(start + 60))
        log.live([(start + 75, symbol, stamp) for _, symbol, stamp in steady(30, start + 45, **feed)])
        log.live(steady(60, start + 75, **feed))
    assert list(log.end().alerts.values()) == [INPUT_ALERT] * 2


def test_the_odd_slow_tick_gives_no_alert():
    chance, ticks = np.random.default_rng(0), steady(600, A=0)
    ticks += [(now, "B", now - (chance.random() < 0.01) * 0.9) for now in np.arange(0, 600, 1.0)]
    log = Log().live(sorted(ticks)).end()
    assert any(log.applied[offset] > log.stamps[offset] for offset in log.released)
    assert not log.alerts and not log.refused


def test_the_readers_clock_stands_in_for_the_brokers_and_is_journalled_only_where_it_matters():
    live, given_so_far = Log(), []
    for now, stamps in [(0, [0]), (1, [0.5, 1]), (2, [2, 3002]), (3, [2.5, 3]), (4, [4])]:
        arrivals = live.sequencer.with_arrival_times(Input.TICKS, live.arrivals(stamps, -1), at(now), 0)
        live.admit(arrivals).release()
        given_so_far += stamps
    assert [decision[1:] for decision in live.sequencer.decisions] == [(0, 1, at(0)), (3, 5, at(2))]
    assert not live.end().refused and live.stamps[4] == at(2)
    again = Log()
    again.sequencer.recall(live.sequencer.decisions)
    again.admit(again.sequencer.with_arrival_times(Input.TICKS, again.arrivals(given_so_far, -1), NOW, 99))
    assert again.end().outcome == live.outcome


# A tick is the time since the last arrival, a symbol, the error of its stamp, and whether it closes a bar.
TICK = st.tuples(
    st.sampled_from([0, 0.1, 0.1, 1, 15, 70 * 86_400]),
    st.sampled_from("AAABBCDE"),
    st.sampled_from([0, 0, 0, -0.2, -1, -1, -900, -900, -4000, 3, 8, 3600, 10**6]),
    st.sampled_from([False] * 5 + [True]),
)
# After each batch, the clock may run on by this much, with a tick that it passes carried this much further.
SILENCE = st.sampled_from([None, None, (0, 0), (3, 0), (60, 20)])


@given(
    st.lists(st.tuples(st.lists(TICK, min_size=1, max_size=12), SILENCE), min_size=1, max_size=12),
    st.sampled_from([0, 4000 * DAY]),
    st.integers(1, 5),
)
def test_batches_snapshots_and_the_journal_reproduce_any_feed(batches, age, limit):
    limits = LIMITS._replace(max_symbols=4)
    live, now, columns = Log(limits), 0.0, []
    for ticks, silence in batches:
        rows = [((now := now + gap) + error, at(now) + age, name, bar) for gap, name, error, bar in ticks]
        stamps, arrived, symbols, bars = zip(*rows, strict=True)
        live.give(stamps, np.array(arrived), symbols, bars).release(limit=limit)
        live.sequencer, columns = reborn(live.sequencer, limits), columns + rows
        if silence and live.sequencer.newest > EARLIEST:
            live.settle().release(live.sequencer.newest + silence[0] * SECOND)
            live.sequencer.present = live.sequencer.clock + silence[1] * SECOND
    live.end()
    whole = Log(limits)
    whole.sequencer.recall(live.sequencer.decisions)
    stamps, arrived, symbols, bars = zip(*columns, strict=True)
    assert whole.give(stamps, np.array(arrived), symbols, bars).release(LATEST).outcome == live.outcome
    assert sorted([*live.released, *live.refused]) == list(range(len(columns)))
    assert all(live.stamps[offset] <= live.applied[offset] for offset in live.released)
    assert live.sequencer.newest <= arrived[-1] + limits.max_skew
