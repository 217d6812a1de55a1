"""Uneven feeds that are sent in real time, each with a crash in it."""

import json
import time
from dataclasses import dataclass, field
from itertools import groupby

import numpy as np
import polars as pl

from engine.base.clock import DAY, MINUTE, SECOND
from engine.market.partitioning import partition_of
from engine.records.asset import ALERTS, REJECTED
from tests.engine.pipeline.driver import history

NEIGHBOURS = [name for n in range(99) if partition_of(name := f"S{n}", 4) == 0][:3]
PROMPT, SUBJECT, THIRD = NEIGHBOURS
APART = next(name for n in range(99) if partition_of(name := f"S{n}", 4) == 1)
FALL = 0.88


@dataclass
class Feed:
    """Ticks as (seconds at which it is sent, symbol, seconds of its stamp, price), counted from a bar's end."""

    ticks: list
    crashes: list
    packed: bool = False  # the ticks of one symbol that are sent together share a message
    bars: bool = False
    told: bool = True  # the desk gets a feed alert
    sets: tuple = ()
    origin: int = field(default=0, init=False)

    def play(self, desk, origin):
        """Send each tick when it is due. `origin` is the time from which the seconds count."""
        self.origin = origin
        for (sent, symbol), ticks in groupby(sorted(self.ticks, key=lambda tick: tick[:2]), lambda t: t[:2]):
            time.sleep(max(origin / SECOND + sent - time.time(), 0))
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
            desk.send("ticks", messages, partition_of(symbol, desk.partitions))

    def check(self, desk):
        """No tick is lost, each crash is a breach, the desk is told once, and an audit gives the same."""
        published = desk.published()
        alerts = published[ALERTS]
        assert published[REJECTED].is_empty()
        assert sorted(alerts.filter(kind="var_breach", level=0.99)["symbol"]) == sorted(self.crashes)
        assert alerts.filter(kind="feed").height == self.told, alerts.filter(kind="feed")["message"].to_list()
        return published


def steady(symbol, start, end, delay=0.0, crash=None, until=np.inf):
    """Five ticks a second, which are 12% lower from the second `crash` to the second `until`."""
    sent = np.arange(start, end, 0.2).round(1).tolist()
    fallen = [crash is not None and crash <= now < until for now in sent]
    prices = [(100 + 0.01 * (n % 2)) * (FALL if low else 1) for n, low in enumerate(fallen)]
    return [(now, symbol, now - delay, price) for now, price in zip(sent, prices, strict=True)]


def feeds(bar, delay):
    """Return the feeds by name, for bars of `bar` seconds. The delayed ones are `delay` seconds behind."""
    start, end, crash = -0.45 * bar, 1.5 * bar, 0.5 * bar
    prompt, subject = steady(PROMPT, start, end), steady(SUBJECT, start, end, crash=crash)
    stalled = [*prompt, *steady(SUBJECT, start, end, crash=0.8 * bar, until=0.8 * bar + 1.2)]
    closes = [(bar * n + late * bar / 60, n) for n, late in enumerate((2, 5, 3))]

    def ahead(seconds, count):
        return [(0.25 * bar, SUBJECT, 0.25 * bar + seconds + n / 1000, 100.0) for n in range(count)]

    return {
        "300 ms behind": Feed([*prompt, *steady(SUBJECT, start, end, 0.3, crash)], [SUBJECT]),
        "1 s behind": Feed([*prompt, *steady(SUBJECT, start, end, 1, crash)], [SUBJECT]),
        "delayed beside live": Feed(
            [*steady(PROMPT, start + 1, end, 0, crash), *steady(SUBJECT, start, end, delay, crash)],
            [PROMPT, SUBJECT],
        ),
        "delayed on its own partition": Feed([*prompt, *steady(APART, start, end, delay, crash)], [APART]),
        "all delayed": Feed(steady(SUBJECT, start, end, delay, crash), [SUBJECT], told=False),
        "a second in each message": Feed(
            [
                (float(np.ceil(tick[0])), *tick[1:])
                for tick in (*prompt, *subject, *steady(THIRD, start, end))
            ],
            [SUBJECT],
            packed=True,
        ),
        "late bars": Feed(
            [(sent, SUBJECT, bar * n, 100.0 * (FALL if n == 2 else 1)) for sent, n in closes],
            [SUBJECT],
            bars=True,
            told=False,
        ),
        "a stall": Feed(
            [(1.25 * bar if 0.75 * bar < tick[0] < 1.25 * bar else tick[0], *tick[1:]) for tick in stalled],
            [SUBJECT],
        ),
        "one tick 8 s ahead": Feed([*prompt, *subject, *ahead(8, 1)], [SUBJECT]),
        "four ticks an hour ahead": Feed([*prompt, *subject, *ahead(3600, 4)], [SUBJECT]),
        "one tick 50 minutes ahead": Feed([*prompt, *subject, *ahead(3000, 1)], [SUBJECT]),
    }


def today(minutes):
    """Return a history up to yesterday, and a delay of up to 15 minutes that does not reach back into it.

    It first waits, if midnight is less than `minutes` ahead or two minutes behind.
    """
    while not 2 * MINUTE < (now := time.time_ns()) % DAY < DAY - minutes * MINUTE:
        time.sleep(1)
    names = enumerate([*NEIGHBOURS, APART])
    past = pl.concat(history(300, name, seed, now, "24/7") for seed, name in names)
    return past, min(now % DAY // MINUTE - 1, 15) * 60


def next_origin(bar):
    """Return the first bar's end that leaves time to send the half bar before it."""
    return (time.time_ns() + bar * SECOND // 2) // (bar * SECOND) * bar * SECOND + bar * SECOND
