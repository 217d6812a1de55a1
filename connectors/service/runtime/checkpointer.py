"""A task in a worker's care: what of it has been committed, and when it is next snapshotted."""

import time
from collections.abc import Mapping
from concurrent.futures import Future, ThreadPoolExecutor, wait

from connectors.kafka.interface import Broker
from connectors.service.state.checkpoint import Checkpoint
from connectors.service.state.snapshots import SnapshotWriter
from connectors.service.tasks.base import CommitBatch, Task
from connectors.service.tasks.recovery import snapshot_of
from engine.base import serialization
from engine.base.clock import SECOND, duration_ns

# A successor must do again the work since the last snapshot. So one is taken after this much work,
# unless that would spend more than this share of the time on snapshots.
REDO_SECONDS, SNAPSHOT_SHARE = 1.0, 0.15
NEGLIGIBLE_SECONDS = 0.05
CHUNKS_A_COMMIT = 3
PACKING_WAIT_SECONDS = 0.01  # a snapshot that is packed so soon goes out with the commit that it reflects

_packer = ThreadPoolExecutor(1, "snapshots")


class TaskCheckpointer:
    """It outlives a rebalance or an outage, so a task that stays with its worker is not built again."""

    def __init__(self, task: Task, checkpointers: Mapping[int, "TaskCheckpointer"]) -> None:
        self.task, self._checkpointers = task, checkpointers
        self.unconfirmed: CommitBatch | None = None  # sealed, and not known to be committed
        self.snapshot_wanted = not task.last_checkpoint.snapshots
        self._confirmed = task.last_checkpoint
        self._snapshot_writer: Future[SnapshotWriter] | None = None
        self._snapshot_at, self._snapshot_seconds = time.monotonic(), 0.0
        self._snapshot_offsets = task.offsets

    def has_committed(self, stored: Checkpoint | None) -> bool:
        """Whether the stored mark is that of the unconfirmed parcel."""
        return self.unconfirmed is not None and _stamp(stored) == _stamp(self.unconfirmed.checkpoint)

    def follows(self, stored: Checkpoint | None) -> bool:
        """Whether nobody else has published for this task since we last did."""
        return _stamp(stored) == _stamp(self._confirmed)

    def confirm(self) -> CommitBatch:
        assert self.unconfirmed is not None
        commit_batch, self.unconfirmed = self.unconfirmed, None
        self._confirmed = commit_batch.checkpoint
        return commit_batch

    def snapshot_due(self, closing: bool = False) -> bool:
        """Tasks take turns, the longest waiting first, which bounds memory and the size of a commit."""
        if closing or not self._wants_snapshot():
            return self._wants_snapshot(closing)
        return not any(
            checkpointer._snapshot_writer
            or (checkpointer._wants_snapshot() and checkpointer._snapshot_at < self._snapshot_at)
            for checkpointer in self._checkpointers.values()
        )

    def _wants_snapshot(self, closing: bool = False) -> bool:
        if self._snapshot_writer is not None or self.task.recovering:
            return False
        interval = duration_ns(self.task.context.settings.stream.snapshot_interval) / SECOND
        busy = self.task.work_seconds > max(REDO_SECONDS, self._snapshot_seconds / SNAPSHOT_SHARE)
        aged = closing or time.monotonic() - self._snapshot_at > interval
        moved = self.task.offsets != self._snapshot_offsets or self.task.work_seconds > NEGLIGIBLE_SECONDS
        return self.snapshot_wanted or busy or (aged and moved)

    def next_batch(self, broker: Broker, closing: bool = False) -> CommitBatch | None:
        """What to commit next. No commit may be under way."""
        task = self.task
        if self.unconfirmed is not None or task.recovering:
            return self.unconfirmed
        due = self.snapshot_due(closing) and not task.is_blocked
        if not (due or task.is_dirty() or self._packed(closing)):
            return None
        partitions = [task.context.partition(name, task.number) for name in ("state", "journal")]
        ends = broker.end_offsets(partitions, stable=False) if due else {}
        self.unconfirmed = commit_batch = task.prepare_commit()
        if due:
            self._begin_snapshot(commit_batch.checkpoint, [ends[at] for at in partitions])
        if snapshot_writer := self._packed(closing, PACKING_WAIT_SECONDS if due else 0):
            commit_batch.state, commit_batch.checkpoint = snapshot_writer.next(
                CHUNKS_A_COMMIT, commit_batch.checkpoint
            )
            commit_batch.counts.snapshots = int(snapshot_writer.done)
            task.last_checkpoint, self._snapshot_writer = (
                commit_batch.checkpoint,
                None if snapshot_writer.done else self._snapshot_writer,
            )
        return commit_batch

    def _begin_snapshot(self, checkpoint: Checkpoint, ends: list[int]) -> None:
        began = time.thread_time()
        copied = serialization.StateCopy(snapshot_of(self.task))
        self._snapshot_at, self._snapshot_seconds = time.monotonic(), time.thread_time() - began
        self._snapshot_offsets, self.snapshot_wanted, self.task.work_seconds = self.task.offsets, False, 0.0

        def pack() -> SnapshotWriter:
            began = time.thread_time()
            data = copied.pack()
            self._snapshot_seconds += time.thread_time() - began
            return SnapshotWriter(data, checkpoint, *ends)

        self._snapshot_writer = _packer.submit(pack)

    def _packed(self, closing: bool, timeout: float = 0) -> SnapshotWriter | None:
        if self._snapshot_writer and wait([self._snapshot_writer], None if closing else timeout).done:
            return self._snapshot_writer.result()
        return None


def _stamp(checkpoint: Checkpoint | None) -> tuple[str, int]:
    return ("", 0) if checkpoint is None else (checkpoint.writer, checkpoint.sequence)
