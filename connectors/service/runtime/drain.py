"""A run that ends with the log. It makes no use of silence, so no delay can change its output."""

import time
from collections.abc import Mapping

from connectors.kafka.interface import Broker
from connectors.service.context import Context
from connectors.service.state.checkpoint import Mark
from connectors.service.tasks.asset import AssetTask
from engine.base.clock import EARLIEST
from engine.market.ordering.idle import Progress
from engine.market.ordering.sequencer import MARKET_LOGS

FLUSH_PATIENCE_SECONDS = 5.0


class Ending:
    """Workers learn from each other's marks when the whole input has been read, and when it ended."""

    def __init__(self, context: Context, broker: Broker) -> None:
        self._context, self._broker = context, broker
        self._inputs = [
            context.inputs(task)[log] for task in range(context.partitions) for log in MARKET_LOGS
        ]
        self.targets = broker.end_offsets(self._inputs)
        self._newest = EARLIEST
        self._all_read = False
        self._agreed_at = time.monotonic()

    def review(self, marks: Mapping[int, Mark]) -> None:
        assets = [mark for task, mark in marks.items() if task != self._context.book]
        if self._another_saw_more(assets):
            self.targets = self._broker.end_offsets(self._inputs)
        self._newest = max([EARLIEST, *(mark.progress.newest for mark in assets)])
        self._all_read = len(assets) == self._context.partitions and all(
            min(self._past_targets(mark)) >= 0 and not any(mark.held) for mark in assets
        )

    def _another_saw_more(self, assets: list[Mark]) -> bool:
        """A worker that began later has read further than we mean to, or waits for us to."""
        if not (self._all_read and any(mark.flushed < self._newest <= mark.clock for mark in assets)):
            self._agreed_at = time.monotonic()
        waits = time.monotonic() - self._agreed_at > FLUSH_PATIENCE_SECONDS
        return waits or any(ahead > 0 for mark in assets for ahead in self._past_targets(mark))

    def _past_targets(self, mark: Mark) -> list[int]:
        inputs = self._context.inputs(mark.task)
        return [mark.offsets[log] - self.targets[inputs[log]] for log in MARKET_LOGS]

    def horizon(self, task: AssetTask) -> int:
        sequencer = task.sequencer
        unread = [log for log in MARKET_LOGS if sequencer.offsets[log] < self.targets[task.inputs[log]]]
        for log in MARKET_LOGS:
            if log not in unread and len(sequencer.held(log)):
                task.settle(log, EARLIEST, final=True)
        front = min((sequencer.bound(log) for log in unread), default=None)
        task.progress = Progress(sequencer.newest, front, bool(unread))
        return max(self._newest, sequencer.newest) if front is None else front

    def flush_when_due(self, task: AssetTask) -> None:
        if self._all_read and task.flushed < self._newest <= task.sequencer.clock:
            task.flush(self._newest)

    def is_complete(self, marks: Mapping[int, Mark]) -> bool:
        """Whether every task, ours or not, has published all. Until then one may yet fall to us."""
        if not self._all_read or self._context.book not in marks:
            return False
        assets = [marks[task] for task in range(self._context.partitions)]
        closed = self._newest + self._context.settings.bar_ns  # by a worker that runs on, and never flushes
        flushed = all(mark.flushed >= self._newest or mark.until > closed for mark in assets)
        return flushed and marks[self._context.book].until >= min(closed, *(mark.until for mark in assets))
