"""The two sources of `riskfeed replay`, and the state that it starts from and leaves."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from connectors.cli.common import progress
from connectors.codec.faults import Rows
from connectors.codec.instants import Locale, read_instants
from connectors.files.inputs import open_inputs
from connectors.files.replay import replay
from connectors.service.saved_state import read_state_file, unpack_state_file, write_state_file
from connectors.settings import Settings
from engine.base.clock import DAY, EARLIEST
from engine.base.errors import InputError
from engine.base.jobs import Workers
from engine.market.history import History
from engine.pipeline.engine import Engine
from engine.records.topic import Records

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Replay:
    settings: Settings
    workers: Workers
    history: History
    from_state: Path | None

    def files(self, paths: Sequence[Path], save_state: Path | None) -> Iterator[Records]:
        if save_state and (save_state.is_dir() or not save_state.parent.is_dir()):
            raise InputError(f"--save-state {save_state}: name a file in a folder that exists")
        state = unpack_state_file(read_state_file(self.from_state)) if self.from_state else None
        with ExitStack() as stack:
            with progress("Reading events") as update:
                after = state["assets"][0]["clock"] if state else EARLIEST
                inputs = stack.enter_context(
                    open_inputs(paths, self.settings, after=after, on_progress=update)
                )
            # The service can go on only from a state with its own number of partitions.
            partitions = (
                len(state["assets"]) if state else self.settings.kafka.partitions if save_state else 1
            )
            engine = Engine(inputs.settings, self.workers, self.history, partitions)
            if state:
                engine.restore(state)
            with progress("Replaying") as update:
                yield from replay(inputs, engine, update)
        if left_out := engine.quotes_left_out.most_common():
            counts = ", ".join(f"{count:,} {reason}" for reason, count in left_out)
            log.info("Option quotes left out of the fits: %s", counts)
        if save_state:
            write_state_file(save_state, engine.snapshot())

    def topics(self, since: str | None, until: str | None) -> Iterator[Records]:
        from connectors.service.audit import replay_from_kafka

        start, end = self._instant("--since", since, 0), self._instant("--until", until, DAY)
        if start is not None and end is not None and start > end:
            raise InputError("--since is later than --until")
        state = read_state_file(self.from_state) if self.from_state else None
        with progress("Replaying") as update:
            yield from replay_from_kafka(self.settings, self.workers, self.history, start, end, state, update)

    def _instant(self, flag: str, text: str | None, into_day: int) -> int | None:
        """A date alone takes in the whole of that day, in UTC."""
        if text is None:
            return None
        rows = Rows(pl.DataFrame({flag: [text]}), {})
        times = read_instants(
            rows, flag, pl.Series([""]), Locale(self.settings, self.settings.input.timezone)
        )
        if rows.bad.any():
            raise InputError(rows.faults()["detail"][0])
        return int(times.ns[0]) + into_day * bool(times.dated[0])
