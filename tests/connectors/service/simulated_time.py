"""A service's tasks under a simulated wall clock, so that minutes of a live feed take a moment."""

from types import SimpleNamespace

import numpy as np

from connectors.config.settings import load_settings
from connectors.kafka.interface import Batch
from connectors.service.context import ServiceContext
from connectors.service.runtime.watermark import PollStatus, WatermarkPolicy
from connectors.service.tasks import intake
from connectors.service.tasks.asset import AssetTask
from connectors.service.tasks.book import BookTask
from connectors.service.tasks.recovery import blank_checkpoint
from connectors.service.tasks.summaries import summary_messages
from engine.base.clock import MILLISECOND, SECOND
from engine.base.jobs import InlineWorkers
from engine.market.history import History
from engine.market.ordering.decisions import Input
from engine.records.topic import Records

PARTITIONS, POLL = 2, SECOND // 5


class SimulatedService:
    """Polls five times a second of `now`. `heard` has the time at which each record's id was published."""

    def __init__(self, monkeypatch, now, history, *sets, by_broker=True):
        settings = load_settings(None, ['risk.models=["gjr"]', f"kafka.partitions={PARTITIONS}", *sets], {})
        self.context = ServiceContext(settings, PARTITIONS, InlineWorkers(), History.of(history))
        self.now, self._by_broker = now, by_broker
        monkeypatch.setattr(intake, "time", SimpleNamespace(time_ns=lambda: self.now))
        self.tasks, self._book = self._new_tasks()
        self._policies = [WatermarkPolicy(task, now, now) for task in self.tasks]
        self._logs = {partition: [] for task in self.tasks for partition in task.inputs}
        self.journal = [[] for _ in self.tasks]
        self.published, self.heard = Records(), {}

    def _new_tasks(self):
        context = self.context
        assets = [AssetTask(context, blank_checkpoint(context, n, (0, 0, 0))) for n in range(PARTITIONS)]
        return assets, BookTask(context, blank_checkpoint(context, context.book, (0,)))

    def send(self, name, values, partition=0):
        self._logs[self.context.partition(name, partition)] += [(self.now, value) for value in values]

    def wait_until(self, wall):
        while (next_poll := self.now // POLL * POLL + POLL) <= wall:
            self.now = next_poll
            self._poll()
        self.now = max(self.now, wall)

    def _poll(self):
        ends = {partition: len(log) for partition, log in self._logs.items()}
        status = PollStatus(
            self.now, self.now, ends, {task.number: task.last_checkpoint for task in self.tasks}
        )
        for task, policy in zip(self.tasks, self._policies, strict=True):
            self._read(task)
            until = policy.target_watermark(status)
            while task.advance(until, idle=task.progress.front is None, wait=True):
                pass
        records = self._commit(self.tasks, self._book, self.journal)
        self.published.extend(records)
        self.heard |= {name: self.now for _, frame in records for name in frame["id"]}

    def _read(self, task):
        for input in (Input.REFERENCE, Input.TICKS, Input.QUOTES):
            partition, start = task.inputs[input], task.sequencer.offsets[input]
            if unread := self._logs[partition][start:]:
                times, values = zip(*unread, strict=True)
                offsets, by_broker = start + np.arange(len(unread)), np.full(len(unread), self._by_broker)
                task.add_batch(Batch(partition, offsets, np.array(times) // MILLISECOND, by_broker, values))

    def _commit(self, tasks, book, journal):
        records = Records()
        for task in tasks:
            batch = task.prepare_commit()
            journal[task.number] += batch.decisions
            records.extend(batch.records)
            for message in summary_messages(task.number, batch.summary) if batch.summary else ():
                book.aligner.add(0, message)
        while book.advance():
            pass
        records.extend(book.prepare_commit().records)
        return records

    def audited(self):
        """What new tasks make of the whole log at once, given the journal."""
        tasks, book = self._new_tasks()
        for task, live in zip(tasks, self.tasks, strict=True):
            task.goal = live.last_checkpoint
            task.sequencer.recall([*self.journal[task.number], task.goal.clock_advance()])
            self._read(task)
            while task.advance(task.recovery_watermark(), wait=True):
                pass
        return self._commit(tasks, book, [[] for _ in tasks])
