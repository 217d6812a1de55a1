"""From one input partition's messages to events for the sequencer, and to `rejected` records."""

import numpy as np
import polars as pl

from connectors.codec.decode import payloads
from connectors.codec.reasons import RejectReason
from connectors.config.sections.kafka import INPUTS
from connectors.kafka.interface import Batch, Partition
from connectors.service.context import ServiceContext
from engine.base.arrays import Ints
from engine.base.clock import MILLISECOND
from engine.base.state import State
from engine.market.calendars import calendar_named
from engine.market.ordering.decisions import PLACE_BITS, Input
from engine.market.ordering.input_queue import BEHIND, Arrivals, Refused
from engine.market.ordering.verdicts import FUTURE, LATE, STRAY
from engine.records.asset import REJECTED

_PLACE = (1 << PLACE_BITS) - 1
_WHY = {
    LATE: (
        RejectReason.LATE,
        "it is older than the newest event of its partition by more than stream.lateness",
    ),
    BEHIND: (RejectReason.LATE, "its partition was silent, and the clock had moved past it"),
    FUTURE: (RejectReason.FUTURE, "it is ahead of the broker's clock by more than stream.max_ahead"),
    STRAY: (RejectReason.FUTURE, "it leaps ahead of its partition, and no later event confirmed the leap"),
}

# The positions of refused events, and their records.
Rejects = tuple[Ints, pl.DataFrame]


class PartitionDecoder:
    """Decodes the messages of one input partition, and makes the `rejected` records of what is refused."""

    def __init__(self, context: ServiceContext, input: Input, partition: Partition) -> None:
        self._context, self._kind, self._partition = context, INPUTS[input], partition
        self._batch: Batch | None = None
        self._undecided: dict[int, str] = {}  # the payloads of undecided events, by position
        self._last_ts: int | None = None

    def read(self, batch: Batch) -> tuple[Arrivals, Rejects | None]:
        """Return the events of a batch, and the rejects for whatever in it could not be decoded."""
        decoded = self._context.decoder.decode(self._kind, batch.values)
        events, rejects = decoded.events, None
        messages = events["message"].to_numpy()
        positions = batch.offsets[messages] << PLACE_BITS | events["item"].to_numpy()
        arrivals = Arrivals(
            events.drop("message", "item"), positions, batch.timestamps_ms[messages] * MILLISECOND
        )
        if decoded.rejects.height:
            rejects = self._unreadable(batch, decoded.rejects, arrivals)
        self._batch = batch
        self._last_ts = events["ts"][-1] if events.height else self._last_ts
        return arrivals, rejects

    def _unreadable(self, batch: Batch, rejects: pl.DataFrame, good: Arrivals) -> Rejects:
        messages = rejects["message"].to_numpy()
        positions = batch.offsets[messages] << PLACE_BITS | rejects["item"].to_numpy()
        # One without a time takes that of the event before it in the log, or else the broker's.
        before = pl.concat([pl.Series("ts", [self._last_ts], pl.Int64), good.events["ts"]])
        appended = pl.Series(batch.timestamps_ms[messages].clip(0) * MILLISECOND)
        ts = (
            rejects["ts"].fill_null(before.gather(good.positions.searchsorted(positions))).fill_null(appended)
        )
        return self._records(positions, rejects.with_columns(ts=ts))

    def refused(self, refused: Refused) -> Rejects:
        """Return the rejects for events that the sequencer has refused."""
        events, positions = refused.arrivals.events, refused.arrivals.positions
        reasons, details = zip(*(_WHY[verdict] for verdict in refused.verdicts.tolist()), strict=True)
        columns = {
            "reason": [reason.value for reason in reasons],
            "detail": details,
            "symbol": events["symbol" if "symbol" in events.columns else "underlying"],
            "ts": events["ts"],
            "payload": self._payloads(positions),
        }
        return self._records(positions, pl.DataFrame(columns))

    def keep(self, undecided: Ints) -> None:
        """Keep the payloads of the undecided events, which may yet be refused, and let the batch go."""
        self._undecided = dict(zip(undecided.tolist(), self._payloads(undecided), strict=True))
        self._batch = None

    def _payloads(self, positions: Ints) -> list[str]:
        known = dict(self._undecided)
        if batch := self._batch:
            for offset in np.unique(positions >> PLACE_BITS).tolist():
                if offset >= batch.offsets[0]:
                    texts = payloads(batch.values[batch.offsets.searchsorted(offset)] or b"")
                    known.update({offset << PLACE_BITS | item: text for item, text in texts.items()})
        return [known[position] for position in positions.tolist()]

    def _records(self, positions: Ints, rejects: pl.DataFrame) -> Rejects:
        offsets, (topic, number) = positions >> PLACE_BITS, self._partition
        place = pl.Series(offsets).cast(pl.String) + "|" + pl.Series(positions & _PLACE).cast(pl.String)
        return positions, REJECTED.frame(
            id=f"{REJECTED.name}|{self._kind}|{number}|" + place,
            day=calendar_named(self._context.settings.calendar).day_of(rejects["ts"].to_numpy()),
            source=topic,
            partition=number,
            offset=offsets,
            **{name: rejects[name] for name in ("ts", "reason", "detail", "symbol", "payload")},
        )

    def snapshot(self) -> State:
        return {"held": list(self._undecided.items()), "last_ts": self._last_ts}

    def restore(self, state: State) -> None:
        self._undecided, self._last_ts = dict(state["held"]), state["last_ts"]
