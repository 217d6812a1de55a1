"""Rows that are refused, as records of the `rejected` topic."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from connectors.codec.reasons import MAX_PAYLOAD_BYTES, RejectReason
from connectors.codec.rejects import payload_text
from connectors.files.formats.table import BrokenLine
from engine.base.clock import DAY
from engine.market.settings import MarketSettings
from engine.records.asset import REJECTED

# `ts` and `symbol` are null where they could not be read.
REFUSED = pl.Schema(
    {
        "offset": pl.Int64(),
        "reason": pl.String(),
        "detail": pl.String(),
        "symbol": pl.String(),
        "ts": pl.Int64(),
        "payload": pl.String(),
    }
)


def from_broken(lines: Sequence[BrokenLine]) -> pl.DataFrame:
    """Return REFUSED rows for lines that could not be parsed."""
    rows = [(line, reason.value, detail, None, None, payload) for line, reason, detail, payload in lines]
    return pl.DataFrame(rows, REFUSED, orient="row")


def from_events(events: pl.DataFrame, key: str, reason: RejectReason, detail: str) -> pl.DataFrame:
    """Return REFUSED rows for events that were valid in themselves. The events must carry their `line`."""
    payload = pl.struct(pl.exclude("line", "file")).struct.json_encode()
    return events.select(
        offset="line",
        reason=pl.lit(reason.value),
        detail=pl.lit(detail),
        symbol=pl.col(key).cast(pl.String),
        ts="ts",
        payload=payload,
    )


def as_records(refused: pl.DataFrame, source: str, fallback_ts: int, market: MarketSettings) -> pl.DataFrame:
    """Turn REFUSED rows into `rejected` records.

    A row with no time of its own takes `fallback_ts`, the time of a good row near it.
    """
    refused = refused.sort("offset", maintain_order=True)
    source = source.encode(errors="replace").decode()
    ts = refused["ts"].fill_null(fallback_ts).to_numpy()
    calendar = market.calendar_of("")
    covered = (ts >= calendar.opens[0]) & (ts <= calendar.last_close)
    payloads = refused["payload"]
    if (payloads.str.len_bytes() > MAX_PAYLOAD_BYTES).any():
        payloads = pl.Series([payload_text(text.encode()) for text in payloads])
    # One line of a wide file, or of a quote table, may be refused several times.
    nth = pl.int_range(pl.len()).over("offset", "symbol", "reason")
    ids = pl.format(
        "rejected|{}|{}|{}|{}|{}", pl.lit(source), "offset", pl.col("symbol").fill_null(""), "reason", nth
    )
    return REJECTED.frame(
        id=refused.select(ids).to_series(),
        ts=ts,
        day=np.where(covered, calendar.day_of(ts), ts // DAY),
        source=source,
        payload=payloads,
        **{name: refused[name] for name in ("reason", "detail", "offset", "symbol")},
    )
