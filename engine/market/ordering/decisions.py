"""The decisions that depend on the wall clock. They are journalled, and replayed from the journal.

An event's position is its message's offset and its place in that message, in one integer.
"""

from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from engine.base.arrays import Ints
from engine.base.clock import EARLIEST

PLACE_BITS = 20  # a message holds fewer events than this allows


class Input(IntEnum):
    """One of the three inputs of an asset task. Its number is its place in offsets and in the journal."""

    TICKS = 0
    QUOTES = 1
    REFERENCE = 2


class ClockAdvance(NamedTuple):
    """The clock stood at `clock` while the events from `positions` on, by log, were still to come.

    Such a tick or quote at or before `clock` is late; such a reference record applies just after it.
    """

    positions: tuple[int, ...]
    clock: int


class JumpDecision(NamedTuple):
    """A jump that was decided by silence or the end of the log, since no events came to decide it."""

    input: Input
    position: int
    accepted: bool


class Flush(NamedTuple):
    """With the clock at `clock`, the input ended and the bar that holds `last_ts` was closed."""

    clock: int
    last_ts: int


OrderingDecision = ClockAdvance | JumpDecision | Flush

# The journal keeps these tags for ever, with each decision's fields by position.
_BY_TAG: dict[str, type] = {"Cut": ClockAdvance, "Ruling": JumpDecision, "Flush": Flush}
_TAGS = {kind: tag for tag, kind in _BY_TAG.items()}


def as_fields(decision: OrderingDecision) -> list[object]:
    return [_TAGS[type(decision)], *decision]


def from_fields(tag: str, *fields: object) -> OrderingDecision:
    return _BY_TAG[tag](*(tuple(each) if isinstance(each, list) else each for each in fields))


class LateThresholds:
    """For each position in one log, the latest clock that a known cut puts before it."""

    def __init__(self, input: Input = Input.TICKS, advances: Iterable[ClockAdvance] = ()) -> None:
        steps = np.array(
            [(0, EARLIEST), *sorted((advance.positions[input], advance.clock) for advance in advances)],
            np.int64,
        )
        self._positions = steps[:, 0].copy()
        self._clocks = np.maximum.accumulate(steps[:, 1])

    def at(self, positions: Ints | int) -> Ints:
        return self._clocks[self._positions.searchsorted(positions, "right") - 1]
