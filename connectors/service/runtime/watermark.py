"""Says how far a live asset task may take its clock. This is where the wall clock comes in."""

import math
import time
from collections.abc import Mapping
from dataclasses import dataclass

from connectors.kafka.interface import Offsets
from connectors.service.state.checkpoint import Mark
from connectors.service.tasks.asset import AssetTask
from engine.base.clock import EARLIEST, MINUTE, duration_ns
from engine.market.ordering.decisions import REFERENCE_LOG
from engine.market.ordering.idle import IdleClock, Pace, Progress, Silence, last_stop
from engine.market.ordering.sequencer import MARKET_LOGS

# A partition that was never used has no bars to close. Unless a book needs its clock, it waits
# this long before it follows the others, in case its own file is the next to be fed.
PATIENCE_OF_THE_UNUSED = MINUTE


@dataclass(frozen=True)
class Outlook:
    """What a worker knows at one turn of its loop."""

    now: int
    ends: Offsets  # of its inputs, with open transactions, asked for after the last poll
    marks: Mapping[int, Mark]  # of every asset task that has one


class Timekeeper:
    """A new one takes every log to have just been heard, as is right after an outage."""

    def __init__(self, task: AssetTask, now: int) -> None:
        settings = task.context.settings
        self._task = task
        self._timeout = duration_ns(settings.stream.idle_timeout)
        # Sessions open on a whole minute, so every bar and every interval of quotes ends on this grid.
        self._grid = math.gcd(settings.bar_ns, duration_ns(settings.options.interval), MINUTE)
        self._silences = [Silence(self._timeout, now) for _ in MARKET_LOGS]
        self._pace = Pace(self._timeout, now)
        self._idle_clock = IdleClock(self._timeout, task.context.limits.lateness, now, task.sealed.clock)
        self._first_target_at: int | None = None

    def horizon(self, outlook: Outlook) -> int:
        task, sequencer = self._task, self._task.sequencer
        others = [
            outlook.marks[number].progress if number in outlook.marks else Progress()
            for number in range(task.context.partitions)
            if number != task.number
        ]
        active = [log for log in MARKET_LOGS if not self._is_idle(log, outlook)]
        silent_since = max(silence.since for silence in self._silences)
        target = self._idle_clock.target(outlook.now, sequencer.newest, silent_since, others)
        front = min((sequencer.bound(log) for log in active), default=None)
        reached = max([target if front is None else front, *(other.newest for other in others)])
        for log in set(MARKET_LOGS) - set(active):
            if len(sequencer.held(log)):
                task.settle(log, reached)
        behind = bool(active) and self._is_old(active)
        task.progress = Progress(sequencer.newest, front, behind)
        if front is None:
            return self._when_silent(outlook.now, target)
        paced = self._pace.follow(outlook.now, front)
        return front if len(active) == len(MARKET_LOGS) or behind else paced

    def _is_idle(self, log: int, outlook: Outlook) -> bool:
        sequencer, end = self._task.sequencer, outlook.ends[self._task.inputs[log]]
        return self._silences[log].idle(outlook.now, sequencer.lanes[log].heard, sequencer.offsets[log], end)

    def _is_old(self, logs: list[int]) -> bool:
        """Whether what was last read from these logs had lain in the broker for long: a backlog."""
        lanes = self._task.sequencer.lanes
        return all(0 <= lanes[log].appended < time.time_ns() - 2 * self._timeout for log in logs)

    def _when_silent(self, now: int, target: int) -> int:
        task, sequencer = self._task, self._task.sequencer
        if target > EARLIEST and self._first_target_at is None:
            self._first_target_at = now
        books_in_use = task.context.settings.hedge.benchmark or sequencer.offsets[REFERENCE_LOG]
        unused = sequencer.clock == sequencer.newest == EARLIEST
        if unused and not books_in_use and now - (self._first_target_at or now) < PATIENCE_OF_THE_UNUSED:
            return EARLIEST
        return last_stop(target, self._grid, [sequencer.newest, task.stage.next_timeout])
