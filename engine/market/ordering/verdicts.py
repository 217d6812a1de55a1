"""Whether a timestamp is on time, judged by its own input alone, so that batching cannot matter."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from engine.base.arrays import Ints
from engine.base.clock import EARLIEST
from engine.base.jit import kernel

OPEN, ON_TIME, HELD, LATE, FUTURE, STRAY = range(6)
# The places in an input's state: its newest event's time, the broker's time for it, and its widest gap.
NEWEST, APPENDED, WIDEST_GAP = range(3)
VOTES = 3  # events that decide a jump; a faulty clock often stamps two in a row

Verdicts = NDArray[np.int8]


class OrderingLimits(NamedTuple):
    """The three `stream` settings that judge a timestamp, in nanoseconds."""

    lateness: int
    max_jump: int
    max_ahead: int


@kernel
def judge(ts: Ints, appended: Ints, verdicts: Verdicts, state: Ints, limits: OrderingLimits) -> None:
    """Give each OPEN event a verdict, and move `state` on. A jump may come already ON_TIME or STRAY.

    From an undecided jump on, events are HELD, but for those that are bad however it is decided.
    """
    for i in range(len(ts)):
        if appended[i] >= 0 and ts[i] - appended[i] > limits.max_ahead:
            verdicts[i] = FUTURE
    holding = False
    for i in range(len(ts)):
        if verdicts[i] > ON_TIME:
            continue
        gap = ts[i] - state[NEWEST]
        # A feed that pauses for a night may leap by a night.
        pause = max(appended[i] - state[APPENDED], 0)
        if gap < -limits.lateness:
            verdicts[i] = LATE
        elif holding:
            verdicts[i] = HELD
        elif verdicts[i] == OPEN and gap > limits.max_jump + limits.lateness + pause:
            verdicts[i] = _vote(ts, verdicts, i, state[NEWEST], limits)
            holding = verdicts[i] == HELD
        else:
            verdicts[i] = ON_TIME
        if verdicts[i] == ON_TIME and gap > 0:
            if state[NEWEST] != EARLIEST:
                state[WIDEST_GAP] = max(state[WIDEST_GAP], gap)
            state[NEWEST], state[APPENDED] = ts[i], appended[i]


@kernel
def _vote(ts: Ints, verdicts: Verdicts, jump: int, newest: int, limits: OrderingLimits) -> int:
    ahead = behind = 0
    for i in range(jump + 1, len(ts)):
        if verdicts[i] == FUTURE or ts[i] < newest - limits.lateness:
            continue
        if ts[i] >= ts[jump] - limits.max_jump - limits.lateness:
            ahead += 1
        else:
            behind += 1
        if max(ahead, behind) == VOTES:
            return ON_TIME if ahead == VOTES else STRAY
    return HELD
