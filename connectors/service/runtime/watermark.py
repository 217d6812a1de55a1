"""Says how far a live asset task may take its clock. This is where the wall clock comes in."""

import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass

from connectors.kafka.interface import Offsets
from connectors.service.state.checkpoint import Checkpoint
from connectors.service.tasks.asset import AssetTask
from engine.base.clock import EARLIEST, MILLISECOND, MINUTE, SECOND, duration_ns
from engine.market.ordering.decisions import Input
from engine.market.ordering.idle import IdleClock, IdleFollower, Progress, Silence, last_stop
from engine.market.ordering.pace import StallWatch
from engine.market.ordering.sequencer import MARKET_INPUTS

# A partition that was never used has no bars to close. Unless a book needs its clock, it waits
# this long before it follows the others, in case its own file is the next to be fed.
UNUSED_PARTITION_WAIT = MINUTE
LONGEST_WAIT_BESIDE_LIVE = MINUTE  # since books wait for every partition
# Each step of a clock that carries events is an entry in the journal, so it takes one a second.
STEP = SECOND

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class PollStatus:
    """What an instance knows at one pass of its poll loop."""

    now: int  # by a steady clock
    wall: int  # the same instant, in UTC
    ends: Offsets  # of its inputs, with open transactions, asked for after the last poll
    checkpoints: Mapping[int, Checkpoint]  # of every asset task that has one


