"""A live feed that costs next to nothing while it plays, as if its producers had machines of their own.

A client library would take half a core from the work that is being timed. So the requests of Kafka's
protocol (Produce, version 7) are made beforehand, and each is written to the broker's socket when it is due.
"""

import socket
import struct
import time
from collections import defaultdict
from collections.abc import Sequence

from kafka.record.default_records import DefaultRecordBatchBuilder

from engine.base.clock import MILLISECOND, SECOND
from engine.market.partitioning import partition_of

LINGER = 5 * MILLISECOND


class PacedFeed:
    """Messages packed in advance into Produce requests, one for each `LINGER` of event time."""

    def __init__(
        self, ts: Sequence[int], keys: Sequence[str], values: Sequence[bytes], partitions: int
    ) -> None:
        partition_by_key = {key: partition_of(key, partitions) for key in set(keys)}
        rounds: dict[int, dict[int, list[int]]] = defaultdict(lambda: defaultdict(list))
        for index, key in enumerate(keys):
            rounds[-(-ts[index] // LINGER) * LINGER][partition_by_key[key]].append(index)
        self._rounds = [
            (due, _batches({n: [(keys[at], values[at]) for at in some] for n, some in shares.items()}))
            for due, shares in rounds.items()
        ]

    def play(self, address: str, topic: str, shift: int) -> None:
        """Send each request to a lone broker when it is due.

        Event time is the monotonic clock plus `shift`.
        """
        # No client id, transactional id or acknowledgement; one topic.
        head = struct.pack(">hhihhhiih", 0, 7, 0, -1, -1, 0, 30_000, 1, len(topic)) + topic.encode()
        host, port = address.split(":")
        with socket.create_connection((host, int(port))) as broker:
            broker.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, True)
            for due, batches in self._rounds:
                time.sleep(max(due - shift - time.monotonic_ns(), 0) / SECOND)
                broker.sendall(struct.pack(">i", len(head) + len(batches)) + head + batches)


def _batches(shares: dict[int, list[tuple[str, bytes]]]) -> bytes:
    parts = [struct.pack(">i", len(shares))]
    for partition, messages in shares.items():
        builder = DefaultRecordBatchBuilder(2, 0, False, -1, -1, -1, batch_size=1 << 20)
        for offset, (key, value) in enumerate(messages):
            builder.append(offset, 0, key.encode(), value, [])
        batch = builder.build()
        parts += [struct.pack(">ii", partition, len(batch)), batch]
    return b"".join(parts)
