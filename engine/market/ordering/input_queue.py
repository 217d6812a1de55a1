"""One partition of ticks or of quotes: its watermark, its undecided jump and the events that wait."""

from typing import NamedTuple

import numpy as np
import polars as pl

from engine.base.arrays import Array, Ints
from engine.base.clock import DAY, EARLIEST, LATEST, MINUTE
from engine.base.state import State
from engine.market.ordering.decisions import LateThresholds
from engine.market.ordering.event_buffer import EventBuffer
from engine.market.ordering.verdicts import (
    APPENDED,
    HELD,
    NEWEST,
    ON_TIME,
    STRAY,
    WIDEST_GAP,
    OrderingLimits,
    Verdicts,
    judge,
)

BEHIND = STRAY + 1  # one more verdict: on time in its own input, but the clock had gone on without it

# A jump that nothing confirms is believed if gaps like it are usual in its input. A weekend is under
# five nights. At the end of the input nothing is left to turn late, so only the absurd is refused.
USUAL_GAP, GAP_GROWTH, LONGEST_GAP = 15 * MINUTE, 5, 180 * DAY


class Arrivals(NamedTuple):
    """Events in the order of their input, each with its position and the broker's time for it.

    Snapshots store its fields by position.
    """

    events: pl.DataFrame
    positions: Ints
    appended: Ints  # negative where the broker gave none

    def only(self, chosen: Array) -> "Arrivals":
        """Return the events at which the mask `chosen` is true."""
        rows = np.flatnonzero(chosen)
        return Arrivals(self.events[rows], self.positions[rows], self.appended[rows])

    def then(self, later: "Arrivals") -> "Arrivals":
        """Return these events followed by `later`."""
        if not len(self.positions):
            return later
        events = pl.concat([self.events, later.events], rechunk=True)
        return Arrivals(events, np.r_[self.positions, later.positions], np.r_[self.appended, later.appended])


class Refused(NamedTuple):
    """Events that the ordering has refused, each with the verdict that says why."""

    arrivals: Arrivals
    verdicts: Verdicts


class InputQueue:
    """The queue of one market input: it judges each event's time, and keeps accepted events until due."""

    def __init__(self, empty: pl.DataFrame, limits: OrderingLimits) -> None:
        self.nothing = Arrivals(empty, np.empty(0, np.int64), np.empty(0, np.int64))
        self.undecided = self.nothing  # a jump, and the few events since that have yet to decide it
        self.waiting = EventBuffer(empty)
        self.heard = 0  # counts the events that were not bad in themselves
        self.late_thresholds = LateThresholds()
        self.jump_decisions: dict[int, bool] = {}
        self._limits = limits
        self._state = np.array([EARLIEST, LATEST, 0], np.int64)

    @property
    def newest(self) -> int:
        return int(self._state[NEWEST])

    @property
    def appended(self) -> int:
        """The broker's time for the newest event."""
        return int(self._state[APPENDED])

    @property
    def watermark(self) -> int:
        """The time at or before which no further event can be on time."""
        return max(self.newest - self._limits.lateness - 1, EARLIEST)

    def admit(self, arrivals: Arrivals, clock: int) -> Refused | None:
        """Judge the input's next events, queue the accepted ones, and return any that are refused.

        `clock` is how far events have been released.
        """
        known = len(self.undecided.positions)
        arrivals = self.undecided.then(arrivals)
        ts = arrivals.events["ts"].to_numpy(writable=True)
        verdicts = self._decided(arrivals.positions)
        judge(ts, arrivals.appended, verdicts, self._state, self._limits)
        self.heard += int(np.count_nonzero(verdicts[known:] <= HELD))
        if len(ts) and ts.min() <= max(clock, self.late_thresholds.at(arrivals.positions[-1])):
            behind = ts <= np.maximum(self.late_thresholds.at(arrivals.positions), clock)
            verdicts[behind & (verdicts == ON_TIME)] = BEHIND
        if not len(ts) or verdicts.max() == ON_TIME:
            self.undecided = self.nothing
            self.waiting.add(arrivals.events)
            return None
        self.undecided = arrivals.only(verdicts == HELD)
        self.waiting.add(arrivals.events.filter(verdicts == ON_TIME))
        bad = verdicts > HELD
        return Refused(arrivals.only(bad), verdicts[bad]) if bad.any() else None

    def _decided(self, positions: Ints) -> Verdicts:
        verdicts = np.zeros(len(positions), np.int8)
        if self.jump_decisions and len(positions):
            for position in [known for known in self.jump_decisions if known <= positions[-1]]:
                verdicts[positions == position] = ON_TIME if self.jump_decisions[position] else STRAY
                if position < positions[0]:
                    del self.jump_decisions[position]
        return verdicts

    def opinion(self, reached: int, final: bool) -> bool | None:
        """Whether to believe the undecided jump now that the input is silent; None to leave it undecided.

        `reached` is an event time that some partition is known to have come to. `final` says that the input
        has ended.
        """
        ts = self.undecided.events["ts"].to_numpy()
        jump, appended = int(ts[0]), int(self.undecided.appended[0])
        slack = self._limits.max_jump + self._limits.lateness
        ahead = int(np.count_nonzero(ts[1:] >= jump - slack))
        behind = len(ts) - 1 - ahead
        usual = min(max(USUAL_GAP, GAP_GROWTH * int(self._state[WIDEST_GAP])), LONGEST_GAP)
        in_the_future = 0 <= appended < jump - USUAL_GAP
        ordinary = jump - self.newest <= usual and not in_the_future
        if jump <= reached or ahead > behind or ordinary:
            return True
        if behind:
            return False
        from_a_bar_file = (
            "bar_close" in self.undecided.events.columns and self.undecided.events["bar_close"][0]
        )
        if self.newest == EARLIEST or from_a_bar_file:
            return True
        return jump - self.newest <= LONGEST_GAP if final else None

    def snapshot(self) -> State:
        return {"state": self._state.copy(), "held": list(self.undecided), "waiting": self.waiting.frame()}

    def restore(self, state: State) -> None:
        self._state = state["state"].copy()
        self.undecided = Arrivals(*state["held"])
        self.waiting.add(state["waiting"])
