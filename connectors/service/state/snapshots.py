"""Snapshots in the compacted state topic.

A snapshot is split into chunks, which go out a few to a transaction so that no alert waits behind them. The
checkpoint names it only with its last chunk. It takes the one of three slots that the two named generations
leave free, so a crash half-way harms neither; the oldest is then deleted, and compaction does the rest.
"""

import logging
from collections.abc import Iterable

from connectors.kafka.interface import Batch
from connectors.service.state.checkpoint import Checkpoint, SnapshotLocation
from engine.base import serialization
from engine.base.state import State

CHUNK_BYTES = 900_000  # the broker's default limit for a message is 1 MiB
GENERATIONS = 2

Message = tuple[bytes, bytes | None]

log = logging.getLogger(__name__)


def _key(slot: int, chunk: int) -> bytes:
    return b"%d.%d" % (slot, chunk)


class SnapshotWriter:
    """A packed snapshot that is handed out a few chunks at a time.

    The two offsets are the ends of its task's state and journal partitions when the snapshot was taken.
    """

    def __init__(self, data: bytes, checkpoint: Checkpoint, state_offset: int, journal_offset: int) -> None:
        slot = min(set(range(GENERATIONS + 1)) - {location.slot for location in checkpoint.snapshots})
        chunks = -(-len(data) // CHUNK_BYTES)
        self._location = SnapshotLocation(checkpoint.sequence, slot, chunks, state_offset, journal_offset)
        self._data, self._sent = data, 0

    @property
    def done(self) -> bool:
        return self._sent == self._location.chunks

    def next(self, chunks: int, checkpoint: Checkpoint) -> tuple[list[Message], Checkpoint]:
        """Return the messages of up to `chunks` more chunks, and the checkpoint to commit with them."""
        first, self._sent = self._sent, min(self._sent + chunks, self._location.chunks)
        messages: list[Message] = [
            (_key(self._location.slot, chunk), self._data[chunk * CHUNK_BYTES : (chunk + 1) * CHUNK_BYTES])
            for chunk in range(first, self._sent)
        ]
        if not self.done:
            return messages, checkpoint
        locations = (self._location, *checkpoint.snapshots)
        messages += [
            (_key(old.slot, chunk), None) for old in locations[GENERATIONS:] for chunk in range(old.chunks)
        ]
        return messages, checkpoint.model_copy(update={"snapshots": locations[:GENERATIONS]})


def assemble(location: SnapshotLocation, batches: Iterable[Batch]) -> State:
    """Return the snapshot at `location`, from the state topic as read from there. Raises `CorruptState`."""
    chunks: dict[bytes | None, bytes | None] = {_key(location.slot, n): None for n in range(location.chunks)}
    for batch in batches:
        for key, value in zip(batch.keys, batch.values, strict=True):
            if key in chunks and chunks[key] is None:
                chunks[key] = value
        if all(chunks.values()):
            break
    state = serialization.unpack(b"".join(chunk or b"" for chunk in chunks.values()))
    if state.get("sequence") != location.sequence:
        raise serialization.CorruptState("another snapshot lies in its place")
    return state
