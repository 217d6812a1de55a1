from engine.base.clock import DAY, EARLIEST, HOUR, MINUTE, SECOND
from engine.market.ordering.idle import IdleClock, IdleFollower, Progress, Silence, last_stop

T0, TIMEOUT = 16_000 * DAY, 2 * SECOND


def test_a_log_is_idle_only_when_it_is_both_silent_and_read_to_its_end():
    silence = Silence(TIMEOUT, now=0)
    assert not silence.idle(SECOND, heard=5, offset=5, end=5)
    assert not silence.idle(2 * SECOND, heard=5, offset=5, end=5)
    assert silence.idle(3 * SECOND, heard=5, offset=5, end=5)
    assert not silence.idle(HOUR, heard=5, offset=5, end=6)
    assert not silence.idle(HOUR + SECOND, heard=5, offset=5, end=6)


def test_a_steady_stream_of_bad_messages_does_not_hold_the_clock():
    silence = Silence(TIMEOUT, now=0)
    turns = [silence.idle(n * SECOND, heard=0, offset=10 * n, end=10 * n + 3) for n in range(1, 5)]
    assert turns == [False, True, True, True]


def test_a_live_feed_is_followed_at_once_and_a_fast_one_after_the_timeout():
    live, fast = IdleFollower(TIMEOUT, now=0), IdleFollower(TIMEOUT, now=0)
    for n in range(1, 6):
        followed = live.follow(n * SECOND, T0 + n * SECOND), fast.follow(n * SECOND, T0 + n * HOUR)
    assert followed == (T0 + 5 * SECOND, T0 + 3 * HOUR)
    assert fast.follow(7 * SECOND, T0 + 5 * HOUR) == T0 + 5 * HOUR


def targets(newest, others, clock=EARLIEST):
    idle = IdleClock(TIMEOUT, lateness=SECOND, now=0, clock=clock)
    return [idle.target(now * SECOND, newest, 0, others) for now in range(31)]


def test_when_all_is_silent_time_runs_on_from_the_last_event_of_the_desk():
    assert targets(T0, [Progress(T0 + HOUR, None, False)])[30] == T0 + HOUR + 29 * SECOND


def test_time_does_not_start_without_an_event():
    assert set(targets(EARLIEST, [Progress(EARLIEST, None, False)])) == {EARLIEST}


def test_a_quiet_partition_follows_the_slowest_active_one_and_not_the_wall_clock():
    others = [Progress(T0 + 9 * SECOND, T0 + 8 * SECOND, False), Progress(T0 + HOUR, T0 + HOUR, False)]
    assert targets(T0, others)[30] == T0 + 8 * SECOND


def test_a_backlog_elsewhere_does_not_hold_a_quiet_partition():
    assert targets(T0, [Progress(T0 - DAY, T0 - DAY, True)])[30] == T0 + 29 * SECOND


def test_time_that_ran_on_before_a_restart_is_not_waited_out_again():
    assert targets(T0, [], clock=T0 + HOUR)[30] == T0 + HOUR + 29 * SECOND


def test_silence_takes_the_clock_only_to_where_something_falls_due():
    stops = [T0 + 10 * SECOND, T0 + 15 * SECOND]
    reached = [last_stop(T0 + seconds * SECOND, MINUTE, stops) - T0 for seconds in (12, 59, 61)]
    assert reached == [10 * SECOND, 15 * SECOND, MINUTE]
