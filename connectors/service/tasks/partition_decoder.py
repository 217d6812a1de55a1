"""From one input partition's messages to events for the sequencer, and to `rejected` records."""

from typing import NamedTuple

import numpy as np
import polars as pl

from connectors.codec.decode import payloads
from connectors.codec.reasons import RejectReason
from connectors.codec.rejects import REFUSED, payload_text
from connectors.config.sections.kafka import INPUTS
from connectors.kafka.interface import Batch, Partition
from connectors.service.context import ServiceContext
from engine.base.arrays import Bools, Ints
from engine.base.clock import DAY, MILLISECOND
from engine.base.state import State
from engine.market.calendars import LAST_DAY, calendar_named
from engine.market.ordering import verdicts
from engine.market.ordering.decisions import PLACE_BITS, Input
from engine.market.ordering.input_queue import Arrivals, Findings
from engine.market.ordering.trouble import InputTrouble
from engine.records.asset import REJECTED

_PLACE = (1 << PLACE_BITS) - 1
_LAST_MS = LAST_DAY * DAY // MILLISECOND  # a producer may give a message any timestamp
_WHY = {
    verdicts.BEHIND: (RejectReason.LATE, "it is further behind the clock than stream.max_delay"),
    verdicts.OVERTAKEN: (
        RejectReason.LATE,
        "its symbol already has a price that is newer by more than stream.lateness",
    ),
    verdicts.COVERED: (RejectReason.LATE, "the saved state that the service began from had passed it"),
    verdicts.FUTURE: (RejectReason.FUTURE, "it is ahead of its arrival by more than stream.max_ahead"),
    verdicts.STRAY: (
        RejectReason.FUTURE,
        "its time is far from those of the events around it, and none of them confirmed it",
    ),
    verdicts.SURPLUS: (RejectReason.TOO_MANY, "its partition already has stream.max_symbols symbols"),
}
_SKIPPED = (RejectReason.SKIPPED.value, "stream.skip sets its message aside")


class Rejects(NamedTuple):
    """The `rejected` records of some events, with each one's position."""

    positions: Ints
    records: pl.DataFrame
    alerts: tuple[tuple[int, int, str], ...] = ()  # the position, time and detail of those that set one off


class PartitionDecoder:
    """Decodes the messages of one input partition, and makes the `rejected` records of what is refused."""

    def __init__(self, context: ServiceContext, input: Input, partition: Partition) -> None:
        self._context, self._kind, self._partition = context, INPUTS[input], partition
        self._batch: Batch | None = None
        self._undecided: dict[int, str] = {}  # the payloads of undecided events, by position
        self._last_ts: int | None = None
        self._trouble = InputTrouble()

    def read(self, batch: Batch, skipped: Bools | None = None) -> tuple[Arrivals, Rejects | None]:
        """Return the events of a batch, and the rejects for whatever is skipped or cannot be decoded."""
        values = batch.values
        if skipped is not None:
            values = [b"[]" if skip else value for skip, value in zip(skipped, values, strict=True)]
        decoded = self._context.decoder.decode(self._kind, values)
        events, unreadable = decoded.events, decoded.rejects
        if skipped is not None:
            texts = {at: payload_text(batch.values[at] or b"") for at in np.flatnonzero(skipped).tolist()}
            rows = [(at, 0, *_SKIPPED, None, None, text) for at, text in texts.items()]
            unreadable = pl.concat([unreadable, pl.DataFrame(rows, REFUSED, orient="row")]).sort(
                "message", "item"
            )
        messages = events["message"].to_numpy()
        positions = batch.offsets[messages] << PLACE_BITS | events["item"].to_numpy()
        appended = np.where(batch.by_broker, batch.timestamps_ms * MILLISECOND, -1)
        arrivals, rejects = Arrivals(events.drop("message", "item"), positions, appended[messages]), None
        if unreadable.height:
            rejects = self._unreadable(batch, unreadable, arrivals)
        else:
            self._trouble.count_unreadable(positions[:0], positions[:0], events.height)
        self._batch = batch
        self._last_ts = events["ts"][-1] if events.height else self._last_ts
        return arrivals, rejects

    def _unreadable(self, batch: Batch, rejects: pl.DataFrame, good: Arrivals) -> Rejects:
        messages = rejects["message"].to_numpy()
        positions = batch.offsets[messages] << PLACE_BITS | rejects["item"].to_numpy()
        # One without a time takes that of the event before it in the log, or else the broker's.
        before = pl.concat([pl.Series("ts", [self._last_ts], pl.Int64), good.events["ts"]])
        appended = pl.Series(batch.timestamps_ms[messages].clip(0, _LAST_MS) * MILLISECOND)
        places = good.positions.searchsorted(positions)
        nearby = before.gather(places).fill_null(appended)
        records = self._records(positions, rejects.with_columns(ts=rejects["ts"].fill_null(nearby)))
        times, sound_after = nearby.to_numpy(writable=True), len(good.positions) - int(places[-1])
        alarming = self._trouble.count_unreadable(np.diff(places, prepend=0), times, sound_after).tolist()
        return Rejects(
            positions,
            records,
            tuple((int(positions[at]), int(times[at]), rejects["detail"][at]) for at in alarming),
        )

    def refused(self, refused: Findings) -> Rejects:
        """Return the rejects for events that the sequencer has refused."""
        events, positions = refused.arrivals.events, refused.arrivals.positions
        reasons, details = zip(
            *(_WHY[verdict] for verdict in refused.judgement.verdicts.tolist()), strict=True
        )
        columns = {
            "reason": [reason.value for reason in reasons],
            "detail": details,
            "symbol": events["symbol" if "symbol" in events.columns else "underlying"],
            "ts": events["ts"],
            "payload": self._payloads(positions),
        }
        return Rejects(positions, self._records(positions, pl.DataFrame(columns)))

    def withdrawn(self, offset: int, ts: int) -> pl.DataFrame:
        """Return the record for a message that was set aside after it had been read, and so has no text."""
        rejects = pl.DataFrame([(0, 0, *_SKIPPED, None, ts, None)], REFUSED, orient="row")
        return self._records(np.array([offset << PLACE_BITS | _PLACE]), rejects)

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

    def _records(self, positions: Ints, rejects: pl.DataFrame) -> pl.DataFrame:
        offsets, (topic, number) = positions >> PLACE_BITS, self._partition
        place = pl.Series(offsets).cast(pl.String) + "|" + pl.Series(positions & _PLACE).cast(pl.String)
        return REJECTED.frame(
            id=f"{REJECTED.name}|{self._kind}|{number}|" + place,
            day=calendar_named(self._context.settings.calendar).day_of(rejects["ts"].to_numpy()),
            source=topic,
            partition=number,
            offset=offsets,
            **{name: rejects[name] for name in ("ts", "reason", "detail", "symbol", "payload")},
        )

    def snapshot(self) -> State:
        held = list(self._undecided.items())
        return {"held": held, "last_ts": self._last_ts, "trouble": self._trouble.snapshot()}

    def restore(self, state: State) -> None:
        self._undecided, self._last_ts = dict(state["held"]), state["last_ts"]
        self._trouble.restore(state["trouble"])
