"""What the benchmarks share. A benchmark is a module with `run(full) -> list[Result]`."""

import importlib
import multiprocessing
import os
import statistics
import subprocess
import sys
import time
from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import TypeVar

DATA = Path(os.environ.get("MARKET_DATA", Path(__file__).parents[2] / "shared" / "data"))
CORES = os.cpu_count() or 1

Outcome = TypeVar("Outcome")


@dataclass(frozen=True)
class Result:
    """One measured figure, with its range and any target that it should meet."""

    name: str
    value: float
    at_least: float | None = None
    at_most: float | None = None
    spread: tuple[float, float] | None = None
    note: str = ""

    @property
    def met(self) -> bool | None:
        """Whether the target holds; None for a figure without one."""
        if self.at_least is None and self.at_most is None:
            return None
        high_enough = self.at_least is None or self.value >= self.at_least
        return bool(high_enough and (self.at_most is None or self.value <= self.at_most))

    def __str__(self) -> str:
        spread = f" ({self.spread[0]:.3g} to {self.spread[1]:.3g})" if self.spread else ""
        bounds = [
            f"{sign} {x:g}" for sign, x in ((">=", self.at_least), ("<=", self.at_most)) if x is not None
        ]
        verdict = f"  [{', '.join(bounds)}: {'met' if self.met else 'MISSED'}]" if bounds else ""
        return f"{self.name}: {self.value:.4g}{spread}{verdict}  {self.note}".rstrip()


def cpu_seconds(work: Callable[[], object], clock: Callable[[], float] = time.process_time) -> float:
    start = clock()
    work()
    return clock() - start


def speedup(
    name: str,
    ours: Callable[[], object],
    peer: Callable[[], object],
    at_least: float | None,
    rounds: int = 5,
    clock: Callable[[], float] = time.process_time,
) -> Result:
    """Return how many times as fast `ours` is as `peer`.

    They are timed alternately, in CPU time by default, after one run of `ours` to compile.
    """
    ours()
    return ratio_of(
        name, [(cpu_seconds(ours, clock), cpu_seconds(peer, clock)) for _ in range(rounds)], at_least
    )


def ratio_of(
    name: str, pairs: Sequence[tuple[float, float]], at_least: float | None, note: str = ""
) -> Result:
    """Return the median ratio of the peer's seconds to ours, from pairs of (ours, the peer's)."""
    ratios = [theirs / mine for mine, theirs in pairs]
    mine, theirs = (statistics.median(times) for times in zip(*pairs, strict=True))
    note = note or f"ours {mine * 1e3:,.4g} ms, peer {theirs * 1e3:,.4g} ms"
    return Result(name, statistics.median(ratios), at_least, spread=(min(ratios), max(ratios)), note=note)


@dataclass(frozen=True)
class Usage:
    """The wall time, peak memory and log of one command."""

    seconds: float
    peak_mib: float
    log: str


# The peak that the system reports for a child counts what its parent held when it was forked.
_WITH_PEAK = """
import atexit, sys
from connectors.cli.main import main
atexit.register(lambda: print(*(x for x in open("/proc/self/status") if "VmHWM" in x), file=sys.stderr))
main()
"""


def measured_run(*arguments: object, **environment: str) -> Usage:
    """Run a `riskfeed` command in a process of its own. It needs Linux."""
    command, began = [sys.executable, "-c", _WITH_PEAK, *map(str, arguments)], time.perf_counter()
    done = subprocess.run(command, capture_output=True, text=True, env=os.environ | environment, check=False)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return Usage(time.perf_counter() - began, int(done.stderr.split()[-2]) / 1024, done.stderr)


def on_cores(count: int, work: Callable[..., Outcome], *arguments: object) -> Outcome:
    """Run `work` with `count` cores and kernel threads.

    It runs in a new process, since libraries count the cores when they are imported.
    """
    cores, threads = os.sched_getaffinity(0), os.environ["NUMBA_NUM_THREADS"]
    os.sched_setaffinity(0, sorted(cores)[:count])
    os.environ["NUMBA_NUM_THREADS"] = str(count)
    try:
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            return pool.submit(work, *arguments).result()
    finally:
        os.sched_setaffinity(0, cores)
        os.environ["NUMBA_NUM_THREADS"] = threads


def main(run: Callable[[bool], Iterable[Result]]) -> None:
    """Run one benchmark from the command line; `--full` asks for its long form."""
    for result in run("--full" in sys.argv):
        print(result, flush=True)


def run_named(name: str, full: bool) -> list[Result]:
    return list(importlib.import_module(f"benchmarks.{name}").run(full))
