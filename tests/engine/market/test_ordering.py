import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from engine.base import serialization
from engine.base.clock import DAY, HOUR, LATEST, MINUTE, SECOND
from engine.market.events import REFERENCE
from engine.market.ordering.decisions import (
    PLACE_BITS,
    ClockAdvance,
    Flush,
    Input,
    JumpDecision,
)
from engine.market.ordering.input_queue import Arrivals
from engine.market.ordering.sequencer import Sequencer
from engine.market.ordering.verdicts import FUTURE, OVERTAKEN, STRAY
from tests.engine.market.log import LIMITS, NOW, T0, Log, reborn


def test_events_come_out_in_time_order_and_ties_by_offset():
    assert Log().give([1.0, 1.2, 1.1, 1.2, 1.0, 2.0]).end().released == [0, 4, 2, 1, 3, 5]


def test_a_tick_is_late_only_if_its_symbol_is_past_it_by_the_lateness():
    log = Log().give([1, 2, 3, 4, 3.75, 3.749999999]).end()
    assert log.refused == {5: OVERTAKEN}


def test_nothing_is_released_that_an_event_on_time_could_precede():
    log = Log().give([1, 2, 3, 3.75, 4]).release()
    assert log.released == [0, 1, 2]
    assert not log.give([3.75]).end().refused


@pytest.mark.parametrize("strays", [[3600], [3600, 3600.1], [86_400 * 900], [60, 7200]])
def test_stray_timestamps_make_nothing_late(strays):
    log = Log().give([1, 2, 3, 4, *strays, 5, 6, 7, 8]).end()
    assert log.refused == dict.fromkeys(range(4, 4 + len(strays)), STRAY)
    assert len(log.released) == 8


def test_a_stray_timestamp_may_come_first():
    assert Log().give([9000, 1, 2, 3, 4]).end().refused == {0: STRAY}


def test_a_stray_stamped_with_the_present_is_no_more_believed():
    assert Log().give([1, 2, 3, 4, (NOW - T0) / SECOND, 5, 6, 7]).end().refused == {4: STRAY}


def test_times_ahead_of_the_broker_are_refused_however_many_agree():
    ahead = [(NOW - T0 + 2 * DAY) / SECOND + n for n in range(6)]
    assert Log().give([1, 2, 3, 4, *ahead, 5]).end().refused == dict.fromkeys(range(4, 10), FUTURE)


def test_a_live_feed_that_pauses_overnight_is_not_held():
    log = Log()
    for seconds in (0, 1, 2, 3, 63_000):
        log.give([seconds], appended=T0 + seconds * SECOND)
    assert log.sequencer.newest == T0 + 63_000 * SECOND


def test_daily_data_loses_nothing_when_the_log_falls_silent():
    days = [day * 86_400 for day in (0, 1, 2, 3, 4, 7, 8, 9, 10, 14)]
    log = Log().give(days).settle().release(LATEST)
    assert log.released == list(range(10))


def test_a_lone_leap_outlasts_a_pause_and_is_refused_when_the_feed_resumes():
    log = Log().give([1, 2, 3, 4, 7200]).settle()
    assert log.sequencer.newest == T0 + 4 * SECOND
    assert log.give([5, 6, 7]).end().refused == {4: STRAY}


def test_a_lone_leap_is_believed_once_the_desk_has_come_that_far():
    log = Log().give([1, 2, 3, 4, 7200]).settle(reached=T0 + 2 * HOUR)
    assert log.sequencer.newest == T0 + 2 * HOUR


@pytest.mark.parametrize(
    ("days", "bar_close", "kept"), [(3, False, True), (800, False, False), (800, True, True)]
)
def test_the_last_event_of_a_log_is_kept_unless_it_is_absurd(days, bar_close, kept):
    log = Log().give([1, 2, 3, 4]).give([days * 86_400], bar_close=bar_close).end()
    assert (4 in log.released, log.refused) == (kept, {} if kept else {4: STRAY})


def test_an_event_behind_the_released_clock_is_carried_and_the_journal_is_told():
    log = Log().give([1, 2, 3, 4]).release(T0 + 6 * SECOND).give([5, 6, 7]).end()
    assert not log.refused
    assert [log.applied[offset] for offset in (4, 5, 6)] == [T0 + 6 * SECOND + 1] * 2 + [T0 + 7 * SECOND]
    assert log.sequencer.decisions == [ClockAdvance((4 << PLACE_BITS, 0, 0), T0 + 6 * SECOND)]


def give_reference(sequencer, *times):
    first = sequencer.offsets[Input.REFERENCE]
    rows = pl.DataFrame([{"ts": ts, "effective": ts, "type": "rate"} for ts in times], REFERENCE)
    positions = first + np.arange(len(times)) << PLACE_BITS
    return sequencer.admit(Input.REFERENCE, Arrivals(rows, positions, positions * 0), first + len(times))


