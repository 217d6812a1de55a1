"""The book stage, behind the internal topic `summaries`."""

import threading
import time
from concurrent.futures import Future, wait
from typing import Any

from connectors.kafka.interface import Batch, Partition
from connectors.service.context import ServiceContext
from connectors.service.state.checkpoint import Checkpoint
from connectors.service.state.journal import Journal
from connectors.service.tasks.base import Task
from connectors.service.tasks.partitioning_check import PartitioningCheck
from connectors.service.tasks.summaries import SummaryAligner
from engine.base.clock import EARLIEST, LATEST
from engine.base.errors import InputError
from engine.base.state import State
from engine.pipeline.book_stage import BookStage
from engine.records.summary import Summary
from engine.records.topic import Records


class _BackgroundStep:
    """A step of the book stage, on its own thread so that a large book or late fit delays no asset alert."""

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

    def records(self, timeout: float | None) -> Records | None:
        """Return the step's records, or None if it is still running after `timeout` seconds."""
        return self._outcome.result() if wait([self._outcome], timeout).done else None


class BookTask(Task):
    """The task that aligns the summaries of all partitions, and runs the book stage on them.

    It makes no decision by the wall clock: it waits for every partition, and quiet ones report their time
    too.
    """

    def __init__(self, context: ServiceContext, checkpoint: Checkpoint) -> None:
        super().__init__(context, checkpoint)
        self.stage = BookStage(context.settings, context.workers)
        self.aligner = SummaryAligner(context.partitions)
        self.partitioning_check = PartitioningCheck(context)
        self._position = checkpoint.starts[0]
        self._until = EARLIEST  # the aligner is a step ahead of this while one runs
        self._step: _BackgroundStep | None = None

    @property
    def offsets(self) -> dict[Partition, int]:
        return {self.inputs[0]: self._position}

    @property
    def recovering(self) -> bool:
        return self._until < self.recovered_checkpoint.published_until

    @property
    def clock(self) -> int:
        return self._until

    @property
    def is_blocked(self) -> bool:
        return self._step is not None

    def add_batch(self, batch: Batch) -> None:
        for offset, value in zip(batch.offsets.tolist(), batch.values, strict=True):
            try:
                self.aligner.add(offset, value or b"")
            except InputError as error:
                raise InputError(f"{batch.partition}, offset {offset}: {error}") from None
        self._position = int(batch.offsets[-1]) + 1

    def skip_to(self, partition: Partition, offset: int) -> None:
        self._position = max(self._position, offset)

    def should_pause(self, partition: Partition, events: int) -> bool:
        return self.aligner.complete_until > self.aligner.until

    def advance(self, until: int = LATEST, timeout: float | None = None) -> bool:
        """Take one step towards `until`, and say whether another could follow at once.

        A step that takes longer than `timeout` seconds goes on in the background; a later call collects it.
        """
        if self._step is None and (summaries := self.aligner.take(until)):
            summary, reports = self.partitioning_check.merge(summaries, self.aligner.until)
            self._step = None if summary.is_empty() else _BackgroundStep(self.stage, summary, reports)
        if self._step is not None:
            if (records := self._step.records(timeout)) is None:
                return False
            self._publish(records)
            self.work_seconds, self._step = self.work_seconds + self._step.seconds, None
        self._until = self.aligner.until
        if (offset := self.aligner.rewind()) is not None:
            self._position = min(self._position, offset)
        return min(until, self.aligner.complete_until) > self._until

    def _checkpoint_fields(self) -> dict[str, Any]:
        return {"offsets": (self.aligner.resume_offset(self._position),), "published_until": self._until}

    def snapshot(self) -> State:
        return {
            "stage": self.stage.snapshot(),
            "homes": self.partitioning_check.snapshot(),
            "offsets": [self.aligner.resume_offset(self._position)],
            "until": self._until,
        }

    def restore(self, state: State) -> None:
        self.stage.restore(state["stage"])
        self.partitioning_check.restore(state["homes"])
        self.aligner = SummaryAligner(self.context.partitions, state["until"])
        self._position, self._until = state["offsets"][0], state["until"]

    def start_from(self, stage: State) -> None:
        self.stage.restore(stage)

    def apply_journal(self, journal: Journal) -> None:
        super().apply_journal(journal)
        if journal.published:
            self.stage.recall(journal.published)
