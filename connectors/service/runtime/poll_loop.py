"""A worker's work under one assignment. A turn reads, and moves the clocks."""

import time
from collections.abc import Callable, Mapping

from connectors.kafka.interface import Broker, Offsets
from connectors.service.context import Context
from connectors.service.runtime.checkpointer import Post
from connectors.service.runtime.drain import Ending
from connectors.service.runtime.global_reader import Bulletin
from connectors.service.runtime.input_reader import Inflow
from connectors.service.runtime.watermark import Outlook, Timekeeper
from connectors.service.state.checkpoint import Mark
from connectors.service.tasks.asset import AssetTask
from connectors.service.tasks.base import Task
from connectors.service.tasks.book import BookTask
from engine.base.clock import LATEST, SECOND, duration_ns

WORK_SECONDS = 0.3  # for one task in one turn
BOOK_PATIENCE_SECONDS = 0.02
# Far behind, nobody waits on the next tenth of a second, and long turns cost less for each message.
FAR_BEHIND_MESSAGES, LONG_TURN_SECONDS = 100_000, 0.5
MESSAGES_AT_FIXED_COST = 10_000  # a turn that reads fewer costs about as much
SLOW_ANSWER_SECONDS = 1.0


class Shift:
    def __init__(
        self, context: Context, broker: Broker, posts: Mapping[int, Post], inflow: Inflow, bulletin: Bulletin
    ) -> None:
        self._context, self._broker, self._posts = context, broker, posts
        self._inflow, self._bulletin = inflow, bulletin
        self._interval = duration_ns(context.settings.stream.commit_interval) / SECOND
        self._turn_began = time.monotonic()
        self._more_to_do = False
        self._timekeepers: dict[int, Timekeeper] = {}
        self._keep_time()
        self.lag: Offsets = {}

    def _keep_time(self) -> None:
        assets = (post.task for post in self._posts.values() if isinstance(post.task, AssetTask))
        self._timekeepers = {task.number: Timekeeper(task, time.monotonic_ns()) for task in assets}

    @property
    def marks(self) -> dict[int, Mark]:
        return self._bulletin.marks | {number: post.task.sealed for number, post in self._posts.items()}

    def turn(self, ending: Ending | None) -> None:
        self._read(ending.targets if ending else {})
        ends = self._probe()
        self._bulletin.catch_up(ends)
        outlook = Outlook(time.monotonic_ns(), ends, self.marks)
        if ending:
            ending.review(outlook.marks)
        self._more_to_do = False
        for post in self._posts.values():
            self._work(post.task, self._step(post, outlook, ending))

    def _read(self, targets: Offsets) -> None:
        behind = sum(self.lag.values()) > FAR_BEHIND_MESSAGES
        left = self._interval - (time.monotonic() - self._turn_began)
        seconds = max(LONG_TURN_SECONDS, self._interval) if behind else max(left, self._interval / 4)
        began = time.process_time()
        counts = self._inflow.read(0.0 if self._more_to_do else seconds, targets)
        cost = (time.process_time() - began) / max(sum(counts.values()), MESSAGES_AT_FIXED_COST)
        for partition, count in counts.items():
            self._inflow.owners[partition].work_seconds += cost * count

    def _probe(self) -> Offsets:
        """The ends of the logs, so that none is taken for silent while it has input, committed or not."""
        self._turn_began = asked = time.monotonic()
        ends = self._broker.end_offsets([*self._inflow.owners, *self._bulletin.partitions], stable=False)
        if time.monotonic() - asked > SLOW_ANSWER_SECONDS:
            self._keep_time()  # the producers may have been kept waiting too
        self.lag = {at: max(ends[at] - task.offsets[at], 0) for at, task in self._inflow.owners.items()}
        return ends

    def _step(self, post: Post, outlook: Outlook, ending: Ending | None) -> Callable[[], bool]:
        task = post.task
        # In a backlog a task would always be busy, so it is let come to rest when a snapshot is due.
        resting = post.snapshot_due()
        if isinstance(task, BookTask):
            return lambda: task.advance(task.clock if resting else LATEST, BOOK_PATIENCE_SECONDS)
        assert isinstance(task, AssetTask)
        if task.recovering:
            return lambda: task.advance(task.retraceable())
        until = ending.horizon(task) if ending else self._timekeepers[task.number].horizon(outlook)
        if resting and task.held and task.progress.behind:
            until = task.clock
        if ending:
            ending.flush_when_due(task)
        return lambda: task.advance(until, idle=not ending and task.progress.front is None)

    def _work(self, task: Task, step: Callable[[], bool]) -> None:
        more, deadline = True, time.monotonic() + WORK_SECONDS
        while more and time.monotonic() < deadline and not task.must_commit:
            more = step()
        self._more_to_do |= more
