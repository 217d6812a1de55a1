"""Commits parcels on a thread of its own, so that the stream reads on while the broker answers."""

import time
from collections.abc import Collection, Sequence
from concurrent.futures import Future, ThreadPoolExecutor

from connectors.codec.records import encode_records
from connectors.kafka.interface import Assignment, Broker, Fenced, Partition, Producer
from connectors.service.context import Context
from connectors.service.runtime.membership import Membership
from connectors.service.state.journal import decision_entries, published_entries
from connectors.service.tasks.base import Parcel
from connectors.service.tasks.summaries import summary_messages
from engine.records.topic import Records

FENCING_THREADS = 8


class Publisher:
    """One for each assignment. Making it fences whoever had these tasks before."""

    def __init__(
        self,
        context: Context,
        broker: Broker,
        membership: Membership,
        assignment: Assignment,
        tasks: Collection[int],
    ) -> None:
        self._context, self._membership, self._assignment = context, membership, assignment
        self._atomic = context.settings.stream.exactly_once
        self._producer = self._fence(broker, sorted(tasks)) if self._atomic else broker.producer()
        self._thread = ThreadPoolExecutor(1, "publisher")
        self._commit_under_way: Future[float] | None = None

    def _fence(self, broker: Broker, tasks: Sequence[int]) -> Producer:
        # A worker writes under the id of its first task. Claiming the id of each of ours ends at once any
        # transaction that a dead worker left open, which would hold up every reader until it timed out.
        first, *rest = (f"{self._context.settings.kafka.group}.task-{task}" for task in tasks)
        with ThreadPoolExecutor(FENCING_THREADS) as threads:
            list(threads.map(lambda name: broker.producer(name).close(), rest))
        return broker.producer(first)

    def begin(self, parcels: Sequence[Parcel]) -> None:
        self._commit_under_way = self._thread.submit(self._timed_commit, parcels)

    @property
    def busy(self) -> bool:
        return self._commit_under_way is not None and not self._commit_under_way.done()

    def finish(self) -> float | None:
        """Wait for the commit that was begun, if any, and give its seconds or raise its error."""
        commit, self._commit_under_way = self._commit_under_way, None
        return None if commit is None else commit.result()

    def _timed_commit(self, parcels: Sequence[Parcel]) -> float:
        began = time.monotonic()
        self._commit(parcels)
        return time.monotonic() - began

    def _commit(self, parcels: Sequence[Parcel]) -> None:
        """In a transaction the order matters little. Without one, it is what makes a crash lose nothing."""
        if not self._membership.may_serve(self._assignment, self._atomic):
            raise Fenced("the group has rebalanced")
        if self._atomic:
            self._producer.begin()
        # A crash after this: the successor makes the same decisions, and so the same records.
        for parcel in parcels:
            self._send("journal", parcel, list(decision_entries(parcel.mark.sequence, parcel.decisions)))
        self._settle()
        # A crash after this: the successor publishes the records again, under the same ids.
        self._send_output(parcels)
        self._settle()
        # A crash after this: the successor publishes the figures again, but not the alerts.
        for parcel in parcels:
            self._send("journal", parcel, list(published_entries(parcel.mark.sequence, parcel.records)))
            if parcel.state:
                keys, values = zip(*parcel.state, strict=True)
                self._producer.send(self._topic("state"), keys, values, parcel.mark.task)
        self._settle()
        marks = [parcel.mark for parcel in parcels]
        texts = [mark.model_dump_json().encode() for mark in marks]
        self._producer.send(self._topic("marks"), [b"%d" % mark.task for mark in marks], texts, 0)
        # The group refuses a stale worker's offsets. If it took them, the marks are in the log already,
        # where a successor waits to see how this transaction ends.
        if self._atomic:
            self._producer.commit(self._offsets(parcels), self._assignment)
        else:
            self._producer.flush()
            self._membership.commit(self._offsets(parcels))

    def _settle(self) -> None:
        if not self._atomic:
            self._producer.flush()

    def _topic(self, short_name: str) -> str:
        return self._context.settings.kafka.topic(short_name)

    def _send(
        self, short_name: str, parcel: Parcel, values: Sequence[bytes], number: int | None = None
    ) -> None:
        if values:
            task = parcel.mark.task
            keys = [b"%d" % task] * len(values)
            self._producer.send(self._topic(short_name), keys, values, task if number is None else number)

    def _send_output(self, parcels: Sequence[Parcel]) -> None:
        records = Records()
        for parcel in parcels:
            records.extend(parcel.records)
            if parcel.summary is not None:
                self._send("summaries", parcel, summary_messages(parcel.mark.task, parcel.summary), 0)
        for topic, frame in records:
            encoded = encode_records(topic, frame)
            self._producer.send(self._topic(topic.name), encoded.keys, encoded.values)

    def _offsets(self, parcels: Sequence[Parcel]) -> dict[Partition, int]:
        """They fence, and they let Kafka's own tools show the lag. Recovery goes by the marks."""
        return {
            partition: offset
            for parcel in parcels
            for partition, offset in zip(
                self._context.inputs(parcel.mark.task), parcel.mark.offsets, strict=True
            )
            if partition in self._assignment.partitions
        }

    def close(self) -> None:
        self._thread.shutdown()
        self._producer.close()