class WatermarkPolicy:
    """Decides how far one live asset task's event time may advance, whether or not its inputs are idle.

    A new policy takes every input to have just been heard, as is right after an outage.
    """

    def __init__(self, task: AssetTask, now: int, wall: int) -> None:
        settings = task.context.settings
        self._task, self._limits = task, task.context.limits
        self._timeout = duration_ns(settings.stream.idle_timeout)
        # Sessions open on a whole minute, so every bar and every interval of quotes ends on this grid.
        self._grid = math.gcd(settings.bar_ns, duration_ns(settings.options.interval), MINUTE)
        self._silences = [Silence(self._timeout, now) for _ in MARKET_INPUTS]
        self._follower = IdleFollower(self._timeout, now)
        self._idle_clock = IdleClock(
            self._timeout, self._limits.lateness, now, task.last_checkpoint.released_until
        )
        self._stall_watch = StallWatch()
        self._first_target_at: int | None = None
        self._began = self._last_pass = wall
        self._clock, self._clock_moved_at = task.clock, now

    def target_watermark(self, status: PollStatus) -> int:
        """Return how far the task's clock may go now.

        It also decides what it can of an idle input's jumps, and updates `task.progress`.
        """
        task, sequencer = self._task, self._task.sequencer
        others = [
            status.checkpoints[number].progress if number in status.checkpoints else Progress()
            for number in range(task.context.partitions)
            if number != task.number
        ]
        active = [input for input in MARKET_INPUTS if not self._is_idle(input, status)]
        silent_since = max(silence.since for silence in self._silences)
        run_on = self._idle_clock.target(status.now, sequencer.newest, silent_since, others)
        run_on = min(run_on, max(status.wall, sequencer.newest, *(other.newest for other in others)))
        front = min((sequencer.bound(input) for input in active), default=None)
        reached = max([run_on if front is None else front, *(other.newest for other in others)])
        for input in set(MARKET_INPUTS) - set(active):
            if len(sequencer.undecided(input)):
                task.settle(input, reached)
        behind, live = bool(active) and self._is_old(active, status.wall), self._newest_live(status.wall)
        beside_live = self._is_recent(max([live, *(other.live for other in others)]), status.wall)
        present = self._present(others, status.wall) if beside_live else EARLIEST
        task.feed_delay, self._last_pass = 0 if beside_live else self._delay(), status.wall
        if front is None:
            target = max(self._after_usual_delay(run_on, others, status.wall), present)
            until = self._when_silent(status.now, target)
        else:
            paced = self._follower.follow(status.now, front)
            target = front if len(active) == len(MARKET_INPUTS) or behind else paced
            if Input.TICKS not in active and not behind:
                target = self._after_usual_delay(target, others, status.wall)
            until = target = max(target, present // STEP * STEP, self._creep(status.now, target))
            front = max(front, target)
        sequencer.present = target // STEP * STEP if present > EARLIEST or self._is_current() else EARLIEST
        wait = self._usual_wait([])
        task.progress = Progress(sequencer.newest, front, behind, sequencer.last, live, wait)
        self._watch_for_a_stall(status.now)
        return until

    def _is_idle(self, input: Input, status: PollStatus) -> bool:
        sequencer, end = self._task.sequencer, status.ends[self._task.inputs[input]]
        return self._silences[input].idle(
            status.now, sequencer.queues[input].heard, sequencer.offsets[input], end
        )

    def _is_old(self, inputs: list[Input], wall: int) -> bool:
        """Whether these inputs are in a backlog: what was last read had lain in the broker for long."""
        times = (self._task.intakes[input].last_message_ms * MILLISECOND for input in inputs)
        return all(0 <= time < wall - 2 * self._timeout for time in times)

    def _is_current(self) -> bool:
        """Whether the ticks are of the present, with or without a delay, and not a history being fed."""
        delay = self._task.intakes[Input.TICKS].usual_delay.delay
        return delay is not None and delay <= self._limits.max_delay

    def _newest_live(self, wall: int) -> int:
        """Return the newest stamp that came with no delay, or that came early and whose time has come."""
        task, stamps = self._task, [self._task.progress.live]
        for queue, intake in zip(task.sequencer.queues, task.intakes, strict=False):
            if intake.usual_delay.delay is not None and intake.usual_delay.delay <= self._limits.max_skew:
                stamps.append(queue.newest)
            stamps += [int(run[-1]) for run in queue.waiting.due(wall) if run[-1] > queue.last]
        return max(stamps)

    def _delay(self) -> int:
        """Return the longer delay of the ticks and the quotes, or 0 if they are a history."""
        delays = (intake.usual_delay.delay or 0 for intake in self._task.intakes)
        return max(delay for delay in delays if delay <= self._limits.max_delay)

    def _is_recent(self, live: int, wall: int) -> bool:
        # What was live before an outage says nothing of what its producers have kept back since.
        return live >= max(self._began - self._limits.max_skew, wall - self._limits.max_delay)

    def _present(self, others: list[Progress], wall: int) -> int:
        """Return the time that the clock must keep up with while any partition has a live feed.

        So a delayed feed holds up neither the live symbols beside it nor the books.
        """
        if not all(silence.caught_up for silence in self._silences):
            return EARLIEST
        present = self._last_pass - self._limits.lateness - self._timeout
        return self._before_bar_end(present, min(self._usual_wait(others), LONGEST_WAIT_BESIDE_LIVE), wall)

    def _usual_wait(self, others: list[Progress]) -> int:
        """Return how long after a bar's end its last ticks can be expected, or 0 if that is too long."""
        intake = self._task.intakes[Input.TICKS]
        delay, wait = intake.usual_delay.delay, intake.usual_delay.wait
        if delay is None or wait is None:
            return max([self._task.progress.wait, *(other.wait for other in others)])
        return min(wait, intake.longest_wait) if delay <= intake.longest_wait else 0

    def _after_usual_delay(self, target: int, others: list[Progress], wall: int) -> int:
        """Return how far silence may go towards `target`, if it waits for ticks that usually come late."""
        intake = self._task.intakes[Input.TICKS]
        wait = (intake.usual_delay.wait or 0) if self._is_current() else self._usual_wait(others)
        return self._before_bar_end(target, min(wait, wall - target + intake.longest_wait), wall)

    def _before_bar_end(self, target: int, wait: int, wall: int) -> int:
        """Return `target`, or the instant before the first bar end that lies less than `wait` ago."""
        if target <= wall - wait or not wait:
            return target
        settings, after = self._task.context.settings, max(wall - wait, self._task.clock)
        ends = (calendar.period_end(after + 1, settings.bar_ns) for calendar in settings.calendars)
        return min(target, min(ends) - 1)

    def _creep(self, now: int, target: int) -> int:
        """Return a time a little past the clock, if carried events wait there and their input is behind it.

        The clock then runs at half speed, so that they are used and their feed still catches up.
        """
        sequencer = self._task.sequencer
        if sequencer.clock != self._clock:
            self._clock, self._clock_moved_at = sequencer.clock, now
        stuck = target <= self._clock and now - self._clock_moved_at >= STEP
        carried = any(queue.waiting.due(self._clock + 1) for queue in sequencer.queues)
        caught_up = all(silence.caught_up for silence in self._silences)
        return self._clock + STEP // 2 if stuck and carried and caught_up else EARLIEST

    def _when_silent(self, now: int, target: int) -> int:
        task, sequencer = self._task, self._task.sequencer
        if target > EARLIEST and self._first_target_at is None:
            self._first_target_at = now
        books_in_use = task.context.settings.hedge.benchmark or sequencer.offsets[Input.REFERENCE]
        unused = sequencer.clock == EARLIEST and not any(sequencer.offsets[input] for input in MARKET_INPUTS)
        if unused and not books_in_use and now - (self._first_target_at or now) < UNUSED_PARTITION_WAIT:
            return EARLIEST
        carried = sequencer.last if sequencer.last > sequencer.newest else EARLIEST
        return max(last_stop(target, self._grid, [sequencer.newest, task.stage.next_timeout]), carried)

    def _watch_for_a_stall(self, now: int) -> None:
        task, ticks = self._task, self._task.sequencer.queues[Input.TICKS]
        if not self._silences[Input.TICKS].caught_up:
            return  # it is the reading that is held up
        silence = self._stall_watch.new_stall(now, ticks.heard)
        if silence and self._is_current() and task.stage.expects_ticks(ticks.newest, ticks.newest + silence):
            task.stalls += 1
            log.warning(
                "%s has had no tick for %.0f s: its feed may have stalled", task.inputs[0], silence / SECOND
            )
