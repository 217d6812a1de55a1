"""Reading a stretch of a log to its end."""

import time
from collections.abc import Iterator

from connectors.kafka.interface import Batch, Broker, Offsets, Partition, Reader, Unavailable

POLL_SECONDS = 0.02
# A dead instance's transaction stays open until it is succeeded or times out. A one-off read waits for that.
# The service has probes and a stop signal to answer, so it soon gives up and tries again.
READ_TIMEOUT_SECONDS, SERVICE_READ_TIMEOUT_SECONDS = 90.0, 5.0


def read_up_to(reader: Reader, ends: Offsets, seconds: float = READ_TIMEOUT_SECONDS) -> Iterator[Batch]:
    """Poll until each position has reached its end. What comes may run past the ends.

    It goes by positions and not by messages, since a log may end in a marker or in aborted messages.
    """
    positions, moved_at = reader.positions(), time.monotonic()
    while short := [partition for partition, end in ends.items() if positions[partition] < end]:
        if time.monotonic() - moved_at > seconds:
            raise Unavailable(f"{short[0]} cannot be read to its end: a transaction may be open in it")
        yield from reader.poll(POLL_SECONDS)
        if (reached := reader.positions()) != positions:
            positions, moved_at = reached, time.monotonic()


def read_from(
    broker: Broker, reader: Reader, partition: Partition, offset: int, seconds: float = READ_TIMEOUT_SECONDS
) -> Iterator[Batch]:
    """Yield all that is committed from `offset` on, waiting for the transactions that are open now."""
    end = broker.end_offsets([partition], stable=False)
    start = max(offset, broker.start_offsets([partition])[partition])
    reader.assign({partition: min(start, end[partition])})
    return read_up_to(reader, end, seconds)
