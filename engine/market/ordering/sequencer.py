"""Joins one partition's ticks, quotes and reference records, and releases them in event-time order."""

from collections import deque
from collections.abc import Sequence

import numpy as np
import polars as pl

from engine.base.arrays import Ints
from engine.base.clock import EARLIEST, LATEST
from engine.base.state import State
from engine.market.events import NO_QUOTES, NO_REFERENCE, NO_TICKS, Events
from engine.market.ordering.decisions import (
    PLACE_BITS,
    ClockAdvance,
    Flush,
    Input,
    JumpDecision,
    LateThresholds,
    OrderingDecision,
    as_fields,
    from_fields,
)
from engine.market.ordering.event_buffer import EventBuffer
from engine.market.ordering.input_queue import BEHIND, Arrivals, InputQueue, Refused
from engine.market.ordering.verdicts import OrderingLimits

MARKET_INPUTS = (Input.TICKS, Input.QUOTES)


class Sequencer:
    """Merges one partition's three inputs, and releases their events in event-time order.

    How far and how often events are released changes nothing, unless it makes a later event late. Each such
    case adds to `decisions`; a sequencer that is told them in `recall` does the same again. The reference
    input has no watermark: the caller reads it to its end before each release.
    """

    def __init__(self, limits: OrderingLimits, offsets: Sequence[int] = (0, 0, 0)) -> None:
        self.queues = (InputQueue(NO_TICKS, limits), InputQueue(NO_QUOTES, limits))
        self.offsets = list(offsets)  # by input, of the next message
        self.clock = EARLIEST
        self.decisions: list[OrderingDecision] = []
        self.flushes: deque[Flush] = deque()  # recalled, and not yet reached
        self._reference = EventBuffer(NO_REFERENCE)
        self._reference_thresholds = LateThresholds()
        self._recalled: list[OrderingDecision] = []

    def recall(self, decisions: Sequence[OrderingDecision]) -> None:
        """Take in journalled decisions, so that the same input is ordered in the same way again.

        After a `restore`, also `reconsider` each market input, whose undecided jump may since have been
        decided.
        """
        self._recalled = decisions = [*self._recalled, *decisions]
        advances = [decision for decision in decisions if isinstance(decision, ClockAdvance)]
        self._reference_thresholds = LateThresholds(Input.REFERENCE, advances)
        for input, queue in zip(MARKET_INPUTS, self.queues, strict=True):
            queue.late_thresholds = LateThresholds(input, advances)
            queue.jump_decisions = {
                d.position: d.accepted for d in decisions if isinstance(d, JumpDecision) and d.input == input
            }
        self.flushes = deque(sorted({d for d in decisions if isinstance(d, Flush) and d.clock >= self.clock}))

    @property
    def newest(self) -> int:
        return max(queue.newest for queue in self.queues)

    def clock_advance(self) -> ClockAdvance:
        """Return the present clock, with the position from which each input is undecided or unread."""
        return ClockAdvance(tuple(self._frontier(input) for input in Input), self.clock)

    def undecided(self, input: Input) -> Ints:
        """Return the positions of the events that have been read but not decided."""
        return np.empty(0, np.int64) if input == Input.REFERENCE else self.queues[input].undecided.positions

    def _frontier(self, input: Input) -> int:
        undecided = self.undecided(input)
        return int(undecided[0]) if len(undecided) else self.offsets[input] << PLACE_BITS

    def bound(self, input: Input) -> int:
        """Return the time at or before which no further event of this input can be accepted."""
        queue = self.queues[input]
        return max(queue.watermark, int(queue.late_thresholds.at(self._frontier(input))))

    def admit(self, input: Input, arrivals: Arrivals, next_offset: int) -> Refused | None:
        """Take in an input's next events, read up to `next_offset`, and return any that are refused."""
        before = self.clock_advance()
        self.offsets[input] = next_offset
        if input == Input.REFERENCE:
            self._admit_reference(arrivals, before)
            return None
        refused = self.queues[input].admit(arrivals, self.clock)
        if refused is not None:
            behind = refused.arrivals.only(refused.verdicts == BEHIND)
            if np.any(
                behind.events["ts"].to_numpy() > self.queues[input].late_thresholds.at(behind.positions)
            ):
                self.decisions.append(before)
        return refused

    def _admit_reference(self, arrivals: Arrivals, before: ClockAdvance) -> None:
        recalled = np.maximum(
            arrivals.events["ts"].to_numpy(), self._reference_thresholds.at(arrivals.positions) + 1
        )
        if np.any(recalled <= self.clock):
            self.decisions.append(before)
        applied = arrivals.events.with_columns(ts=np.maximum(recalled, self.clock + 1))
        self._reference.add(applied)

    def reconsider(self, input: Input) -> list[Refused]:
        """Apply the known jump decisions to an input's undecided events, and return any that are refused."""
        refused = self.admit(input, self.queues[input].nothing, self.offsets[input])
        return [refused] if refused else []

    def settle(self, input: Input, reached: int, final: bool = False) -> list[Refused]:
        """Decide what can be decided of a silent or ended input's jumps, and return the refused events."""
        queue, refusals = self.queues[input], []
        while len(queue.undecided.positions):
            position = int(queue.undecided.positions[0])
            if position not in queue.jump_decisions:
                accepted = queue.opinion(reached, final)
                if accepted is None:
                    break
                self.decisions.append(JumpDecision(input, position, accepted))
                queue.jump_decisions[position] = accepted
            refusals += self.reconsider(input)
        return refusals

    def backlog(self, input: Input, until: int = LATEST) -> int:
        """Return how many of an input's events, up to `until`, wait for something other than that input."""
        return sum(len(run) for run in self.queues[input].waiting.due(min(self.bound(input), until)))

    def release(self, until: int, limit: int) -> Events:
        """Move the clock towards `until`, and return the events that it passes.

        It moves by about `limit` events at most, and not past a recalled flush.
        """
        until = min(until, self.flushes[0].clock if self.flushes else LATEST)
        if until <= self.clock:
            return Events()
        due = [run[: limit + 1] for queue in self.queues for run in queue.waiting.due(until)]
        if sum(len(run) for run in due) > limit:
            until = int(np.partition(np.concatenate(due), limit - 1)[limit - 1])
        reference = self._reference.take(until)
        if reference.height:
            # A flush may have taken the clock past a record that was dated ahead.
            applied = reference.with_columns(pl.col("ts").clip(self.clock + 1))
            reference = applied.sort("ts", "effective", maintain_order=True)
        self.clock = until
        return Events(
            self.queues[Input.TICKS].waiting.take(until),
            self.queues[Input.QUOTES].waiting.take(until),
            reference,
        )

    def snapshot(self) -> State:
        return {
            "lanes": [queue.snapshot() for queue in self.queues],
            "offsets": list(self.offsets),
            "clock": self.clock,
            "reference": self._reference.frame(),
            # Without transactions, the journal may run ahead of a snapshot, and is not read from before it.
            "ahead": [as_fields(decision) for decision in self._recalled if self._is_ahead(decision)],
        }

    def _is_ahead(self, decision: OrderingDecision) -> bool:
        if isinstance(decision, JumpDecision):
            return decision.position >= self._frontier(decision.input)
        return decision in self.flushes if isinstance(decision, Flush) else decision.clock > self.clock

    def restore(self, state: State) -> None:
        for queue, saved in zip(self.queues, state["lanes"], strict=True):
            queue.restore(saved)
        self.offsets, self.clock = list(state["offsets"]), state["clock"]
        self._reference.add(state["reference"])
        self._recalled = [from_fields(*fields) for fields in state["ahead"]]
