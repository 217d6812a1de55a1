"""Whether a model's VaR held over all symbols together.

Symbols breach on the same days, so their trials are worth fewer independent ones. How many fewer is
measured from the variance of the daily counts. A miss must be both significant and material: with a
million trials, 1.02% differs from 1% beyond doubt and to no purpose.
"""

from dataclasses import dataclass
from typing import Literal

import polars as pl
from scipy.special import betainc

from engine.backtest.comparison import variance_of_sum
from engine.base.clock import DAY, duration_ns
from engine.risk.traffic_light import CONFIDENCES, MIN_DAYS

Finding = Literal["too few", "sound", "high", "low", "far too low"]  # of the VaR, from least to most grave
FINDINGS: tuple[Finding, ...] = ("too few", "sound", "high", "low", "far too low")
MATERIAL_EXCESS, GRAVE_EXCESS, MATERIAL_LACK = 1.1, 1.25, 0.75  # breaches over those expected

_KEYS = ("model", "horizon", "level")
DAILY = pl.Schema(
    {
        "model": pl.String(),
        "horizon": pl.String(),
        "level": pl.Float64(),
        "day": pl.Int64(),
        "trials": pl.Int64(),
        "breaches": pl.Int64(),
        "beyond_var": pl.Float64(),  # the sum of loss over ES, among the breaches
        "vol": pl.Float64(),  # the sum of the forecast volatilities
    }
)
NO_DAILY = pl.DataFrame(schema=DAILY)


@dataclass(frozen=True)
class PooledVerdict:
    """The finding on one model's VaR at one horizon and level, over all symbols together."""

    model: str
    horizon: str
    level: float
    trials: int
    breaches: int
    loss_over_es: float | None  # among the breaches
    finding: Finding

    @property
    def rate(self) -> float:
        return self.breaches / self.trials


def by_day(trials: pl.DataFrame) -> pl.DataFrame:
    """Sum trials into rows of `DAILY`, one for each model, horizon, level and day."""
    hit = pl.col("loss") > pl.col("var")
    counts = {
        "trials": pl.len(),
        "breaches": hit.sum(),
        "beyond_var": (hit * pl.col("loss") / pl.col("es")).sum(),
    }
    return trials.group_by(*_KEYS, "day").agg(**counts, vol=pl.col("vol").sum()).cast(DAILY)


def added_up(parts: list[pl.DataFrame]) -> pl.DataFrame:
    """Add several `DAILY` frames into one."""
    return pl.concat([NO_DAILY, *parts]).group_by(*_KEYS, "day").sum().sort(*_KEYS, "day")


def pooled(daily: pl.DataFrame, scores: pl.DataFrame) -> list[PooledVerdict]:
    """Return a verdict for each model, horizon and level: shortest horizon first, then highest level."""
    found = []
    for (model, horizon, level), days in daily.partition_by(*_KEYS, as_dict=True).items():
        trials, breaches = int(days["trials"].sum()), int(days["breaches"].sum())
        own = scores.filter(
            pl.col("symbol").is_not_null(), model=model, horizon=horizon, level=level, side="long"
        )
        worth = min(_independent_trials(days, duration_ns(horizon) // DAY), int(own["tested"].sum()))
        size = float(days["beyond_var"].sum()) / breaches if breaches else None
        finding = _finding(breaches / trials, worth, 1 - level)
        found.append(PooledVerdict(model, horizon, level, trials, breaches, size, finding))
    return sorted(found, key=lambda each: (duration_ns(each.horizon), -each.level))


def _independent_trials(days: pl.DataFrame, horizon_days: int) -> float:
    trials, breaches = days["trials"].to_numpy(), days["breaches"].to_numpy()
    rate = breaches.sum() / trials.sum()
    variance = variance_of_sum(breaches - rate * trials, max(2 * horizon_days - 1, 1))
    if variance > 0:
        return float(trials.sum() ** 2 * rate * (1 - rate) / variance)
    return len(days) / max(horizon_days, 1) if horizon_days else float(trials.sum())


def _finding(rate: float, count: float, tail: float) -> Finding:
    breaches = rate * count
    as_many = float(betainc(breaches, count - breaches + 1, tail)) if breaches else 1.0
    as_few = float(betainc(count - breaches, breaches + 1, 1 - tail)) if rate < 1 else 1.0
    if rate > GRAVE_EXCESS * tail and as_many < 1 - CONFIDENCES[1]:
        return "far too low"
    if rate > MATERIAL_EXCESS * tail and as_many < 1 - CONFIDENCES[0]:
        return "low"
    if rate < MATERIAL_LACK * tail and as_few < 1 - CONFIDENCES[0]:
        return "high"
    return "sound" if count >= MIN_DAYS else "too few"
