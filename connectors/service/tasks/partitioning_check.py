"""Finds a symbol that comes on two partitions, where each sees only some of its events."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import polars as pl

from connectors.codec.reasons import RejectReason
from connectors.service.context import ServiceContext
from engine.base.state import State
from engine.records.asset import REJECTED
from engine.records.summary import Summary
from engine.records.topic import Records

log = logging.getLogger(__name__)


class PartitioningCheck:
    """Merges the partitions' summaries, and reports any symbol that comes on more than one partition.

    It belongs to the book task, which alone sees every partition, whichever instance runs it.
    """

    def __init__(self, context: ServiceContext) -> None:
        self._context = context
        self._seen: list[set[str]] = [set() for _ in range(context.partitions)]
        self.shared: set[str] = set()

    def merge(self, summaries: Sequence[Summary], until: int) -> tuple[Summary, Records]:
        """Join the partitions' summaries, and report each symbol as it is first seen on a further one."""
        records = Records()
        arrivals = [each for number, summary in enumerate(summaries) for each in self._new(number, summary)]
        for ts, partition, symbol in sorted(arrivals):
            if others := [number for number, seen in enumerate(self._seen) if symbol in seen]:
                self.shared.add(symbol)
                records.add(REJECTED, self._report(ts, symbol, others[0], partition))
            self._seen[partition].add(symbol)
        merged = Summary.merge(summaries, until)
        if self.shared:
            marks = merged.marks.unique(["ts", "symbol"], keep="first", maintain_order=True)
            merged = replace(merged, marks=marks)
        return merged, records

    def _new(self, partition: int, summary: Summary) -> list[tuple[int, int, str]]:
        if not (summary.marks.height or summary.smiles.height):
            return []
        rows = pl.concat([frame.select("ts", "symbol") for frame in (summary.marks, summary.smiles)])
        if not (new := set(rows["symbol"].unique().to_list()) - self._seen[partition]):
            return []
        firsts = rows.filter(pl.col("symbol").is_in(new)).group_by("symbol").min()
        return [(ts, partition, symbol) for symbol, ts in firsts.iter_rows()]

    def _report(self, ts: int, symbol: str, first: int, partition: int) -> pl.DataFrame:
        detail = (
            f"it comes on partitions {first} and {partition}, so its figures rest on part of its events: "
            "key ticks by symbol and quotes by underlying, with murmur2 in every producer"
        )
        log.error("symbol %r: %s", symbol, detail)
        return REJECTED.frame(
            id=f"{REJECTED.name}|{RejectReason.TWO_PARTITIONS}|{partition}|{symbol}",
            ts=ts,
            day=int(self._context.settings.calendar_of(symbol).day_of(ts)),
            reason=RejectReason.TWO_PARTITIONS.value,
            detail=detail,
            source=self._context.partition("ticks").topic,
            partition=partition,
            symbol=symbol,
        )

    def snapshot(self) -> State:
        return {"seen": [sorted(seen) for seen in self._seen], "shared": sorted(self.shared)}

    def restore(self, state: State) -> None:
        self._seen, self.shared = [set(seen) for seen in state["seen"]], set(state["shared"])
