"""Builds a task from what the broker holds of it: a snapshot, the journal since, and the mark."""

import logging
from collections.abc import Mapping

from connectors.kafka.interface import Broker, Reader
from connectors.kafka.read_to_end import BRIEF, read_from
from connectors.migrations.upgrade import Stored, upgrade, versioned
from connectors.service.context import Context
from connectors.service.state import snapshots
from connectors.service.state.checkpoint import Mark, SnapshotPlace
from connectors.service.state.journal import read_journal
from connectors.service.tasks.asset import AssetTask
from connectors.service.tasks.base import Task
from connectors.service.tasks.book import BookTask
from engine.base.errors import InputError
from engine.base.serialization import CorruptState, NewerVersion
from engine.base.state import State
from engine.pipeline.settings import EngineSettings

log = logging.getLogger(__name__)


def first_mark(context: Context, broker: Broker, number: int) -> Mark:
    """The mark of a task that has published nothing."""
    inputs = context.inputs(number)
    by_partition = broker.start_offsets(inputs)
    return blank_mark(context, number, tuple(by_partition[partition] for partition in inputs))


def blank_mark(context: Context, number: int, starts: tuple[int, ...]) -> Mark:
    fixed = {"partitions": context.partitions, "bar": context.settings.bar, "origin": context.origin}
    return Mark.model_validate({"task": number, "starts": starts, "offsets": starts, **fixed})


def snapshot_of(task: Task) -> State:
    """A task's state as it was just sealed, with the settings that made it."""
    settings = _figure_settings(task.context)
    return versioned({"sequence": task.sealed.sequence, "settings": settings, "task": task.snapshot()})


def recover(context: Context, broker: Broker, reader: Reader, number: int, marks: Mapping[int, Mark]) -> Task:
    mark = marks.get(number) or first_mark(context, broker, number)
    place, state = _newest_snapshot(context, broker, reader, mark)
    sound = mark.snapshots[mark.snapshots.index(place) :] if place else ()
    kind = BookTask if number == context.book else AssetTask
    task = kind(context, mark.model_copy(update={"snapshots": sound}))
    if state is not None:
        _tell_changes(task, state)
        task.restore(state["task"])
    else:
        start_at_origin(task, marks)
    after, offset = (place.sequence, place.journal_offset) if place else (0, 0)
    journal = context.partition("journal", number)
    if mark.sequence and broker.start_offsets([journal])[journal] > offset:
        log.error("%s has lost entries to retention, so %s may repeat alerts", journal, task.name)
    task.recall(read_journal(read_from(broker, reader, journal, offset, BRIEF), after))
    return task


def start_at_origin(task: Task, marks: Mapping[int, Mark]) -> None:
    context = task.context
    if not context.origin and any(mark.origin for mark in marks.values()):
        raise InputError(
            f"{context.settings.kafka.prefix} began from a saved state, and {task.name} must be built "
            "from it: give the same file to --from-state"
        )
    if (stage := context.saved_stage(task.number)) is not None:
        task.start_from(stage)


def _newest_snapshot(
    context: Context, broker: Broker, reader: Reader, mark: Mark
) -> tuple[SnapshotPlace, State] | tuple[None, None]:
    partition, name = context.partition("state", mark.task), context.name(mark.task)
    kind = Stored.BOOK_SNAPSHOT if mark.task == context.book else Stored.ASSET_SNAPSHOT
    for place in mark.snapshots:
        try:
            batches = read_from(broker, reader, partition, place.state_offset, BRIEF)
            return place, upgrade(kind, snapshots.assemble(place, batches))
        except NewerVersion as error:
            raise InputError(f"{partition}, offset {place.state_offset}: {error}") from None
        except CorruptState as error:
            log.error(
                "%s: the snapshot at %s, offset %d is unusable (%s)",
                name,
                partition,
                place.state_offset,
                error,
            )
    if mark.snapshots:
        log.error("%s: no snapshot is usable, so its state is rebuilt from the start of the input", name)
    return None, None


def _figure_settings(context: Context) -> State:
    return context.settings.model_dump(mode="json", include=set(EngineSettings.model_fields))


def _tell_changes(task: Task, state: State) -> None:
    now = _figure_settings(task.context)
    if changed := sorted(name for name in now if now[name] != state["settings"].get(name)):
        log.warning(
            "%s: changed since its snapshot: %s. What still applies is kept", task.name, ", ".join(changed)
        )
