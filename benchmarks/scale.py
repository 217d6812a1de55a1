"""One instance with default settings and full windows, on one-second bars, at 500 and at 5,000 symbols.

Each symbol ticks once a second, live. It needs Linux. The short form has a tenth of the symbols.
"""

import os
import threading
import time
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from benchmarks.feeds import random_walks
from benchmarks.fleet import desk_on, own_kafka, wait_past
from benchmarks.harness import CORES, Result, main, on_cores
from engine.base.clock import SECOND
from engine.market.events import Events
from engine.simulator.market import Scenario, SimulatedMarket
from tests.connectors.service.fleet import Fleet
from tests.connectors.service.helpers import Desk

SETS = ("calendar=XNYS", "bar=1s", "risk.stale_after=1h")
SETTLING, MEASURED = 40, 60  # seconds
START = 30 * 60 * SECOND  # into the session: the clock has run on while the first fits were made


class Cost(NamedTuple):
    """What one instance spends on a number of symbols."""

    first_fits: float  # seconds
    busy: float  # CPU seconds a second
    delay: float  # the longest from a bar's end to its commit
    resident_kib: float


def cpu_of(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def resident_kib(pid: int) -> float:
    return int(Path(f"/proc/{pid}/statm").read_text().split()[1]) * os.sysconf("SC_PAGE_SIZE") / 1024


def feed_live(desk: Desk, events: Events, shift: int) -> None:
    while events:
        now, events = events.split(time.monotonic_ns() + shift)
        desk.feed(now)
        time.sleep(0.1)


def cost_of(symbols: int) -> Cost:
    market, seconds = SimulatedMarket(Scenario(symbols=symbols, history_days=3_000)), SETTLING + MEASURED + 5
    start = market.next_open + START
    live = Events(random_walks(market, symbols * seconds, seconds * SECOND, start))
    with (
        own_kafka() as kafka,
        desk_on(kafka, *SETS, history=market.history) as (desk, folder),
        closing(Fleet(desk, folder)) as fleet,
    ):
        tasks, began = range(desk.partitions + 1), time.monotonic()
        desk.feed(Events(random_walks(market, symbols, SECOND)))
        pid = fleet.start().popen.pid
        wait_past(desk, fleet, dict.fromkeys(tasks, market.next_open + SECOND))
        first_fits, shift = time.monotonic() - began, start - time.monotonic_ns()
        feeder = threading.Thread(target=feed_live, args=(desk, live, shift))
        feeder.start()
        time.sleep(SETTLING)
        cpu, began, delays, sizes = cpu_of(pid), time.monotonic(), [], []
        for end in range(start + (SETTLING + 1) * SECOND, start + (SETTLING + MEASURED) * SECOND, SECOND):
            wait_past(desk, fleet, dict.fromkeys(tasks, end))
            delays.append((time.monotonic_ns() + shift - end) / SECOND)
            sizes.append(resident_kib(pid))
        busy = (cpu_of(pid) - cpu) / (time.monotonic() - began)
        feeder.join()
    return Cost(first_fits, busy, max(delays), max(sizes))


def run(full: bool) -> list[Result]:
    few, many = (500, 5_000) if full else (50, 500)
    small, large = (on_cores(CORES, cost_of, symbols) for symbols in (few, many))

    def growth(what: str, field: str, unit: str, scale: float = 1.0) -> Result:
        less, more = (scale * getattr(cost, field) for cost in (small, large))
        note = f"{less:.4g} and {more:.4g} {unit}"
        return Result(f"{what}, {many:,} symbols over {few:,}", more / less, at_most=10, note=note)

    each = (large.resident_kib - small.resident_kib) / (many - few)
    return [
        Result("resident KiB for each further symbol", each, at_most=300 if full else None),
        growth("resident memory", "resident_kib", "MiB", 1 / 1024),
        growth("time to start and make the first fits", "first_fits", "s"),
        growth("CPU time", "busy", "s a second"),
        Result(f"longest seconds from a bar's end to its commit, {many:,} symbols", large.delay, at_most=3),
    ]


if __name__ == "__main__":
    main(run)
