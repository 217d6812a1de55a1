"""The book stage, behind the internal topic."""

import threading
import time
from concurrent.futures import Future, wait
from typing import Any

from connectors.kafka.interface import Batch, Partition
from connectors.service.context import Context
from connectors.service.state.checkpoint import Mark
from connectors.service.state.journal import Journal
from connectors.service.tasks.base import Task
from connectors.service.tasks.partitioning_check import Homes
from connectors.service.tasks.summaries import Aligner
from engine.base.clock import EARLIEST, LATEST
from engine.base.errors import InputError
from engine.base.state import State
from engine.pipeline.book_stage import BookStage
from engine.records.summary import Summary
from engine.records.topic import Records


class _Step:
    """Runs on a thread of its own, so that a large book or a late fit delays no asset's alert."""

    def __init__(self, stage: BookStage, summary: Summary, reports: Records) -> None:
        self._records = reports
        self.seconds = 0.0
        self._outcome: Future[Records] = Future()
        threading.Thread(target=self._run, args=(stage, summary), name="books", daemon=True).start()

    def _run(self, stage: BookStage, summary: Summary) -> None:
        began = time.perf_counter()
        try:
            self._records.extend(stage.process(summary))
        except BaseException as error:
            self._outcome.set_exception(error)
        else:
            self.seconds = time.perf_counter() - began
            self._outcome.set_result(self._records)

    def records(self, patience: float | None) -> Records | None:
        return self._outcome.result() if wait([self._outcome], patience).done else None


class BookTask(Task):
    """It makes no decision by the wall clock: it waits for every partition, and quiet ones keep time too."""

    def __init__(self, context: Context, mark: Mark) -> None:
        super().__init__(context, mark)
        self.stage = BookStage(context.settings, context.workers)
        self.aligner = Aligner(context.partitions)
        self.homes = Homes(context)
        self._position = mark.starts[0]
        self._until = EARLIEST  # the aligner is a step ahead of this while one runs
        self._step: _Step | None = None

    @property
    def offsets(self) -> dict[Partition, int]:
        return {self.inputs[0]: self._position}

    @property
    def recovering(self) -> bool:
        return self._until < self.inherited.until

    @property
    def clock(self) -> int:
        return self._until

    @property
    def held(self) -> bool:
        return self._step is not None

    def take(self, batch: Batch) -> None:
        for offset, value in zip(batch.offsets.tolist(), batch.values, strict=True):
            try:
                self.aligner.add(offset, value or b"")
            except InputError as error:
                raise InputError(f"{batch.partition}, offset {offset}: {error}") from None
        self._position = int(batch.offsets[-1]) + 1

    def pass_to(self, partition: Partition, offset: int) -> None:
        self._position = max(self._position, offset)

    def has_enough(self, partition: Partition, events: int) -> bool:
        return self.aligner.complete_until > self.aligner.until

    def advance(self, until: int = LATEST, patience: float | None = None) -> bool:
        """Take one step towards `until`, and say whether another could follow at once.

        A step that takes longer than `patience` seconds goes on behind, and a later call collects it.
        """
        if self._step is None and (summaries := self.aligner.take(until)):
            summary, reports = self.homes.merge(summaries, self.aligner.until)
            self._step = None if summary.is_empty() else _Step(self.stage, summary, reports)
        if self._step is not None:
            if (records := self._step.records(patience)) is None:
                return False
            self._publish(records)
            self.work_seconds, self._step = self.work_seconds + self._step.seconds, None
        self._until = self.aligner.until
        if (offset := self.aligner.rewind()) is not None:
            self._position = min(self._position, offset)
        return min(until, self.aligner.complete_until) > self._until

    def _standing(self) -> dict[str, Any]:
        return {"offsets": (self.aligner.resume_offset(self._position),), "until": self._until}

    def snapshot(self) -> State:
        return {"stage": self.stage.snapshot(), "homes": self.homes.snapshot()} | self._standing()

    def restore(self, state: State) -> None:
        self.stage.restore(state["stage"])
        self.homes.restore(state["homes"])
        self.aligner = Aligner(self.context.partitions, state["until"])
        self._position, self._until = state["offsets"][0], state["until"]

    def start_from(self, stage: State) -> None:
        self.stage.restore(stage)

    def recall(self, journal: Journal) -> None:
        super().recall(journal)
        if journal.published:
            self.stage.recall(journal.published)
