"""Refits and the daily kernels with the default models, on all cores beside one, by the wall clock."""

import time
from typing import NamedTuple

import numpy as np

from benchmarks.harness import CORES, Result, main, on_cores, ratio_of
from benchmarks.rolling import WINDOW, Panel
from connectors.base.process_pool import ProcessPool
from engine.base import serialization
from engine.risk.daily import DailyClock
from engine.risk.settings import AssetRiskSettings

FIRST, CLOSES = 8, 100  # the first few symbols start the processes and load the kernels


class Run(NamedTuple):
    """The seconds of one run's first fits and of its median close, and the state that it ended with."""

    refits: float
    closes: float
    state: bytes


def fit_and_step() -> Run:
    panel, unknown = Panel.read(None), np.full(WINDOW, np.nan)
    rows = np.arange(len(panel.names))
    histories = [(row, panel.days[:WINDOW], panel.returns[:WINDOW, row], unknown) for row in rows]
    with ProcessPool() as workers:
        clock = DailyClock(AssetRiskSettings.model_validate({"refit": {"every": 10**9}}), workers)
        for name in panel.names:
            clock.add(name)
        clock.warm(histories[:FIRST])
        times = [time.perf_counter()]
        clock.warm(histories[FIRST:])
        for day in range(WINDOW, WINDOW + CLOSES):
            times.append(time.perf_counter())
            clock.close(rows, panel.days[day], panel.returns[day], unknown[rows])
    refits, *closes = np.diff(times)
    return Run(refits, float(np.median(closes)), serialization.pack(clock.snapshot()))


def run(full: bool) -> list[Result]:
    pairs = [(on_cores(CORES, fit_and_step), on_cores(1, fit_and_step)) for _ in range(5 if full else 3)]
    return [
        ratio_of(f"first fits, speed-up on {CORES} cores", [(a.refits, b.refits) for a, b in pairs], None),
        ratio_of(f"a close, speed-up on {CORES} cores", [(a.closes, b.closes) for a, b in pairs], None),
        Result("runs whose state differs in any bit", sum(a.state != b.state for a, b in pairs), at_most=0),
    ]


if __name__ == "__main__":
    main(run)
