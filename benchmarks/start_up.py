"""How long commands take to start: `--help`, a first run that compiles, and a warm one."""

import statistics
import tempfile
from pathlib import Path

import polars as pl

from benchmarks.feeds import random_walks
from benchmarks.harness import Result, Usage, main, measured_run
from engine.base.clock import MINUTE
from engine.simulator.market import Scenario, SimulatedMarket


def seconds(name: str, runs: list[Usage], at_most: float | None) -> Result:
    times = [run.seconds for run in runs]
    return Result(f"{name}, seconds", statistics.median(times), None, at_most, (min(times), max(times)))


def run(full: bool) -> list[Result]:
    market = SimulatedMarket(Scenario(symbols=3))
    with tempfile.TemporaryDirectory() as folder:
        ticks, history, out = (Path(folder, name) for name in ("ticks.csv", "history.csv", "out"))
        random_walks(market, 1_000, 5 * MINUTE).select("ts", "symbol", "price").write_csv(ticks)
        market.history.select(pl.from_epoch("ts", "ns").dt.date(), "symbol", close="price").write_csv(history)
        commands = {
            "a replay with history and the default models": (
                "replay",
                ticks,
                "--history",
                history,
                "--out",
                out,
            ),
            "the demo, with options and books": ("demo", "--out", out),
        }
        results = [seconds("--help", [measured_run("--help") for _ in range(5)], 0.3)]
        for number, (name, command) in enumerate(commands.items()):
            cache = {"NUMBA_CACHE_DIR": f"{folder}/kernels-{number}"}
            first, *warm = (measured_run(*command, **cache) for _ in range(4))
            assert "Compiling" in first.log and "Compiling" not in warm[-1].log
            compiling = first.seconds - statistics.median(run.seconds for run in warm)
            results.append(Result(f"{name}, seconds of compiling", compiling, at_most=45))
            results.append(seconds(f"{name}, warm, from start to end", warm, None if number else 3))
    return results


if __name__ == "__main__":
    main(run)
