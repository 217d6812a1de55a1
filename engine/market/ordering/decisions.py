"""The decisions that depend on the wall clock. They are journalled, and replayed from the journal.

An event's position is its message's offset and its place in that message, in one integer.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from engine.base.arrays import Ints
from engine.base.clock import EARLIEST

PLACE_BITS = 20  # a message holds fewer events than this allows
TICK_LOG, QUOTE_LOG, REFERENCE_LOG = range(3)


class Cut(NamedTuple):
    """The clock stood at `clock` while the events from `positions` on, by log, were still to come.

    Such a tick or quote at or before `clock` is late; such a reference record applies just after it.
    """

    positions: tuple[int, ...]
    clock: int


class Ruling(NamedTuple):
    """A jump that was decided by silence or the end of the log, since no events came to decide it."""

    log: int
    position: int
    accepted: bool


class Flush(NamedTuple):
    """With the clock at `clock`, the input ended and the bar that holds `last_ts` was closed."""

    clock: int
    last_ts: int


Decision = Cut | Ruling | Flush

# The journal keeps these tags for ever, with each decision's fields by position.
_BY_TAG: dict[str, type] = {"Cut": Cut, "Ruling": Ruling, "Flush": Flush}
_TAGS = {kind: tag for tag, kind in _BY_TAG.items()}


def as_fields(decision: Decision) -> list[object]:
    return [_TAGS[type(decision)], *decision]


def from_fields(tag: str, *fields: object) -> Decision:
    return _BY_TAG[tag](*(tuple(each) if isinstance(each, list) else each for each in fields))


class Floors:
    """For each position in one log, the latest clock that a known cut puts before it."""

    def __init__(self, log: int = 0, cuts: Iterable[Cut] = ()) -> None:
        steps = np.array([(0, EARLIEST), *sorted((cut.positions[log], cut.clock) for cut in cuts)], np.int64)
        self._positions = steps[:, 0].copy()
        self._clocks = np.maximum.accumulate(steps[:, 1])

    def at(self, positions: Ints | int) -> Ints:
        return self._clocks[self._positions.searchsorted(positions, "right") - 1]
