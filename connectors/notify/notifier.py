"""Reads `alerts` in a consumer group of its own, and posts them in order, at least once each.

The topic is the queue: an offset is committed only after the webhook has taken its alert. The risk
feed shares nothing with this but the process, so a dead webhook costs it nothing.
"""

import logging
import threading
import time
from collections import deque
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from itertools import islice

from pydantic import ValidationError

from connectors.config.sections.kafka import KafkaSettings
from connectors.config.sections.notify import NotifySettings
from connectors.kafka.interface import (
    Assignment,
    Broker,
    BrokerError,
    Fenced,
    Member,
    OffsetGone,
    Partition,
    Reader,
    Unavailable,
)
from connectors.monitoring.metrics import Metrics
from connectors.notify.payloads import AlertMessage
from connectors.notify.webhook import NotDelivered, Webhook

FIRST_RETRY_SECONDS, LONGEST_RETRY_SECONDS = 0.25, 30.0
MAX_WAITING = 10_000  # past this, the rest wait in the topic
_POLL_SECONDS = 0.1

log = logging.getLogger(__name__)


@contextmanager
def notifying(
    broker: Broker, kafka: KafkaSettings, settings: NotifySettings, metrics: Metrics
) -> Iterator[None]:
    """Run the notifier, if one is configured. At the end it has `notify.timeout` to post what is left."""
    if not settings.enabled:
        yield
        return
    webhook = Webhook(settings)
    notifier = _Notifier(broker, kafka, webhook, metrics)
    thread = threading.Thread(target=notifier.run, name="notifier", daemon=True)
    thread.start()
    try:
        yield
    finally:
        notifier.finishing.set()
        thread.join(webhook.seconds)
        notifier.stop()
        thread.join(1.0)  # to leave the group
        if notifier.waiting:
            log.warning(
                "%d alerts have not reached %s, and will be posted later", len(notifier.waiting), webhook.host
            )


@dataclass(frozen=True)
class _PendingAlert:
    """An alert that has been read and not yet posted, with its place in the topic."""

    partition: Partition
    offset: int
    alert: AlertMessage


class _Notifier:
    """The loop that reads alerts, posts them with retries, and commits the offsets of those delivered."""

    def __init__(self, broker: Broker, kafka: KafkaSettings, webhook: Webhook, metrics: Metrics) -> None:
        self._broker, self._webhook, self._metrics = broker, webhook, metrics
        self._group, self._topic = kafka.notifier_group, kafka.topic("alerts")
        self.finishing = threading.Event()
        self._done, self._last_error = False, ""
        self.waiting: deque[_PendingAlert] = deque()
        self._posted: dict[Partition, int] = {}  # outlasts a failed commit, which then repeats no alert
        self._retry_at, self._backoff = 0.0, 0.0

    def run(self) -> None:
        while not self._done:
            try:
                with (
                    closing(self._broker.member(self._group, [self._topic])) as member,
                    closing(self._broker.reader()) as reader,
                ):
                    self._serve(member, reader)
            except Exception as error:  # whatever it was, alerts must go on being posted
                self._pause_after(error)

    def _serve(self, member: Member, reader: Reader) -> None:
        held: Assignment | None = None
        while not self._done:
            try:
                assignment = member.poll(0 if held else _POLL_SECONDS)
                if assignment is not held:
                    self._take_over(member, reader, assignment.partitions if assignment else frozenset())
                    held = assignment
                if held:
                    self._step(member, reader)
            except (Unavailable, Fenced) as error:
                held = None
                self._pause_after(error)

    def _step(self, member: Member, reader: Reader) -> None:
        finishing = self.finishing.is_set()
        due = bool(self.waiting) and time.monotonic() >= self._retry_at
        self._read(reader, 0 if due else _POLL_SECONDS)
        if self.waiting and time.monotonic() >= self._retry_at:
            self._post(member)
        self._metrics.unsent_alerts.set(len(self.waiting))
        if finishing and (self._backoff > 1 or (not self.waiting and self._caught_up(reader))):
            self.stop()

    def _pause_after(self, error: Exception) -> None:
        if str(error) != self._last_error:
            self._last_error = str(error)
            log.warning("the notifier will try again: %s", error, exc_info=not isinstance(error, BrokerError))
        if self.finishing.wait(FIRST_RETRY_SECONDS):
            self.stop()

    def stop(self) -> None:
        self._done = True

    def _take_over(self, member: Member, reader: Reader, partitions: frozenset[Partition]) -> None:
        self.waiting.clear()
        committed = self._broker.start_offsets(partitions) | self._broker.committed_offsets(
            self._group, partitions
        )
        ahead = {at: offset for at, offset in self._posted.items() if offset > committed.get(at, offset)}
        reader.assign(committed | ahead)
        if ahead:
            member.commit(ahead)

    def _read(self, reader: Reader, seconds: float) -> None:
        if len(self.waiting) >= MAX_WAITING:
            time.sleep(seconds)
            return
        try:
            batches = reader.poll(seconds)
        except OffsetGone as gone:
            log.error("alerts in %s were deleted before they could be posted", gone.partition)
            self._posted.pop(gone.partition, None)
            reader.seek(gone.partition, self._broker.start_offsets([gone.partition])[gone.partition])
            return
        for batch in batches:
            for offset, value in zip(batch.offsets.tolist(), batch.values, strict=True):
                try:
                    self.waiting.append(
                        _PendingAlert(batch.partition, offset, AlertMessage.model_validate_json(value or b""))
                    )
                except ValidationError:
                    log.warning("%s at offset %d is not an alert, and is not posted", batch.partition, offset)

    def _post(self, member: Member) -> None:
        run = list(islice(self.waiting, self._webhook.payload_format.most))
        try:
            self._webhook.post([each.alert for each in run])
        except NotDelivered as failure:
            self._back_off(failure)
            return
        if self._backoff:
            log.info("The webhook at %s takes alerts again", self._webhook.host)
        self._backoff = 0.0
        self._metrics.notifications.labels("sent").inc()
        done = {self.waiting.popleft().partition: each.offset + 1 for each in run}
        self._posted |= done
        member.commit(done)

    def _back_off(self, failure: NotDelivered) -> None:
        """Count a failed post, and put off the next attempt.

        Even a 4xx is retried: it means a wrong address or format, which someone must fix.
        """
        if not self._backoff:
            log.warning(
                "the webhook at %s fails (%s); alerts are kept and retried", self._webhook.host, failure
            )
        self._metrics.notifications.labels("failed").inc()
        self._backoff = min(max(2 * self._backoff, FIRST_RETRY_SECONDS), LONGEST_RETRY_SECONDS)
        self._retry_at = time.monotonic() + max(self._backoff, failure.retry_after)

    def _caught_up(self, reader: Reader) -> bool:
        """Whether the reader has reached the end of each of its partitions.

        The end is the high watermark, since the service's last commit may not be stable yet.
        """
        positions = reader.positions()
        return all(
            positions[at] >= end for at, end in self._broker.end_offsets(positions, stable=False).items()
        )
