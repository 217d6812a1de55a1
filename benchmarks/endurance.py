"""An instance's memory and the size of the state topic over 60 simulated trading days.

The windows are full from the start. The state topic has small segments, so that the broker compacts
within the run as it would within ten minutes of the usual ones.
"""

import time
from contextlib import closing
from itertools import islice
from pathlib import Path

import numpy as np

from benchmarks.fleet import desk_on, own_kafka, wait_past
from benchmarks.harness import Result, main
from connectors.kafka import topics
from engine.base.clock import HOUR, MINUTE
from engine.simulator.desk import opening_book
from engine.simulator.market import Scenario, SimulatedMarket
from tests.connectors.service.fleet import Fleet

DAYS = 60
SETS = ("calendar=XNYS", "hedge.benchmark=INDEX", "refit.window=500", "options.interval=1h", "workers=1")
TIMING = ("stream.idle_timeout=200ms", "stream.snapshot_interval=500ms")
CLEANER_SECONDS = 5


def state_bytes(folder: Path) -> int:
    return sum(path.stat().st_size for path in folder.glob("data/*.state-*/*.log") if path.exists())


def run(full: bool) -> list[Result]:
    symbols, sets = (100, ("bar=15m",)) if full else (12, ("bar=1d", 'risk.models=["gjr"]'))
    scenario = Scenario(
        symbols=symbols, tick_every=(1 if full else 30) * MINUTE, quote_every=3 * HOUR, crash_every=20
    )
    market, memory, on_disk = SimulatedMarket(scenario), [], []
    topics.CONFIGS["state"] |= {"segment.bytes": str(1 << 20), "segment.ms": "1000"}
    with (
        own_kafka() as kafka,
        desk_on(kafka, *SETS, *TIMING, *sets, history=market.history) as (desk, folder),
        closing(Fleet(desk, folder)) as fleet,
    ):
        instance = fleet.start()
        desk.feed(opening_book(market))
        for number, day in enumerate(islice(market.days(), DAYS), 1):
            desk.feed(day)
            wait_past(desk, fleet, {desk.partitions: day.ticks["ts"][-1] - HOUR})
            memory.append(instance.metric("process_resident_memory_bytes"))
            if number % (DAYS // 2) == 0:
                time.sleep(CLEANER_SECONDS)
                on_disk.append(state_bytes(kafka.folder))
        written = instance.metric("riskfeed_snapshots_total")
    middle, end = np.median(memory[20:30]), np.median(memory[50:])
    return [
        Result(
            "memory in days 51 to 60 over days 21 to 30",
            end / middle,
            at_most=1.05,
            note=f"{middle / 1e6:.0f} MB and {end / 1e6:.0f} MB, {symbols} symbols",
        ),
        Result(
            "state topic on disk at day 60 over day 30",
            on_disk[1] / on_disk[0],
            at_most=1.5,
            note=f"{on_disk[0] / 1e6:.1f} MB and {on_disk[1] / 1e6:.1f} MB, after {written:.0f} snapshots",
        ),
    ]


if __name__ == "__main__":
    main(run)
