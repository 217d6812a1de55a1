"""A task is one stage with its place in the logs: the unit that is assigned, committed and recovered."""

import uuid
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from typing import Any

import polars as pl

from connectors.kafka.interface import Batch, Partition
from connectors.service.context import Context
from connectors.service.state.checkpoint import Mark
from connectors.service.state.journal import Journal
from connectors.service.state.snapshots import Message
from engine.base.state import State
from engine.market.ordering.decisions import Decision
from engine.records.asset import ALERTS
from engine.records.summary import Summary
from engine.records.topic import Records, Topic

MOST_ROWS_UNSENT = 200_000


@dataclass
class Tally:
    """For the metrics, which count a thing once it is committed."""

    events: list[int] = field(default_factory=lambda: [0, 0, 0])  # accepted, by log
    idle_advances: int = 0
    snapshots: int = 0
    first_arrival_ms: int | None = None


@dataclass
class Parcel:
    """All that one task commits at once."""

    mark: Mark
    records: Records
    tally: Tally
    decisions: list[Decision] = field(default_factory=list)
    summary: Summary | None = None
    state: list[Message] = field(default_factory=list)


class Task(ABC):
    """It is given the mark that was last committed, and publishes nothing that the mark covers.

    So recovery is no more than reading on from a snapshot, by the same path as live input takes.
    """

    def __init__(self, context: Context, mark: Mark) -> None:
        self.context = context
        self.number = mark.task
        self.name = context.name(mark.task)
        self.inputs = context.inputs(mark.task)
        self.inherited = mark
        self.sealed = mark  # the last that was handed over to be committed
        self.work_seconds = 0.0  # since its last snapshot, which a successor would have to spend again
        self._unsent_rows = 0
        self._records, self._tally = Records(), Tally()
        self._told: set[str] = set()  # alerts that were published since the snapshot
        self._writer = uuid.uuid4().hex[:12]

    @property
    @abstractmethod
    def offsets(self) -> dict[Partition, int]:
        """Where to read on from."""

    @property
    @abstractmethod
    def recovering(self) -> bool:
        """Whether it has yet to come to the inherited mark."""

    @property
    @abstractmethod
    def clock(self) -> int: ...

    @property
    def held(self) -> bool:
        """Whether its figures wait on work elsewhere, such as a late fit. It has no snapshot then."""
        return False

    @property
    def must_commit(self) -> bool:
        return self._unsent_rows > MOST_ROWS_UNSENT and not self.recovering

    @abstractmethod
    def take(self, batch: Batch) -> None: ...

    @abstractmethod
    def pass_to(self, partition: Partition, offset: int) -> None:
        """There is nothing more to read before this offset."""

    @abstractmethod
    def has_enough(self, partition: Partition, events: int) -> bool:
        """Whether reading should pause, as more than `events` wait already."""

    @abstractmethod
    def snapshot(self) -> State: ...

    @abstractmethod
    def restore(self, state: State) -> None: ...

    @abstractmethod
    def start_from(self, stage: State) -> None:
        """Begin from a stage that a replay saved."""

    @abstractmethod
    def _standing(self) -> dict[str, Any]:
        """The fields of the mark that change."""

    def recall(self, journal: Journal) -> None:
        self._told = set(journal.published[ALERTS]["id"])

    def _publish(self, records: Records) -> None:
        for topic, frame in records:
            # An alert bears the time of its first tick, which the mark may have passed by then.
            if topic is ALERTS:
                frame = frame.filter(~pl.col("id").is_in(self._told)) if self._told else frame
            elif frame["ts"].to_physical().to_numpy().min() <= self.inherited.until:
                frame = frame.filter(pl.col("ts").to_physical() > self.inherited.until)
            self._add(topic, frame)

    def _add(self, topic: Topic, frame: pl.DataFrame) -> None:
        self._records.add(topic, frame)
        self._unsent_rows += frame.height

    def has_news(self) -> bool:
        changed = any(getattr(self.sealed, name) != value for name, value in self._standing().items())
        return changed or bool(self._records)

    def seal(self) -> Parcel:
        own = {"writer": self._writer, "sequence": self.sealed.sequence + 1}
        self.sealed = self.sealed.model_copy(update=self._standing() | own)
        parcel = Parcel(self.sealed, self._records, self._tally)
        self._records, self._tally, self._unsent_rows = Records(), Tally(), 0
        return parcel
