"""A stable sort by `ts` of more rows than fit in memory."""

from collections.abc import Iterator
from dataclasses import dataclass

import polars as pl

from connectors.files import limits
from connectors.files.spill import Kept, SpillBuffer
from engine.base.clock import LATEST, iso_instant
from engine.base.errors import InputError
from engine.market.events import in_time_order, split_at

RUN_ROWS = 1 << 18  # sorted at once
BLOCK_ROWS = 1 << 17  # read back at once
FAN_IN = 12  # runs merged at once, with a block or two of each in memory
BLOCKS_OF_ONE_RUN = 6  # given at once, since each frame has a fixed cost in the engine


@dataclass(frozen=True)
class _Block:
    """A slice of a sorted run in the spill buffer: its first time, and the function that loads it."""

    first_ts: int
    load: Kept


class ExternalSorter:
    """A merge sort of frames by `ts` that keeps its sorted runs in a spill buffer.

    Input that is already sorted stays one run, and so is written and read once.
    """

    def __init__(self, spill: SpillBuffer) -> None:
        self.count = 0
        self._spill = spill
        self._runs: list[list[_Block]] = []
        self._end_of_run = LATEST
        self._waiting: list[pl.DataFrame] = []
        self._waiting_rows = 0

    def add(self, frame: pl.DataFrame) -> None:
        if frame.height:
            self.count += frame.height
            self._waiting.append(frame)
            self._waiting_rows += frame.height
        if self._waiting_rows >= RUN_ROWS:
            self._flush()

    def _flush(self) -> None:
        if not self._waiting:
            return
        frame = in_time_order(self._waiting, self._waiting[0])
        self._waiting, self._waiting_rows = [], 0
        if frame["ts"][0] < self._end_of_run:
            self._runs.append([])
        self._runs[-1] += self._blocks(frame)
        self._end_of_run = frame["ts"][-1]

    def _blocks(self, frame: pl.DataFrame) -> list[_Block]:
        return [_Block(part["ts"][0], self._spill.keep(part)) for part in frame.iter_slices(BLOCK_ROWS)]

    def frames(self) -> Iterator[pl.DataFrame]:
        """Return all the rows in order, with no instant split between two frames. It may be called again."""
        self._flush()
        while len(self._runs) > FAN_IN:
            groups = [self._runs[at : at + FAN_IN] for at in range(0, len(self._runs), FAN_IN)]
            self._runs = [
                [block for frame in _merge(group) for block in self._blocks(frame)] for group in groups
            ]
        return _merge(self._runs)


def _merge(runs: list[list[_Block]]) -> Iterator[pl.DataFrame]:
    blocks = [block for run in runs for block in run]  # in this order, ties keep theirs
    queue = sorted(range(len(blocks)), key=lambda number: blocks[number].first_ts)
    loaded: dict[int, pl.DataFrame] = {}
    step = BLOCKS_OF_ONE_RUN if len(runs) == 1 else max(RUN_ROWS // BLOCK_ROWS, 1)
    for at in range(0, len(queue), step):
        loaded |= {number: blocks[number].load() for number in queue[at : at + step]}
        complete = blocks[queue[at + step]].first_ts - 1 if at + step < len(queue) else LATEST
        halves = {number: split_at(loaded[number], complete) for number in sorted(loaded)}
        loaded = {number: rest for number, (_, rest) in halves.items() if rest.height}
        if ready := [before for before, _ in halves.values() if before.height]:
            yield in_time_order(ready, ready[0])
        elif (
            sum(split_at(rest, complete + 1)[0].height for rest in loaded.values())
            > limits.EVENTS_AT_ONE_INSTANT
        ):
            raise InputError(
                f"more than {limits.EVENTS_AT_ONE_INSTANT:,} events are stamped {iso_instant(complete + 1)}"
            )
