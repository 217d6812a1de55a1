"""Fits as `parameters` reference records. A parameter file is those records, one to a line."""

import json
import logging
import time
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

import polars as pl

from connectors.app.fit.samples import Sample
from connectors.config.sections.kafka import INPUTS, KafkaSettings
from connectors.files.staging import write_whole
from engine.base.clock import iso_instant
from engine.estimation.result import Fit
from engine.market.events import NO_REFERENCE, Events

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class ParameterRecord:
    """One symbol's fit as a `parameters` reference record, with the time from which it may be used."""

    ts: int
    symbol: str
    fit: Fit


def record_of(sample: Sample, fit: Fit) -> ParameterRecord:
    """Return the fit as a record, stamped with the last return's time but never later than now.

    No replay can then use the fit earlier, and a live service uses it at once.
    """
    now = time.time_ns()
    return ParameterRecord(now if sample.ts is None else min(int(sample.ts[-1]), now), sample.symbol, fit)


def write(path: Path, records: list[ParameterRecord]) -> None:
    """Write the records as a parameter file, which replaces `path` only once it is complete."""
    lines = [
        json.dumps(
            {
                "ts": iso_instant(each.ts),
                "type": "parameters",
                "symbol": each.symbol,
                "fit": each.fit.to_json(),
            }
        )
        for each in records
    ]
    write_whole(path, "".join(f"{line}\n" for line in lines).encode())
    log.info("Wrote %d fits to %s", len(records), path)


def publish(kafka: KafkaSettings, records: list[ParameterRecord]) -> None:
    """Send the records to the reference topic, creating the input topics if they are absent."""
    from connectors.kafka import feeder
    from connectors.kafka.connect import open_broker
    from connectors.kafka.topics import ensure_topics

    rows = [
        {"ts": ts, "effective": ts, "type": "parameters", "symbol": symbol, "fit": json.dumps(fit.to_json())}
        for ts, symbol, fit in ((each.ts, each.symbol, each.fit) for each in records)
    ]
    reference = pl.DataFrame(rows, schema=NO_REFERENCE.schema).sort("ts", maintain_order=True)
    with closing(open_broker(kafka)) as broker:
        ensure_topics(broker, kafka, INPUTS)
        with closing(broker.producer()) as producer:
            feeder.publish(producer, kafka, Events(reference=reference))
    log.info(
        "Offered %d fits on %s; the service answers on %s",
        len(records),
        kafka.topic("reference"),
        kafka.topic("params"),
    )
