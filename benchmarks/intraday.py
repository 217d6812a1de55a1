"""Out-of-sample coverage of the five-minute VaR, and what the day's own moves add to the one-day VaR."""

import numpy as np
import polars as pl

from benchmarks.harness import DATA, Result, main
from engine.base.clock import MINUTE
from engine.base.jobs import InlineWorkers
from engine.market.events import Events
from engine.pipeline.engine import Engine
from engine.pipeline.settings import EngineSettings
from engine.records.asset import RISK


def bar_ticks(frame: pl.DataFrame, ts: pl.Expr, symbol: pl.Expr, price: str) -> pl.DataFrame:
    return frame.select(ts=ts, symbol=symbol, price=price, official=False, bar_close=True).sort("ts")


def spy_minutes() -> pl.DataFrame:
    start = pl.col("datetime").dt.replace_time_zone("America/New_York").dt.epoch("ns")
    frame = pl.read_csv(
        DATA / "bars/SPY_1min.csv.gz", try_parse_dates=True, schema_overrides={"volume": pl.Float64}
    )
    return bar_ticks(frame, start + MINUTE, pl.lit("SPY"), "close")


def btc_minutes() -> pl.DataFrame:
    frame = pl.read_csv(
        DATA / "bars/btc-perp-20211231-20220201_1m.csv.gz",
        try_parse_dates=True,
        schema_overrides={"volume": pl.Float64},
    )
    return bar_ticks(frame, pl.col("timestamp").dt.epoch("ns"), pl.lit("BTC"), "close")


def primary_figures(events: Events, **settings: object) -> pl.DataFrame:
    engine, last = Engine(EngineSettings.model_validate(settings), InlineWorkers()), events.ticks["ts"][-1]
    records = engine.process(events, last)
    records.extend(engine.finish(last))
    return records[RISK].filter("primary")


def five_minute_breaches(ticks: pl.DataFrame, calendar: str, warm_days: int) -> pl.DataFrame:
    """Return each bar's figures, and whether the loss over the next five bars passed its VaR.

    The five bars may span the night.
    """
    risk = {"levels": [0.95], "horizons": ["5m"], "models": ["gjr"]}
    figures = primary_figures(Events(ticks), calendar=calendar, risk=risk)
    scored = figures.with_columns(breach=1 - pl.col("price").shift(-5) / pl.col("price") > pl.col("var"))
    return scored.filter(pl.col("day").rank("dense") > warm_days).drop_nulls("breach")


def coverage() -> list[Result]:
    spy = five_minute_breaches(spy_minutes(), "XNYS", warm_days=40)
    local = (pl.col("ts") - pl.duration(minutes=1)).dt.convert_time_zone("America/New_York")
    half_hours = spy.group_by(local.dt.truncate("30m").dt.time()).agg(pl.col("breach").mean())["breach"]
    btc = five_minute_breaches(btc_minutes(), "24/7", warm_days=10)
    return [
        Result("SPY 5-minute 95% VaR, breached", spy["breach"].mean(), 0.04, 0.06),
        Result("SPY, in its least breached half hour", half_hours.min(), at_least=0.025),
        Result("SPY, in its most breached half hour", half_hours.max(), at_most=0.075),
        Result("BTC 5-minute 95% VaR, breached", btc["breach"].mean(), 0.04, 0.06),
    ]


def moving_one_day_var(first_year: int) -> list[Result]:
    """Compare each hour's one-day VaR with the last close's, by quantile loss over the day that follows."""
    hours = pl.read_parquet(DATA / "bars/us_hourly_1998-2021.parquet").filter(
        pl.col("ts").dt.year() >= first_year
    )
    ticks = bar_ticks(hours, pl.col("ts").dt.epoch("ns"), pl.col("symbol"), "price")
    figures = primary_figures(Events(ticks), calendar="XNYS", bar="1h", risk={"models": ["blend"]})
    results = []
    for (level,), rows in figures.sort("symbol", "ts").partition_by("level", as_dict=True).items():
        is_close = pl.col("day") != pl.col("day").shift(-1)
        rows = rows.with_columns(
            at_close=pl.when(is_close).then("var").forward_fill().over("symbol"),
            loss=(1 - pl.col("price").shift(-7) / pl.col("price")).over("symbol"),
        )
        rows = rows.filter(~is_close, pl.col("status") == "ok").drop_nulls(["at_close", "loss"])
        moving, fixed = (_quantile_loss(rows["loss"], rows[name], level) for name in ("var", "at_close"))
        results.append(
            Result(f"one-day {level:.1%} VaR within the day, loss over the last close's", moving / fixed)
        )
    return results


def _quantile_loss(loss: pl.Series, var: pl.Series, level: float) -> float:
    excess = (loss - var).to_numpy()
    return float(np.mean(excess * (level - (excess < 0))))


def run(full: bool) -> list[Result]:
    return coverage() + moving_one_day_var(2005 if full else 2017)  # from 2005 on there is no split


if __name__ == "__main__":
    main(run)
