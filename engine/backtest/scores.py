"""Every test, run on each series of trials: the rows of `scores.parquet`."""

from dataclasses import dataclass
from functools import reduce
from typing import Any, Literal

import numpy as np
import polars as pl

from engine.backtest import coverage, shortfall
from engine.backtest.comparison import diebold_mariano, quantile_losses
from engine.backtest.coverage import CoverageTest
from engine.backtest.portmanteau import portmanteau
from engine.backtest.trials import apart, overlap
from engine.base.arrays import Bools, Floats, Ints
from engine.risk.traffic_light import MIN_DAYS, WINDOW_DAYS, ZONES, zone_of

_TESTS = ("kupiec", "independence", "conditional_coverage", "portmanteau", "es_z2", "diebold_mariano")
SCORES = pl.Schema(
    {
        **dict.fromkeys(("symbol", "book", "model"), pl.String()),
        "primary": pl.Boolean(),
        "horizon": pl.String(),
        "level": pl.Float64(),
        "side": pl.String(),
        **dict.fromkeys(("first_day", "last_day"), pl.Date()),
        **dict.fromkeys(("observations", "breaches"), pl.Int64()),
        **dict.fromkeys(("breach_rate", "mean_var", "alpha_criterion", "loss_ratio", "es_z1"), pl.Float64()),
        **dict.fromkeys(("tested", "tested_breaches", "recent_breaches"), pl.Int64()),
        **dict.fromkeys(("zone", "overall_zone", "es_zone"), pl.String()),
        **{f"{test}{part}": pl.Float64() for test in _TESTS for part in ("", "_p")},
    }
)
NO_SCORES = pl.DataFrame(schema=SCORES)

Score = dict[str, Any]  # a row of `SCORES`, or a part of one


@dataclass(frozen=True)
class _TrialSeries:
    """One model's trials at one horizon and level, in time order."""

    level: float
    reach: int
    steps: Ints
    losses: Floats
    var: Floats
    es: Floats

    @classmethod
    def of(cls, trials: pl.DataFrame) -> "_TrialSeries":
        columns = (trials[name].to_numpy(writable=True) for name in ("step", "loss", "var", "es"))
        return cls(trials["level"][0], trials["reach"][0], *columns)

    @property
    def hits(self) -> Bools:
        return self.losses > self.var

    def pinball(self) -> Floats:
        return quantile_losses(self.losses, self.var, 1 - self.level)

    def at(self, places: Ints | slice) -> "_TrialSeries":
        figures = (column[places] for column in (self.losses, self.var, self.es))
        return _TrialSeries(self.level, self.reach, self.steps[places], *figures)


def score(trials: pl.DataFrame, kind: Literal["symbol", "book"], side: str = "long") -> pl.DataFrame:
    """Return a row of `SCORES` for each name, horizon, model and level.

    Trials with an unknown figure are left out.
    """
    known = trials.filter(pl.col("loss").is_finite(), pl.col("var").is_finite(), pl.col("es") > 0)
    groups = known.sort("step", maintain_order=True).partition_by("name", "horizon", as_dict=True)
    rows = [
        {kind: name, "horizon": horizon, "side": side} | row
        for (name, horizon), group in groups.items()
        for row in _score_horizon(group)
    ]
    return pl.DataFrame(rows, schema=SCORES).fill_nan(None)


def _score_horizon(trials: pl.DataFrame) -> list[Score]:
    parts = trials.partition_by("model", "level", as_dict=True)
    series = {key: _TrialSeries.of(part) for key, part in parts.items()}
    primaries = {level: series[model, level] for (model, level), part in parts.items() if part["primary"][0]}
    joint = {
        model: _over_levels([each for (owner, _), each in series.items() if owner == model])
        for model in {model for model, _ in series}
    }
    return [
        {"model": model, "level": level, "primary": part["primary"][0]}
        | {"first_day": part["day"][0], "last_day": part["day"][-1]}
        | _averages(series[model, level])
        | _tests(series[model, level])
        | _named("portmanteau", joint[model])
        | _against(series[model, level], primaries.get(level))
        for (model, level), part in parts.items()
    ]


def _averages(series: _TrialSeries) -> Score:
    """Return the counts and the means. Overlap does not bias a mean, so they use every trial."""
    return {
        "observations": len(series.steps),
        "breaches": int(series.hits.sum()),
        "breach_rate": series.hits.mean(),
        "mean_var": series.var.mean(),
        "alpha_criterion": series.pinball().mean(),
        "es_z1": shortfall.z1(series.losses, series.var, series.es),
    }


def _tests(every: _TrialSeries) -> Score:
    """Return the zones and the tests of breaches and of ES.

    They need independent trials, so they use only those whose horizons do not overlap.
    """
    series, tail = every.at(apart(every.steps, every.reach)), 1 - every.level
    recent, hits = series.at(slice(-WINDOW_DAYS, None)), series.hits
    recent_z2 = shortfall.z2(recent.losses, recent.var, recent.es, tail).statistic
    return (
        {"tested": len(hits), "tested_breaches": int(hits.sum()), "recent_breaches": int(recent.hits.sum())}
        | {"zone": _zone(recent), "overall_zone": _zone(series)}
        | {
            "es_zone": shortfall.z2_zone(recent_z2, len(recent.steps), tail)
            if len(hits) >= MIN_DAYS
            else None
        }
        | _named("kupiec", coverage.kupiec(int(hits.sum()), len(hits), tail))
        | _named("independence", coverage.independence(hits))
        | _named("conditional_coverage", coverage.conditional_coverage(hits, tail))
        | _named("es_z2", shortfall.z2(series.losses, series.var, series.es, tail))
    )


def _zone(series: _TrialSeries) -> str | None:
    """Return the traffic-light zone, or None where it would be green on a short sample.

    A short sample can show that a VaR is too low, but not that it is sound.
    """
    zone = zone_of(int(series.hits.sum()), len(series.steps), series.level)
    return None if zone == ZONES[0] and len(series.steps) < MIN_DAYS else zone


def _over_levels(levels: list[_TrialSeries]) -> CoverageTest:
    shared = reduce(_shared_steps, (series.steps for series in levels))
    shared = shared[apart(shared, levels[0].reach)]
    hits = np.stack([series.hits[series.steps.searchsorted(shared)] for series in levels], axis=1)
    return portmanteau(hits, np.array([1 - series.level for series in levels]))


def _against(series: _TrialSeries, primary: _TrialSeries | None) -> Score:
    """Compare a model's quantile loss with the primary's, on the trials that both have.

    A positive statistic says that the primary did better.
    """
    if primary is None or not len(shared := _shared_steps(series.steps, primary.steps)):
        return {}
    if series is primary:
        return {"loss_ratio": 1.0}
    own, theirs = (each.pinball()[each.steps.searchsorted(shared)] for each in (series, primary))
    test = diebold_mariano(own - theirs, overlap(shared, series.reach))
    return {"loss_ratio": own.sum() / theirs.sum() if theirs.any() else None} | _named(
        "diebold_mariano", test
    )


def _shared_steps(one: Ints, other: Ints) -> Ints:
    return one if np.array_equal(one, other) else np.intersect1d(one, other)


def _named(name: str, test: CoverageTest) -> Score:
    return {name: test.statistic, f"{name}_p": test.p_value}