def test_reference_records_wait_for_their_time_or_apply_at_once_and_replay_alike():
    live = Sequencer(LIMITS)
    live.release(T0, 100)
    assert give_reference(live, T0 + 900 * DAY, T0 - HOUR, T0 - DAY) is None
    applied = live.release(T0 + MINUTE, 100).reference
    assert applied.select("ts", "effective").rows() == [(T0 + 1, T0 - DAY), (T0 + 1, T0 - HOUR)]
    assert live.release(LATEST, 100).reference["ts"].to_list() == [T0 + 900 * DAY]

    replayed = Sequencer(LIMITS)
    replayed.recall(live.decisions)
    give_reference(replayed, T0 + 900 * DAY, T0 - HOUR, T0 - DAY)
    assert replayed.release(T0 + MINUTE, 100).reference.equals(applied)


def test_a_recalled_cut_lets_the_clock_pass_a_log_that_was_idle():
    sequencer = Sequencer(LIMITS)
    sequencer.recall([ClockAdvance((5 << PLACE_BITS, 0, 0), T0)])
    assert sequencer.bound(Input.QUOTES) == T0 > sequencer.bound(Input.TICKS)


# Mostly small steps, with some back, some overnight, and some strays that the log does not follow.
STEPS = st.sampled_from([0, 0.1, 0.1, 1, 1, -0.2, -0.3, -30, 12, 60_000, ("stray", 40), ("stray", 10**6)])


def times_of(steps):
    now, times = 0.0, []
    for step in steps:
        now += 0 if isinstance(step, tuple) else step
        times.append(now + (step[1] if isinstance(step, tuple) else 0))
    return times


@given(st.lists(st.lists(STEPS, min_size=1, max_size=6), min_size=1, max_size=20), st.integers(1, 5))
def test_batches_releases_and_snapshots_change_nothing(batches, limit):
    times = times_of([step for batch in batches for step in batch])
    whole, pieces, given_so_far = Log().give(times).end(), Log(), 0
    for batch in batches:
        pieces.give(times[given_so_far : given_so_far + len(batch)]).release(limit=limit)
        pieces.sequencer, given_so_far = reborn(pieces.sequencer), given_so_far + len(batch)
    pieces.end()
    assert (pieces.released, pieces.refused) == (whole.released, whole.refused)
    assert sorted([*whole.released, *whole.refused]) == list(range(len(times)))
    assert whole.released == sorted(whole.released, key=lambda offset: (whole.applied[offset], offset))


@given(
    st.lists(
        st.tuples(st.lists(STEPS, min_size=1, max_size=5), st.sampled_from([None, 0, 3, 90])), min_size=1
    )
)
def test_the_journal_reproduces_a_run_with_idle_advances(batches):
    times, live, given_so_far = times_of([step for batch, _ in batches for step in batch]), Log(), 0
    for batch, silence in batches:
        live.give(times[given_so_far : given_so_far + len(batch)]).release()
        given_so_far += len(batch)
        if silence is not None:
            live.settle().release(live.sequencer.newest + silence * SECOND)
    live.end()
    replayed = Log()
    replayed.sequencer.recall(live.sequencer.decisions)
    replayed.give(times).release(LATEST)
    assert (replayed.released, replayed.refused) == (live.released, live.refused)


@given(st.lists(st.sampled_from([0, 0.3, 5, 3600, 86_400, 3 * 86_400]), min_size=1), st.randoms())
def test_a_log_that_is_shuffled_within_the_lateness_loses_nothing(gaps, random):
    times = sorted(
        np.cumsum(gaps).repeat(2) + np.tile([0, 0.1], len(gaps)), key=lambda t: t + random.random() / 4
    )
    log = Log().give(times).end()
    assert not log.refused
    assert [times[offset] for offset in log.released] == sorted(times)


def test_a_snapshot_keeps_the_recalled_decisions_that_it_has_not_reached():
    first = Log().give([1, 2, 3, 4, 5])
    flush = Flush(T0 + 90 * SECOND, T0 + 90 * SECOND)
    late_from_the_seventh = ClockAdvance((6 << PLACE_BITS, 0, 0), T0 + 120 * SECOND)
    first.sequencer.recall([JumpDecision(Input.TICKS, 5 << PLACE_BITS, True), flush, late_from_the_seventh])
    second = Log()
    second.sequencer.restore(serialization.unpack(serialization.pack(first.sequencer.snapshot())))
    second.sequencer.recall([])
    second.give([90]).release(flush.clock)
    assert second.released == [0, 1, 2, 3, 4, 5]
    assert list(second.sequencer.flushes) == [flush]
    assert second.give([95]).sequencer.last == T0 + 120 * SECOND + 1
