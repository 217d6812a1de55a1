"""The memory of one instance that gets 30,000 one-tick symbols, under a cap of 4 GiB. It needs Linux.

The long form goes on until they retire, 60 trading days later.
"""

import tracemalloc

import polars as pl

from benchmarks.fleet import desk_on, own_kafka
from benchmarks.harness import Result, main
from engine.base.clock import DAY
from engine.base.jobs import InlineWorkers
from engine.market.events import Events
from engine.pipeline.engine import Engine
from engine.pipeline.settings import EngineSettings
from tests.connectors.service.flood import CAP_BYTES, SYMBOLS, peak_of_a_run, send_days, send_flood
from tests.connectors.service.helpers import T0


def kib_a_symbol() -> float:
    """Return what both stages hold for each new symbol, after its first bar and its first close."""
    ticks = pl.DataFrame({"ts": T0, "symbol": [f"O{n}" for n in range(SYMBOLS)], "price": 9.0})
    ticks = ticks.with_columns(official=False, bar_close=False)
    Engine(EngineSettings(), InlineWorkers()).process(Events(ticks[:9]), T0 + DAY)  # loads the kernels
    engine = Engine(EngineSettings(), InlineWorkers())
    tracemalloc.start()
    engine.process(Events(ticks), T0 + DAY)
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    return held / 1024 / SYMBOLS


def run(full: bool) -> list[Result]:
    with own_kafka() as kafka, desk_on(kafka, "workers=0") as (desk, _):
        send_flood(desk)
        send_days(desk, range(100 if full else 3))
        peak = peak_of_a_run(desk)
    return [
        Result("KiB for each new symbol", kib_a_symbol(), at_most=16),
        Result("an instance's peak memory in GiB", peak / 2**30, at_most=CAP_BYTES / 2**30),
    ]


if __name__ == "__main__":
    main(run)
