"""What a live input's arrivals show: how late its events usually come, and whether it has stalled.

These steer only how far silence moves the clock, which is journalled. So no snapshot holds them.
"""

import numpy as np

from engine.base.arrays import Ints
from engine.base.clock import EARLIEST, MINUTE, SECOND

# Until a feed has shown how its delay varies, it is allowed ten times its first, up to this.
FIRST_SPREAD = 10 * SECOND
# After that, the spread is this many times the largest recent change of delay, over this many new stamps.
SPREAD_IN_CHANGES, SPREAD_MEMORY = 3, 32
SAMPLED = 256  # the last events of a batch

SHORTEST_STALL, GAPS_IN_A_STALL = 15 * SECOND, 4
GAP_HALF_LIFE = 5 * MINUTE
WATCHED_FOR = 10 * SECOND  # a burst shows no habit


class UsualDelay:
    """The time from an input's stamps to their arrival: that of its newest event, and how far it varies."""

    def __init__(self, longest_wait: int) -> None:
        self.delay: int | None = None
        self._longest_wait, self._spread, self._newest = longest_wait, 0.0, EARLIEST

    @property
    def wait(self) -> int | None:
        """How long after an instant its last events can still be expected; None before any event."""
        return (
            None if self.delay is None else max(self.delay, 0) + round(min(self._spread, self._longest_wait))
        )

    def learn(self, stamps: Ints, arrivals: Ints, newest: int, newest_arrival: int) -> None:
        """Take in a batch of events, after which the input's newest stamp is `newest`."""
        before = self.delay
        if newest > self._newest:
            self.delay = newest_arrival - newest
        if self.delay is None:
            return
        if before is None:
            before, self._spread = self.delay, max(self.delay, min(10 * self.delay, FIRST_SPREAD), 0)
        stamps, arrivals = stamps[-SAMPLED:], arrivals[-SAMPLED:]
        self._spread = min(self._spread, self._longest_wait)
        self._spread *= (1 - 1 / SPREAD_MEMORY) ** len(np.unique(stamps[stamps > self._newest]))
        changes = np.abs(arrivals - stamps - before)
        self._spread = max(
            self._spread, SPREAD_IN_CHANGES * int(changes[changes <= self._longest_wait].max(initial=0))
        )
        self._newest = newest


class StallWatch:
    """A timer that tells when an input has been silent for far longer than it usually is."""

    def __init__(self) -> None:
        self._first: int | None = None
        self._last = self._heard = 0
        self._widest_gap, self._stalled = 0.0, False

    def new_stall(self, now: int, heard: int) -> int:
        """Return the length of the silence at the one call at which it becomes a stall, and otherwise 0.

        `heard` counts the input's good events, and `now` is any steady clock.
        """
        silence = now - self._last
        if heard != self._heard:
            if self._first is None:
                self._first = now
            else:
                # A stall or a night is no habit, but a run of them soon becomes one.
                gap = max(SHORTEST_STALL / 2, 2 * self._widest_gap) if self._stalled else silence
                self._widest_gap = max(self._widest_gap * 0.5 ** (silence / GAP_HALF_LIFE), gap)
            self._last, self._heard, self._stalled = now, heard, False
        elif self._first is not None and self._last - self._first >= WATCHED_FOR and not self._stalled:
            self._stalled = silence > max(SHORTEST_STALL, GAPS_IN_A_STALL * self._widest_gap)
            return silence * self._stalled
        return 0
