"""`replay --from-kafka`: works out again, from the input topics and the journal, what was published.

It joins no group and writes nothing. Alerts and fits are made anew, and not read back as in recovery.
"""

import logging
from collections.abc import Callable, Iterator
from contextlib import closing

import polars as pl

from connectors.config.settings import Settings
from connectors.kafka.connect import open_broker
from connectors.kafka.interface import Broker, Offsets, Reader
from connectors.kafka.read_to_end import read_from
from connectors.service.context import Context
from connectors.service.runtime.drain import Ending
from connectors.service.runtime.input_reader import Inflow
from connectors.service.state.checkpoint import Mark, latest_marks, repartitioned
from connectors.service.state.journal import read_journal
from connectors.service.tasks.asset import AssetTask
from connectors.service.tasks.book import BookTask
from connectors.service.tasks.recovery import blank_mark, first_mark, start_at_origin
from connectors.service.tasks.summaries import summary_messages
from engine.base.clock import EARLIEST, LATEST
from engine.base.errors import InputError
from engine.base.jobs import Workers
from engine.market.history import NO_HISTORY, History, Prices
from engine.market.ordering.decisions import REFERENCE_LOG
from engine.market.ordering.sequencer import MARKET_LOGS
from engine.records.asset import ALERTS, REJECTED
from engine.records.topic import Records

TURN_SECONDS = 0.1

log = logging.getLogger(__name__)


def replay_from_kafka(
    settings: Settings,
    workers: Workers,
    history: Prices = NO_HISTORY,
    since: int | None = None,
    until: int | None = None,
    state: bytes | None = None,
    on_progress: Callable[[float, float], None] | None = None,
) -> Iterator[Records]:
    """The records with since <= ts <= until. The engine runs over the whole log, to have the same state."""
    with closing(open_broker(settings.kafka)) as broker:
        audit = Audit(settings, broker, workers, history, state)
        for records in audit.run():
            yield _between(records, EARLIEST if since is None else since, LATEST if until is None else until)
            if on_progress:
                on_progress(*audit.progress)


class Audit:
    """It stops at the service's marks. If the service has never run, it runs to the end of the log."""

    def __init__(
        self,
        settings: Settings,
        broker: Broker,
        workers: Workers,
        history: Prices = NO_HISTORY,
        state: bytes | None = None,
    ) -> None:
        names = [settings.kafka.topic(name) for name in ("ticks", "quotes", "reference", "marks")]
        counts = broker.partition_counts(names)
        if absent := [name for name in names[:-1] if name not in counts]:
            raise InputError(f"there is no topic {absent[0]} at {settings.kafka.bootstrap_servers}")
        self._broker = broker
        self._context = context = Context(settings, counts[names[0]], workers, History.of(history), state)
        self._book = BookTask(context, blank_mark(context, context.book, (0,)))
        self._assets = [AssetTask(context, first_mark(context, broker, n)) for n in range(context.partitions)]
        with closing(broker.reader(keys=True)) as reader:
            published = names[-1] in counts and read_from(broker, reader, context.partition("marks"), 0)
            marks = latest_marks(published or ())
            self._ending = None if marks else Ending(context, broker)
            self._book_goal = marks.get(context.book, self._book.sealed).until if marks else LATEST
            for task in (*self._assets, self._book):
                start_at_origin(task, marks)
            for number in sorted(marks.keys() - {context.book}):
                self._recall(reader, marks[number])
            self._read_reference(reader)

    def _recall(self, reader: Reader, mark: Mark) -> None:
        context = self._context
        if mark.partitions != context.partitions:
            raise repartitioned(context, mark.partitions, context.partitions)
        task = self._assets[mark.task]
        task.goal = mark
        for partition, present, first in zip(task.inputs, task.sealed.starts, mark.starts, strict=True):
            if present > first:
                log.warning(
                    "%s has lost offsets %d to %d to retention, so figures may differ from those published",
                    *(partition, first, present - 1),
                )
        batches = read_from(self._broker, reader, context.partition("journal", mark.task), 0)
        task.sequencer.recall([*read_journal(batches, 0, with_published=False).decisions, mark.cut()])

    def _read_reference(self, reader: Reader) -> None:
        for batch in read_from(self._broker, reader, self._context.partition("reference"), 0):
            for task in self._assets:
                end = LATEST if self._ending else task.goal.offsets[REFERENCE_LOG]
                if seen := batch.between(0, end):
                    task.take(seen)
        for task in self._assets:
            task.pass_to(task.inputs[REFERENCE_LOG], task.goal.offsets[REFERENCE_LOG])

    @property
    def _targets(self) -> Offsets:
        marked = {task.inputs[n]: task.goal.offsets[n] for task in self._assets for n in MARKET_LOGS}
        return self._ending.targets if self._ending else marked

    @property
    def progress(self) -> tuple[int, int]:
        """Messages read, and messages in all."""
        logs = [(task, n) for task in self._assets for n in MARKET_LOGS]
        targets, starts = self._targets, sum(task.sealed.starts[n] for task, n in logs)
        return sum(task.sequencer.offsets[n] for task, n in logs) - starts, sum(targets.values()) - starts

    def run(self) -> Iterator[Records]:
        with closing(self._broker.reader()) as reader:
            inflow, more = Inflow(self._context, reader, self._assets), False
            while not self._is_complete():
                done, total = self.progress
                read = inflow.read(0.0 if more or done >= total else TURN_SECONDS, self._targets)
                if not (read or more):
                    self._broker.end_offsets(inflow.owners)  # raises if the broker has gone
                records = Records()
                more = sum(self._step(task, records) for task in self._assets) > 0
                while self._book.advance(self._book_goal):
                    pass
                records.extend(self._book.seal().records)
                yield records

    def _is_complete(self) -> bool:
        if self._ending is None:
            unsealed = any(task.sealed.sequence == 0 for task in self._assets)
            return not unsealed and not any(task.recovering for task in self._assets)
        marks = {task.number: task.sealed for task in (*self._assets, self._book)}
        self._ending.review(marks)
        return self._book.sealed.sequence > 0 and self._ending.is_complete(marks)

    def _step(self, task: AssetTask, records: Records) -> bool:
        goal, aligner = task.goal, self._book.aligner
        feeds_book = aligner.until < self._book_goal
        if feeds_book and aligner.is_full(task.number):
            return False
        until = self._ending.horizon(task) if self._ending else task.retraceable()
        more = task.advance(until, wait=True)
        if self._ending:
            self._ending.flush_when_due(task)
        parcel = task.seal()
        if feeds_book and parcel.summary is not None:
            for message in summary_messages(task.number, parcel.summary):
                aligner.add(0, message)
        for topic, frame in parcel.records:
            # A late fit may have held figures back when the mark was made.
            held_back = not self._ending and topic not in (ALERTS, REJECTED) and task.until > goal.until
            records.add(topic, frame.filter(pl.col("ts").to_physical() <= goal.until) if held_back else frame)
        return more


def _between(records: Records, since: int, until: int) -> Records:
    chosen = Records()
    for topic, frame in records:
        chosen.add(topic, frame.filter(pl.col("ts").to_physical().is_between(since, until)))
    return chosen
