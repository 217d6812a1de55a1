"""Builds a task from what the broker holds of it: a snapshot, the journal since, and the checkpoint."""

import logging
from collections.abc import Mapping
from contextlib import suppress

from connectors.kafka.interface import Broker, Reader
from connectors.kafka.read_to_end import SERVICE_READ_TIMEOUT_SECONDS, read_from
from connectors.migrations.upgrade import Stored, upgrade, versioned
from connectors.service.context import ServiceContext
from connectors.service.state import snapshots
from connectors.service.state.checkpoint import Checkpoint, SnapshotLocation
from connectors.service.state.journal import read_journal
from connectors.service.tasks.asset import AssetTask
from connectors.service.tasks.base import Task
from connectors.service.tasks.book import BookTask
from engine.base.errors import InputError
from engine.base.serialization import CorruptState, NewerVersion
from engine.base.state import State
from engine.pipeline.settings import EngineSettings

log = logging.getLogger(__name__)


def first_checkpoint(context: ServiceContext, broker: Broker, number: int) -> Checkpoint:
    """Return the checkpoint of a task that has published nothing, at the present start of its inputs."""
    inputs = context.inputs(number)
    by_partition = broker.start_offsets(inputs)
    return blank_checkpoint(context, number, tuple(by_partition[partition] for partition in inputs))


def blank_checkpoint(context: ServiceContext, number: int, starts: tuple[int, ...]) -> Checkpoint:
    """Return the checkpoint of a task that has published nothing, at the offsets `starts`."""
    fixed = {"partitions": context.partitions, "bar": context.settings.bar, "origin": context.origin}
    return Checkpoint.model_validate({"task": number, "starts": starts, "offsets": starts, **fixed})


def snapshot_of(task: Task) -> State:
    """Return a task's state as of the commit just prepared, with the settings that made it."""
    settings = _figure_settings(task.context)
    return versioned(
        {"sequence": task.last_checkpoint.sequence, "settings": settings, "task": task.snapshot()}
    )


def recover(
    context: ServiceContext,
    broker: Broker,
    reader: Reader,
    number: int,
    checkpoints: Mapping[int, Checkpoint],
) -> Task:
    """Build a task from its newest usable snapshot, or from its origin, and apply the journal since.

    The task is `recovering` until it has read on to its checkpoint.
    """
    checkpoint = checkpoints.get(number) or first_checkpoint(context, broker, number)
    location, state = _newest_snapshot(context, broker, reader, checkpoint)
    sound = checkpoint.snapshots[checkpoint.snapshots.index(location) :] if location else ()
    kind = BookTask if number == context.book else AssetTask
    task = kind(context, checkpoint.model_copy(update={"snapshots": sound}))
    if state is not None:
        _log_changed_settings(task, state)
        task.restore(state["task"])
    else:
        start_at_origin(task, checkpoints)
    after, offset = (location.sequence, location.journal_offset) if location else (0, 0)
    journal = context.partition("journal", number)
    if checkpoint.sequence and broker.start_offsets([journal])[journal] > offset:
        log.error("%s has lost entries to retention, so %s may repeat alerts", journal, task.name)
    task.apply_journal(
        read_journal(read_from(broker, reader, journal, offset, SERVICE_READ_TIMEOUT_SECONDS), after)
    )
    return task


def start_at_origin(task: Task, checkpoints: Mapping[int, Checkpoint]) -> None:
    """Start a task from the saved state, if one was given. Refuse if the stream needs one and has none."""
    context = task.context
    if not context.origin and any(checkpoint.origin for checkpoint in checkpoints.values()):
        raise InputError(
            f"{context.settings.kafka.prefix} began from a saved state, and {task.name} must be built "
            "from it: give the same file to --from-state"
        )
    if (stage := context.saved_stage(task.number)) is not None:
        task.start_from(stage)


def _newest_snapshot(
    context: ServiceContext, broker: Broker, reader: Reader, checkpoint: Checkpoint
) -> tuple[SnapshotLocation, State] | tuple[None, None]:
    partition, name = context.partition("state", checkpoint.task), context.name(checkpoint.task)
    kind = Stored.BOOK_SNAPSHOT if checkpoint.task == context.book else Stored.ASSET_SNAPSHOT
    for location in checkpoint.snapshots:
        try:
            batches = read_from(
                broker, reader, partition, location.state_offset, SERVICE_READ_TIMEOUT_SECONDS
            )
            return location, upgrade(kind, snapshots.assemble(location, batches))
        except NewerVersion as error:
            raise InputError(f"{partition}, offset {location.state_offset}: {error}") from None
        except CorruptState as error:
            log.error(
                "%s: the snapshot at %s, offset %d is unusable (%s)",
                name,
                partition,
                location.state_offset,
                error,
            )
    if checkpoint.snapshots:
        log.error("%s: no snapshot is usable, so its state is rebuilt from the start of the input", name)
    return None, None


def _figure_settings(context: ServiceContext) -> State:
    return context.settings.model_dump(mode="json", include=set(EngineSettings.model_fields))


def _log_changed_settings(task: Task, state: State) -> None:
    now, then = _figure_settings(task.context), state["settings"]
    with suppress(ValueError):  # a setting that an earlier release lacked counts as having had its default
        then = EngineSettings.model_validate(then).model_dump(mode="json")
    if changed := sorted(name for name in now if now[name] != then.get(name)):
        log.warning(
            "%s: changed since its snapshot: %s. What still applies is kept", task.name, ", ".join(changed)
        )
