"""Decoding and encoding a poll at a time, beside the standard library a message at a time."""

import json

import numpy as np
import polars as pl

from benchmarks.harness import Result, main, speedup
from connectors.codec.decode import Decoder
from connectors.codec.events import encode_events
from connectors.codec.records import ISO, encode_records
from connectors.codec.timestamps import Locale
from engine.market.events import TICKS
from engine.market.settings import MarketSettings
from engine.records.asset import RISK
from engine.records.topic import INSTANT

POLL = 20_000
START = 1_700_000_000_000_000_000


def ticks(count: int) -> pl.DataFrame:
    random = np.random.default_rng(0)
    columns = {
        "ts": START + np.arange(count) * 1_000_003,
        "symbol": [f"S{number:03d}" for number in random.integers(0, 500, count)],
        "price": random.uniform(10, 500, count).round(2),
    }
    return pl.DataFrame(columns).with_columns(official=False, bar_close=False).cast(TICKS)


def decoding(name: str, messages: list[bytes], poll: int, rounds: int) -> Result:
    """Time the decoder against `json.loads`, which only parses and does not validate."""
    decoder = Decoder(Locale(MarketSettings()))
    polls = [messages[start : start + poll] for start in range(0, len(messages), poll)]
    return speedup(
        f"decode 100,000 ticks, {name}, against json.loads",
        lambda: [decoder.decode("ticks", each) for each in polls],
        lambda: [json.loads(message) for message in messages],
        None,
        rounds,
    )


def encoding(rounds: int) -> Result:
    random, count = np.random.default_rng(0), 5_000 * 8
    symbols = [f"S{number // 8:04d}" for number in range(count)]
    figures = {name: random.random(count) for name in ("vol", "var", "es", "var_short", "es_short")}
    frame = RISK.frame(ts=START, day=19_675, symbol=symbols, price=100.0, model="gjr", level=0.99, **figures)
    records = [json.loads(message) for message in encode_records(RISK, frame).values]
    return speedup(
        "encode 5,000 risk records of 8 measures, against json.dumps",
        lambda: encode_records(RISK, frame),
        lambda: [json.dumps(record).encode() for record in records],
        None,
        rounds,
    )


def run(full: bool) -> list[Result]:
    frame, rounds = ticks(100_000), 9 if full else 3
    single = encode_events("ticks", frame).values
    with_iso = frame.select(pl.col("ts").cast(INSTANT).dt.to_string(ISO), "symbol", "price")
    packed = [b"[%b]" % b",".join(single[start : start + 500]) for start in range(0, len(single), 500)]
    return [
        decoding("one a message", single, POLL, rounds),
        decoding("one a message in polls of 500", single, 500, rounds),
        decoding("ISO times", with_iso.write_ndjson().encode().splitlines(), POLL, rounds),
        decoding("500 a message", packed, POLL // 500, rounds),
        encoding(rounds),
    ]


if __name__ == "__main__":
    main(run)
