"""A task's mark: how far its output has been published. It is committed with that output."""

import json
import logging
from collections.abc import Iterable
from typing import NamedTuple

from pydantic import BaseModel, ConfigDict

from connectors.kafka.interface import Batch
from connectors.migrations.upgrade import Stored, upgrade
from connectors.service.context import Context
from engine.base import serialization
from engine.base.clock import EARLIEST, duration_ns
from engine.base.errors import InputError
from engine.market.ordering.decisions import PLACE_BITS, Cut
from engine.market.ordering.idle import Progress

log = logging.getLogger(__name__)


class SnapshotPlace(NamedTuple):
    """Where a whole snapshot lies, and where the journal goes on from it."""

    sequence: int
    slot: int
    chunks: int
    state_offset: int
    journal_offset: int


class Mark(BaseModel):
    model_config = ConfigDict(frozen=True)

    version: int = serialization.VERSION
    task: int
    partitions: int
    bar: str
    origin: str  # the saved state that the stream began from
    starts: tuple[int, ...]  # the offsets at which it began
    writer: str = ""  # with `sequence`, tells a worker whether anyone else has published since it did
    sequence: int = 0
    offsets: tuple[int, ...]  # of the next message, by input
    held: tuple[tuple[int, ...], ...] = ((), (), ())  # by input, the positions read but not yet decided
    clock: int = EARLIEST  # events have been released up to here
    until: int = EARLIEST  # figures have been published up to here
    flushed: int = EARLIEST  # the last event time at which the input was taken to have ended
    progress: Progress = Progress()
    snapshots: tuple[SnapshotPlace, ...] = ()  # the newest first

    def cut(self) -> Cut:
        by_log = zip(self.offsets, self.held, strict=True)
        return Cut(tuple(held[0] if held else offset << PLACE_BITS for offset, held in by_log), self.clock)


def latest_marks(batches: Iterable[Batch]) -> dict[int, Mark]:
    """The last mark of each task. The batches need their keys."""
    marks: dict[int, Mark] = {}
    for batch in batches:
        seen = set()
        for key, value in zip(reversed(batch.keys), reversed(batch.values), strict=True):
            if key not in seen and (mark := _read(value, batch)):
                seen.add(key)
                marks[mark.task] = mark
    return marks


def _read(value: bytes | None, batch: Batch) -> Mark | None:
    try:
        return Mark.model_validate(upgrade(Stored.CHECKPOINT, json.loads(value or b"")))
    except serialization.NewerVersion as error:
        raise InputError(f"{batch.partition}: {error}") from None
    except (ValueError, KeyError, TypeError, AttributeError):
        log.warning("%s holds a message that is not a mark: it is passed over", batch.partition)
        return None


def check_unchanged(context: Context, marks: Iterable[Mark]) -> None:
    """Refuse a change that the published stream cannot go on from."""
    settings = context.settings
    for mark in marks:
        if mark.partitions != context.partitions:
            raise repartitioned(context, mark.partitions, context.partitions)
        if duration_ns(mark.bar) != settings.bar_ns:
            raise InputError(
                f'bar is "{settings.bar}", but {settings.kafka.prefix} has been running with "{mark.bar}": '
                f"set it back, or {_afresh(context)}"
            )
        if context.origin and mark.origin != context.origin:
            raise InputError(
                f"{settings.kafka.prefix} has its own state, which did not begin from this saved state: "
                f"leave out --from-state, or {_afresh(context)}"
            )


def repartitioned(context: Context, before: int, now: int) -> InputError:
    return InputError(
        f"{context.partition('ticks').topic} has {now} partitions, but the state was built on {before}, so "
        "symbols have moved: start afresh under another kafka.prefix, with --history or --from-state"
    )


def _afresh(context: Context) -> str:
    ticks = context.partition("ticks").topic
    return f'start afresh with another kafka.prefix (kafka.topics.ticks = "{ticks}" and so on keep the input)'
