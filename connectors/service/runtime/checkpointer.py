"""A task in a worker's care: what of it has been committed, and when it is next snapshotted."""

import time
from collections.abc import Mapping
from concurrent.futures import Future, ThreadPoolExecutor, wait

from connectors.kafka.interface import Broker
from connectors.service.state.checkpoint import Mark
from connectors.service.state.snapshots import Upload
from connectors.service.tasks.base import Parcel, Task
from connectors.service.tasks.recovery import snapshot_of
from engine.base import serialization
from engine.base.clock import SECOND, duration_ns

# A successor must do again the work since the last snapshot. So one is taken after this much work,
# unless that would spend more than this share of the time on snapshots.
REDO_SECONDS, SNAPSHOT_SHARE = 1.0, 0.15
TRIFLING_SECONDS = 0.05
CHUNKS_A_COMMIT = 3
BRIEF_SECONDS = 0.01  # a snapshot that is packed so soon goes out with the commit that it reflects

_packer = ThreadPoolExecutor(1, "snapshots")


class Post:
    """It outlives a rebalance or an outage, so a task that stays with its worker is not built again."""

    def __init__(self, task: Task, posts: Mapping[int, "Post"]) -> None:
        self.task, self._posts = task, posts
        self.unconfirmed: Parcel | None = None  # sealed, and not known to be committed
        self.snapshot_wanted = not task.sealed.snapshots
        self._confirmed = task.sealed
        self._upload: Future[Upload] | None = None
        self._snapshot_at, self._snapshot_seconds = time.monotonic(), 0.0
        self._snapshot_offsets = task.offsets

    def has_committed(self, stored: Mark | None) -> bool:
        """Whether the stored mark is that of the unconfirmed parcel."""
        return self.unconfirmed is not None and _stamp(stored) == _stamp(self.unconfirmed.mark)

    def follows(self, stored: Mark | None) -> bool:
        """Whether nobody else has published for this task since we last did."""
        return _stamp(stored) == _stamp(self._confirmed)

    def confirm(self) -> Parcel:
        assert self.unconfirmed is not None
        parcel, self.unconfirmed = self.unconfirmed, None
        self._confirmed = parcel.mark
        return parcel

    def snapshot_due(self, closing: bool = False) -> bool:
        """Tasks take turns, the longest waiting first, which bounds memory and the size of a commit."""
        if closing or not self._wants_snapshot():
            return self._wants_snapshot(closing)
        return not any(
            post._upload or (post._wants_snapshot() and post._snapshot_at < self._snapshot_at)
            for post in self._posts.values()
        )

    def _wants_snapshot(self, closing: bool = False) -> bool:
        if self._upload is not None or self.task.recovering:
            return False
        interval = duration_ns(self.task.context.settings.stream.snapshot_interval) / SECOND
        busy = self.task.work_seconds > max(REDO_SECONDS, self._snapshot_seconds / SNAPSHOT_SHARE)
        aged = closing or time.monotonic() - self._snapshot_at > interval
        moved = self.task.offsets != self._snapshot_offsets or self.task.work_seconds > TRIFLING_SECONDS
        return self.snapshot_wanted or busy or (aged and moved)

    def parcel(self, broker: Broker, closing: bool = False) -> Parcel | None:
        """What to commit next. No commit may be under way."""
        task = self.task
        if self.unconfirmed is not None or task.recovering:
            return self.unconfirmed
        due = self.snapshot_due(closing) and not task.held
        if not (due or task.has_news() or self._packed(closing)):
            return None
        logs = [task.context.partition(name, task.number) for name in ("state", "journal")]
        ends = broker.end_offsets(logs, stable=False) if due else {}
        self.unconfirmed = parcel = task.seal()
        if due:
            self._begin_snapshot(parcel.mark, [ends[log] for log in logs])
        if upload := self._packed(closing, BRIEF_SECONDS if due else 0):
            parcel.state, parcel.mark = upload.next(CHUNKS_A_COMMIT, parcel.mark)
            parcel.tally.snapshots = int(upload.done)
            task.sealed, self._upload = parcel.mark, None if upload.done else self._upload
        return parcel

    def _begin_snapshot(self, mark: Mark, ends: list[int]) -> None:
        began = time.thread_time()
        copied = serialization.Copied(snapshot_of(self.task))
        self._snapshot_at, self._snapshot_seconds = time.monotonic(), time.thread_time() - began
        self._snapshot_offsets, self.snapshot_wanted, self.task.work_seconds = self.task.offsets, False, 0.0

        def pack() -> Upload:
            began = time.thread_time()
            data = copied.pack()
            self._snapshot_seconds += time.thread_time() - began
            return Upload(data, mark, *ends)

        self._upload = _packer.submit(pack)

    def _packed(self, closing: bool, patience: float = 0) -> Upload | None:
        if self._upload and wait([self._upload], None if closing else patience).done:
            return self._upload.result()
        return None


def _stamp(mark: Mark | None) -> tuple[str, int]:
    return ("", 0) if mark is None else (mark.writer, mark.sequence)
