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
    QUOTE_LOG,
    REFERENCE_LOG,
    TICK_LOG,
    Cut,
    Decision,
    Floors,
    Flush,
    Ruling,
    as_fields,
    from_fields,
)
from engine.market.ordering.event_buffer import Waiting
from engine.market.ordering.input_queue import BEHIND, Arrivals, Lane, Refused
from engine.market.ordering.verdicts import Limits

MARKET_LOGS = (TICK_LOG, QUOTE_LOG)


class Sequencer:
    """How far and how often events are released changes nothing, unless it makes a later event late.

    Each such case adds to `decisions`; a sequencer that is told them in `recall` does the same again.
    The reference log has no watermark: the caller reads it to its end before each release.
    """

    def __init__(self, limits: Limits, offsets: Sequence[int] = (0, 0, 0)) -> None:
        self.lanes = (Lane(NO_TICKS, limits), Lane(NO_QUOTES, limits))
        self.offsets = list(offsets)  # by log, of the next message
        self.clock = EARLIEST
        self.decisions: list[Decision] = []
        self.flushes: deque[Flush] = deque()  # recalled, and not yet reached
        self._reference = Waiting(NO_REFERENCE)
        self._reference_floors = Floors()
        self._recalled: list[Decision] = []

    def recall(self, decisions: Sequence[Decision]) -> None:
        """After a `restore`, also `reconsider` each log, which may hold a jump that was since ruled on."""
        self._recalled = decisions = [*self._recalled, *decisions]
        cuts = [decision for decision in decisions if isinstance(decision, Cut)]
        self._reference_floors = Floors(REFERENCE_LOG, cuts)
        for log, lane in enumerate(self.lanes):
            lane.floors = Floors(log, cuts)
            lane.rulings = {
                d.position: d.accepted for d in decisions if isinstance(d, Ruling) and d.log == log
            }
        self.flushes = deque(sorted({d for d in decisions if isinstance(d, Flush) and d.clock >= self.clock}))

    @property
    def newest(self) -> int:
        return max(lane.newest for lane in self.lanes)

    def cut(self) -> Cut:
        return Cut(tuple(self._frontier(log) for log in (*MARKET_LOGS, REFERENCE_LOG)), self.clock)

    def held(self, log: int) -> Ints:
        """The positions of the events that have been read but not decided."""
        return np.empty(0, np.int64) if log == REFERENCE_LOG else self.lanes[log].held.positions

    def _frontier(self, log: int) -> int:
        held = self.held(log)
        return int(held[0]) if len(held) else self.offsets[log] << PLACE_BITS

    def bound(self, log: int) -> int:
        """No event that this log has yet to give can be accepted at or before this."""
        lane = self.lanes[log]
        return max(lane.watermark, int(lane.floors.at(self._frontier(log))))

    def admit(self, log: int, arrivals: Arrivals, next_offset: int) -> Refused | None:
        before = self.cut()
        self.offsets[log] = next_offset
        if log == REFERENCE_LOG:
            self._admit_reference(arrivals, before)
            return None
        refused = self.lanes[log].admit(arrivals, self.clock)
        if refused is not None:
            behind = refused.arrivals.only(refused.verdicts == BEHIND)
            if np.any(behind.events["ts"].to_numpy() > self.lanes[log].floors.at(behind.positions)):
                self.decisions.append(before)
        return refused

    def _admit_reference(self, arrivals: Arrivals, before: Cut) -> None:
        recalled = np.maximum(
            arrivals.events["ts"].to_numpy(), self._reference_floors.at(arrivals.positions) + 1
        )
        if np.any(recalled <= self.clock):
            self.decisions.append(before)
        applied = arrivals.events.with_columns(ts=np.maximum(recalled, self.clock + 1))
        self._reference.add(applied)

    def reconsider(self, log: int) -> list[Refused]:
        """Apply the rulings on what a log holds."""
        refused = self.admit(log, self.lanes[log].nothing, self.offsets[log])
        return [refused] if refused else []

    def settle(self, log: int, reached: int, final: bool = False) -> list[Refused]:
        """Decide what a log that is silent or has ended still holds, as far as can be."""
        lane, refusals = self.lanes[log], []
        while len(lane.held.positions):
            position = int(lane.held.positions[0])
            if position not in lane.rulings:
                accepted = lane.opinion(reached, final)
                if accepted is None:
                    break
                self.decisions.append(Ruling(log, position, accepted))
                lane.rulings[position] = accepted
            refusals += self.reconsider(log)
        return refusals

    def backlog(self, log: int, until: int = LATEST) -> int:
        """How many of a log's events, up to `until`, wait for something other than the log itself."""
        return sum(len(run) for run in self.lanes[log].waiting.due(min(self.bound(log), until)))

    def release(self, until: int, limit: int) -> Events:
        """Move the clock towards `until`, by about `limit` events and not past a recalled flush."""
        until = min(until, self.flushes[0].clock if self.flushes else LATEST)
        if until <= self.clock:
            return Events()
        due = [run[: limit + 1] for lane in self.lanes for run in lane.waiting.due(until)]
        if sum(len(run) for run in due) > limit:
            until = int(np.partition(np.concatenate(due), limit - 1)[limit - 1])
        reference = self._reference.take(until)
        if reference.height:
            # A flush may have taken the clock past a record that was dated ahead.
            applied = reference.with_columns(pl.col("ts").clip(self.clock + 1))
            reference = applied.sort("ts", "effective", maintain_order=True)
        self.clock = until
        return Events(
            self.lanes[TICK_LOG].waiting.take(until), self.lanes[QUOTE_LOG].waiting.take(until), reference
        )

    def snapshot(self) -> State:
        return {
            "lanes": [lane.snapshot() for lane in self.lanes],
            "offsets": list(self.offsets),
            "clock": self.clock,
            "reference": self._reference.frame(),
            # Without transactions, the journal may run ahead of a snapshot, and is not read from before it.
            "ahead": [as_fields(decision) for decision in self._recalled if self._is_ahead(decision)],
        }

    def _is_ahead(self, decision: Decision) -> bool:
        if isinstance(decision, Ruling):
            return decision.position >= self._frontier(decision.log)
        return decision in self.flushes if isinstance(decision, Flush) else decision.clock > self.clock

    def restore(self, state: State) -> None:
        for lane, saved in zip(self.lanes, state["lanes"], strict=True):
            lane.restore(saved)
        self.offsets, self.clock = list(state["offsets"]), state["clock"]
        self._reference.add(state["reference"])
        self._recalled = [from_fields(*fields) for fields in state["ahead"]]
