"""Says how far a live asset task may take its clock. This is where the wall clock comes in."""

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass

from connectors.kafka.interface import Offsets
from connectors.service.state.checkpoint import Checkpoint
from connectors.service.tasks.asset import AssetTask
from engine.base.clock import EARLIEST, MINUTE, duration_ns
from engine.market.ordering.decisions import Input
from engine.market.ordering.idle import IdleClock, IdleFollower, Progress, Silence, last_stop
from engine.market.ordering.sequencer import MARKET_INPUTS

# A partition that was never used has no bars to close. Unless a book needs its clock, it waits
# this long before it follows the others, in case its own file is the next to be fed.
UNUSED_PARTITION_WAIT = MINUTE


@dataclass(frozen=True)
class PollStatus:
    """What an instance knows at one pass of its poll loop."""

    now: int
    ends: Offsets  # of its inputs, with open transactions, asked for after the last poll
    checkpoints: Mapping[int, Checkpoint]  # of every asset task that has one


class WatermarkPolicy:
    """Decides how far one live asset task's event time may advance, whether or not its inputs are idle.

    A new policy takes every input to have just been heard, as is right after an outage.
    """

    def __init__(self, task: AssetTask, now: int) -> None:
        settings = task.context.settings
        self._task = task
        self._timeout = duration_ns(settings.stream.idle_timeout)
        # Sessions open on a whole minute, so every bar and every interval of quotes ends on this grid.
        self._grid = math.gcd(settings.bar_ns, duration_ns(settings.options.interval), MINUTE)
        self._silences = [Silence(self._timeout, now) for _ in MARKET_INPUTS]
        self._follower = IdleFollower(self._timeout, now)
        self._idle_clock = IdleClock(
            self._timeout, task.context.limits.lateness, now, task.last_checkpoint.released_until
        )
        self._first_target_at: int | None = None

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
        target = self._idle_clock.target(status.now, sequencer.newest, silent_since, others)
        front = min((sequencer.bound(input) for input in active), default=None)
        reached = max([target if front is None else front, *(other.newest for other in others)])
        for input in set(MARKET_INPUTS) - set(active):
            if len(sequencer.undecided(input)):
                task.settle(input, reached)
        behind = bool(active) and self._is_old(active)
        task.progress = Progress(sequencer.newest, front, behind)
        if front is None:
            return self._when_silent(status.now, target)
        paced = self._follower.follow(status.now, front)
        return front if len(active) == len(MARKET_INPUTS) or behind else paced

    def _is_idle(self, input: Input, status: PollStatus) -> bool:
        sequencer, end = self._task.sequencer, status.ends[self._task.inputs[input]]
        return self._silences[input].idle(
            status.now, sequencer.queues[input].heard, sequencer.offsets[input], end
        )

    def _is_old(self, inputs: list[Input]) -> bool:
        """Whether these inputs are in a backlog: what was last read had lain in the broker for long."""
        queues = self._task.sequencer.queues
        return all(0 <= queues[input].appended < time.time_ns() - 2 * self._timeout for input in inputs)

    def _when_silent(self, now: int, target: int) -> int:
        task, sequencer = self._task, self._task.sequencer
        if target > EARLIEST and self._first_target_at is None:
            self._first_target_at = now
        books_in_use = task.context.settings.hedge.benchmark or sequencer.offsets[Input.REFERENCE]
        unused = sequencer.clock == sequencer.newest == EARLIEST
        if unused and not books_in_use and now - (self._first_target_at or now) < UNUSED_PARTITION_WAIT:
            return EARLIEST
        return last_stop(target, self._grid, [sequencer.newest, task.stage.next_timeout])
