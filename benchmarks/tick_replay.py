"""`riskfeed replay` of a day of ticks, output included, beside polars only reading them and making bars.

Both are timed by the wall clock, after their imports. It needs Linux.
"""

import contextlib
import io
import tempfile
import time
from functools import partial
from pathlib import Path

import polars as pl

from benchmarks.feeds import SESSION_NS, random_walks
from benchmarks.harness import CORES, Result, main, measured_run, on_cores, speedup
from connectors.cli import replay
from connectors.codec.records import ISO
from engine.records.topic import INSTANT
from engine.simulator.market import Scenario, SimulatedMarket

SYMBOLS, TICKS = 500, 20_000_000


def day_of_ticks(count: int) -> pl.DataFrame:
    ticks = random_walks(SimulatedMarket(Scenario(symbols=SYMBOLS, history_days=1)), count, SESSION_NS)
    return ticks.select(pl.col("ts").cast(INSTANT), "symbol", "price")


def replay_quietly(path: Path, out: Path, *sets: str) -> None:
    with contextlib.redirect_stdout(io.StringIO()):
        replay.command(out, [path], sets=["log.level=warning", *sets])


def bars_by_polars(path: Path) -> pl.DataFrame:
    """Make one-minute bars with polars' streaming engine.

    Reading the file whole first takes three or four times as long.
    """
    ticks, price = pl.scan_parquet(path), pl.col("price")
    if path.suffix == ".csv":
        ticks = pl.scan_csv(path).with_columns(pl.col("ts").str.to_datetime(ISO, cache=False))
    bars = ticks.group_by("symbol", pl.col("ts").dt.truncate("1m"))
    ends = {"open": price.first(), "high": price.max(), "low": price.min(), "close": price.last()}
    return bars.agg(**ends).collect(engine="streaming")


def share_of_rate(path: Path, cores: str) -> Result:
    name = f"replay of {TICKS:,} ticks in {path.suffix[1:]} on {cores}, share of polars' rate"
    ours, peer = partial(replay_quietly, path, path.with_name("out")), partial(bars_by_polars, path)
    return speedup(name, ours, peer, 0.25, rounds=3, clock=time.perf_counter)


def run(full: bool) -> list[Result]:
    ticks = day_of_ticks(TICKS)
    with tempfile.TemporaryDirectory() as folder:
        parquet, csv, half = (Path(folder, name) for name in ("t.parquet", "t.csv", "half.parquet"))
        ticks.write_parquet(parquet)
        ticks.head(TICKS // 2).write_parquet(half)
        if full:
            ticks.write_csv(csv, datetime_format=ISO)
        del ticks
        results = [
            on_cores(1, share_of_rate, parquet, "one core"),
            *(on_cores(CORES, share_of_rate, path, "all cores") for path in (parquet, csv)[: 1 + full]),
        ]
        less, more = (measured_run("replay", path, "--out", folder).peak_mib for path in (half, parquet))
    note = f"{less:.0f} and {more:.0f} MiB"
    return [
        *results,
        Result("replay's peak memory for twice the ticks", more / less, at_most=1.15, note=note),
    ]


if __name__ == "__main__":
    main(run)
