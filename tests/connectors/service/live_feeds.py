"""Uneven live feeds, each with a crash in it, and what a desk must get from them."""

import json
from dataclasses import dataclass
from itertools import groupby

import numpy as np
import polars as pl
import pytest

from engine.base.clock import MINUTE, SECOND
from engine.market.partitioning import partition_of
from engine.records.asset import ALERTS, REJECTED, RISK
from engine.records.books import BOOKS
from tests.engine.pipeline.driver import history

PROMPT, SUBJECT, THIRD = [name for n in range(99) if partition_of(name := f"S{n}", 4) == 0][:3]
APART = next(name for n in range(99) if partition_of(name := f"S{n}", 4) == 1)
FALL = 0.88
START, CRASH, END = -25, 30, 90  # in seconds from the end of a bar


@dataclass(frozen=True)
class Feed:
    """Ticks as (the second at which it is sent, its symbol, the second of its stamp, its price)."""

    ticks: list
    crashes: tuple = (SUBJECT,)
    told: bool = True  # the desk gets a feed alert
    delay: int = 0  # of the last symbol that crashes
    packed: bool = False  # the ticks of one symbol that are sent together share a message
    bars: bool = False
    by_broker: bool = True  # its topic keeps the broker's time

    def play(self, send, wait_until, origin, partitions):
        """Give a book one of each symbol, and send each tick when it is due. Seconds count from `origin`."""
        position = {"ts": origin - MINUTE, "type": "position", "book": "b", "quantity": 1}
        symbols = sorted({tick[1] for tick in self.ticks}) * (self.told or not self.delay)
        send("reference", [json.dumps(position | {"symbol": symbol}).encode() for symbol in symbols])
        for (sent, symbol), ticks in groupby(sorted(self.ticks, key=lambda tick: tick[:2]), lambda t: t[:2]):
            wait_until(origin + round(sent * SECOND))
            events = [
                {
                    "ts": origin + round(stamp * SECOND),
                    "symbol": symbol,
                    "price": price,
                    "bar_close": self.bars,
                }
                for _, _, stamp, price in ticks
            ]
            messages = [json.dumps(each).encode() for each in ([events] if self.packed else events)]
            send("ticks", messages, partition_of(symbol, partitions))

    def check(self, published, origin):
        """No tick is lost, each crash is a breach, the desk is told once, and prices show their age."""
        alerts = published[ALERTS]
        assert published[REJECTED].is_empty()
        assert sorted(alerts.filter(kind="var_breach", level=0.99)["symbol"].drop_nulls()) == sorted(
            self.crashes
        )
        assert alerts.filter(kind="feed").height == self.told, alerts.filter(kind="feed")["message"].to_list()
        age = (pl.col("ts") - pl.col("price_ts")).dt.total_seconds()
        risk = published[RISK].filter("primary", level=0.99, symbol=self.crashes[-1]).with_columns(age=age)
        assert risk["ts"].dt.epoch("ns").max() <= origin + 2 * MINUTE
        if self.bars:
            assert risk["age"].to_list() == [0, 0, 0]
        elif self.delay and self.told:
            at_the_minute = pl.col("ts").dt.epoch("ns") == origin + MINUTE
            ages = [frame.filter(at_the_minute).select(age).item(0, 0) for frame in (risk, published[BOOKS])]
            assert ages == pytest.approx([self.delay] * 2, abs=5)
        else:
            assert risk["age"].max() < 60


def steady(symbol, start=START, end=END, delay=0.0, crash=None, until=np.inf):
    """Five ticks a second, which are 12% lower from the second `crash` to the second `until`."""
    sent = np.arange(start, end, 0.2).round(1).tolist()
    fallen = [crash is not None and crash <= now < until for now in sent]
    prices = [(100 + 0.01 * (n % 2)) * (FALL if low else 1) for n, low in enumerate(fallen)]
    return [(now, symbol, now - delay, price) for now, price in zip(sent, prices, strict=True)]


def stalled(ticks, start, end):
    return [(end if start < tick[0] < end else tick[0], *tick[1:]) for tick in ticks]


def feeds(delay=900):
    """Return the feeds by name. The delayed ones are `delay` seconds behind."""
    prompt, subject = steady(PROMPT), steady(SUBJECT, crash=CRASH)
    delayed = steady(SUBJECT, delay=delay, crash=CRASH)
    packed = [(float(np.ceil(tick[0])), *tick[1:]) for tick in (*prompt, *subject, *steady(THIRD))]
    closes = [
        (60 * n + late, SUBJECT, 60 * n, 100.0 * (FALL if n == 2 else 1)) for n, late in enumerate((2, 5, 3))
    ]

    def ahead(seconds, count):
        return [*prompt, *subject, *[(15, SUBJECT, 15 + seconds + n / 1000, 100.0) for n in range(count)]]

    return {
        "300 ms behind": Feed([*prompt, *steady(SUBJECT, delay=0.3, crash=CRASH)]),
        "1 s behind": Feed([*prompt, *steady(SUBJECT, delay=1, crash=CRASH)]),
        "delayed beside live": Feed(
            [*steady(PROMPT, START + 5, crash=CRASH), *delayed], (PROMPT, SUBJECT), delay=delay
        ),
        "delayed on its own partition": Feed(
            [*prompt, *steady(APART, delay=delay, crash=CRASH)], (APART,), delay=delay
        ),
        "all delayed": Feed(delayed, told=False, delay=delay),
        "a second in each message": Feed(packed, packed=True),
        "late bars": Feed(closes, told=False, bars=True),
        "a stall": Feed(stalled([*prompt, *steady(SUBJECT, crash=50, until=52)], 45, 75)),
        "one tick 8 s ahead": Feed(ahead(8, 1)),
        "four ticks an hour ahead": Feed(ahead(3600, 4)),
        "one tick 50 minutes ahead, by the producer's time": Feed(ahead(3000, 1), by_broker=False),
    }


def closes_before(now):
    return pl.concat(
        history(300, name, n, now, "24/7") for n, name in enumerate([PROMPT, SUBJECT, THIRD, APART])
    )
