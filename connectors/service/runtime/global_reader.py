"""The two logs that every worker reads whole: the reference records, and the tasks' marks."""

from collections.abc import Sequence

from connectors.kafka.interface import Broker, Offsets, Partition, Reader
from connectors.kafka.read_to_end import BRIEF, read_from, read_up_to
from connectors.service.context import Context
from connectors.service.state.checkpoint import Mark, latest_marks
from connectors.service.tasks.base import Task


class Bulletin:
    def __init__(self, context: Context, broker: Broker, reader: Reader) -> None:
        self.marks: dict[int, Mark] = {}
        self._context, self._broker, self._reader = context, broker, reader
        self._marks, self._reference = context.partition("marks"), context.partition("reference")
        self._marks_offset = 0
        self._tasks: list[Task] = []
        self.partitions: list[Partition] = []  # those that are being followed

    def read_marks(self) -> dict[int, Mark]:
        """Every mark that is committed, or that an open transaction goes on to commit."""
        self.marks |= latest_marks(
            read_from(self._broker, self._reader, self._marks, self._marks_offset, BRIEF)
        )
        self._marks_offset = self._reader.positions()[self._marks]
        return self.marks

    def follow(self, tasks: Sequence[Task], with_marks: bool) -> None:
        self._tasks = [task for task in tasks if self._reference in task.inputs]
        offsets = {self._marks: self._marks_offset} if with_marks else {}
        if self._tasks:
            offsets[self._reference] = min(task.offsets[self._reference] for task in self._tasks)
        self._reader.assign(offsets)
        self.partitions = list(offsets)

    def catch_up(self, ends: Offsets) -> None:
        """Give the tasks every reference record that was written before the ticks that they hold."""
        if all(position >= ends[partition] for partition, position in self._reader.positions().items()):
            return
        for batch in read_up_to(self._reader, self._broker.end_offsets(self.partitions), BRIEF):
            if batch.partition == self._marks:
                self.marks |= latest_marks([batch])
                continue
            for task in self._tasks:
                task.take(batch)
        positions = self._reader.positions()
        self._marks_offset = positions.get(self._marks, self._marks_offset)
        for task in self._tasks:
            task.pass_to(self._reference, positions[self._reference])
