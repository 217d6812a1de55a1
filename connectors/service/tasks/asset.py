"""One partition's asset stage, behind its ordering."""

import time
from typing import Any

import numpy as np

from connectors.kafka.interface import Batch, Partition
from connectors.service.context import Context
from connectors.service.state.checkpoint import Mark
from connectors.service.state.journal import Journal
from connectors.service.tasks.base import Parcel, Task
from connectors.service.tasks.partition_decoder import Intake, Rejects
from engine.base.clock import EARLIEST, LATEST
from engine.base.state import State
from engine.market.ordering.decisions import PLACE_BITS, REFERENCE_LOG, Flush
from engine.market.ordering.input_queue import Refused
from engine.market.ordering.sequencer import MARKET_LOGS, Sequencer
from engine.pipeline.asset.stage import AssetStage
from engine.pipeline.stage_output import Step
from engine.records.asset import REJECTED
from engine.records.summary import Summary

# An event may cost a microsecond or a refit, so a step's size adapts to keep commits and stops prompt.
STEP_SECONDS, SMALLEST_STEP, LARGEST_STEP = 0.3, 32, 1 << 20
MOST_EVENTS_BEHIND_A_FIT = 500_000


class AssetTask(Task):
    def __init__(self, context: Context, mark: Mark) -> None:
        super().__init__(context, mark)
        self.stage = AssetStage(
            context.settings, context.workers, context.history, mark.task, context.partitions
        )
        self.sequencer = Sequencer(context.limits, mark.starts)
        self.goal = mark  # an audit inherits nothing, and has the service's mark for its goal
        self.progress = mark.progress
        self.flushed = mark.flushed
        self.until = EARLIEST  # figures are complete up to here
        self._intakes = [Intake(context, log, partition) for log, partition in enumerate(self.inputs)]
        self._summaries: list[Summary] = []
        self._step_events = 2 * SMALLEST_STEP

    @property
    def offsets(self) -> dict[Partition, int]:
        return dict(zip(self.inputs, self.sequencer.offsets, strict=True))

    @property
    def recovering(self) -> bool:
        mark, sequencer = self.goal, self.sequencer
        unread = any(offset < marked for offset, marked in zip(sequencer.offsets, mark.offsets, strict=True))
        unflushed = bool(sequencer.flushes) and sequencer.flushes[0].clock <= mark.clock
        return unread or unflushed or sequencer.clock < mark.clock or self.until < mark.until

    @property
    def clock(self) -> int:
        return self.sequencer.clock

    @property
    def held(self) -> bool:
        return self.stage.held

    def take(self, batch: Batch) -> None:
        log = self.inputs.index(batch.partition)
        unread = batch.between(self.sequencer.offsets[log], LATEST)
        if unread is None:
            return
        arrivals, unreadable = self._intakes[log].read(unread)
        if log != REFERENCE_LOG or self.number == 0:  # every task reads the reference, and one answers for it
            old = arrivals.positions.searchsorted(self.inherited.offsets[log] << PLACE_BITS)
            self._tally.events[log] += len(arrivals.positions) - int(old)
            if unreadable:
                self._reject(log, unreadable)
        if log != REFERENCE_LOG and self._tally.first_arrival_ms is None and not self.recovering:
            self._tally.first_arrival_ms = max(int(unread.timestamps_ms[0]), 0) or None
        refused = self.sequencer.admit(log, arrivals, int(unread.offsets[-1]) + 1)
        self._refuse(log, [refused] if refused else [])

    def settle(self, log: int, reached: int, final: bool = False) -> None:
        self._refuse(log, self.sequencer.settle(log, reached, final))

    def _refuse(self, log: int, refusals: list[Refused]) -> None:
        intake = self._intakes[log]
        for refused in refusals:
            count = self._reject(log, intake.refused(refused))
            self._tally.events[log] = max(self._tally.events[log] - count, 0)
        intake.keep(self.sequencer.held(log))

    def _reject(self, log: int, rejects: Rejects) -> int:
        positions, records = rejects
        unread = positions >= self.inherited.offsets[log] << PLACE_BITS
        untold = records.filter(unread | np.isin(positions, self.inherited.held[log]))
        self._add(REJECTED, untold)
        return untold.height

    def pass_to(self, partition: Partition, offset: int) -> None:
        log = self.inputs.index(partition)
        self.sequencer.offsets[log] = max(self.sequencer.offsets[log], offset)

    def has_enough(self, partition: Partition, events: int) -> bool:
        log = self.inputs.index(partition)
        if not self.recovering:
            return self.must_commit or self.sequencer.backlog(log) > events
        # What lay waiting past the mark's clock must be read again whole, or the mark is never reached.
        reached = self.sequencer.offsets[log] >= self.goal.offsets[log]
        return reached or self.sequencer.backlog(log, self.goal.clock) > events

    def retraceable(self) -> int:
        """How far the clock can be taken on its way to the goal."""
        mark, sequencer = self.goal, self.sequencer
        unread = [log for log in MARKET_LOGS if sequencer.offsets[log] < mark.offsets[log]]
        return min([mark.clock, *(sequencer.bound(log) for log in unread)])

    def advance(self, until: int, idle: bool = False, wait: bool = False) -> bool:
        """Take one step towards `until`, and say whether another could follow at once.

        `idle` says that it is silence that moves the clock, which the journal is told.
        """
        sequencer, stage = self.sequencer, self.stage
        before, began = sequencer.clock, time.perf_counter()
        crowded = stage.held and stage.backlog > MOST_EVENTS_BEHIND_A_FIT
        events = sequencer.release(before if crowded else until, self._step_events)
        if sequencer.clock > before or stage.held:
            self._collect(stage.process(events, sequencer.clock, wait))
        if idle and sequencer.clock > before:
            sequencer.decisions.append(sequencer.cut())
            self._tally.idle_advances += 1
        if sequencer.flushes and sequencer.flushes[0].clock <= sequencer.clock:
            self._finish(sequencer.flushes.popleft().last_ts)
        if sequencer.clock > before:
            self._account(len(events), time.perf_counter() - began)
        return before < sequencer.clock < until

    def _account(self, events: int, seconds: float) -> None:
        self.work_seconds += seconds
        if seconds > STEP_SECONDS:
            self._step_events = max(min(self._step_events, events) // 2, SMALLEST_STEP)
        elif events >= self._step_events:
            self._step_events = min(self._step_events * 2, LARGEST_STEP)

    def flush(self, last_ts: int) -> None:
        """The input has ended, and the clock has come to its last event: close the open bars."""
        self.sequencer.decisions.append(Flush(self.sequencer.clock, last_ts))
        self._finish(last_ts)
        self.sequencer.decisions.append(self.sequencer.cut())

    def _finish(self, last_ts: int) -> None:
        self._collect(self.stage.finish(last_ts))
        self.sequencer.clock = self.stage.clock
        self.flushed = max(self.flushed, last_ts)

    def _collect(self, step: Step) -> None:
        self._publish(step.records)
        summary = step.summary
        if summary.until > self.inherited.until:
            self._summaries.append(
                summary if self.until >= self.inherited.until else summary.split(self.inherited.until)[1]
            )
        self.until = summary.until

    def _standing(self) -> dict[str, Any]:
        sequencer = self.sequencer
        return {
            "offsets": tuple(sequencer.offsets),
            "held": tuple(tuple(sequencer.held(log).tolist()) for log in range(len(self.inputs))),
            "clock": sequencer.clock,
            "until": self.until,
            "flushed": self.flushed,
            "progress": self.progress._replace(newest=sequencer.newest),
        }

    def seal(self) -> Parcel:
        moved = self.until > self.sealed.until
        parcel = super().seal()
        parcel.decisions, self.sequencer.decisions = self.sequencer.decisions, []
        parts, self._summaries = [part for part in self._summaries if not part.is_empty()], []
        parcel.summary = Summary.merge(parts, self.until) if moved else None
        return parcel

    def snapshot(self) -> State:
        return {
            "stage": self.stage.snapshot(),
            "sequencer": self.sequencer.snapshot(),
            "intakes": [intake.snapshot() for intake in self._intakes],
        }

    def restore(self, state: State) -> None:
        self.sequencer.restore(state["sequencer"])
        for intake, saved in zip(self._intakes, state["intakes"], strict=True):
            intake.restore(saved)
        self.start_from(state["stage"])

    def start_from(self, stage: State) -> None:
        self.stage.restore(stage)
        self.until = self.sequencer.clock = self.stage.clock

    def recall(self, journal: Journal) -> None:
        super().recall(journal)
        self.sequencer.recall([*journal.decisions, self.inherited.cut()])
        if self.inherited.clock > EARLIEST:  # the mark will be overwritten, and it may make events late
            self.sequencer.decisions.append(self.inherited.cut())
        for log in MARKET_LOGS:
            self._refuse(log, self.sequencer.reconsider(log))
        if journal.published:
            self.stage.recall(journal.published)
