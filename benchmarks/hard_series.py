"""Every model on series that break volatility models: is any published VaR zero, not finite or absurd?"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from benchmarks.harness import Result, main
from engine.base.arrays import Floats
from engine.base.jobs import InlineWorkers
from engine.models.catalogue import MODELS
from engine.risk.daily import DailyClock
from engine.risk.quantile_curves import ES, ES_SHORT, LARGEST_RISE, VAR, VAR_SHORT
from engine.risk.settings import DEFAULT_MODELS, AssetRiskSettings

DAYS = 700
# For a stock whose moves are about 1.5%, a one-day 99% VaR outside these bounds is absurd. The upper one
# is lifted for the sixty days after a collapse.
MIN_VAR, GREATEST_VAR, GREATEST_AFTER_COLLAPSE = 1e-4, 0.3, 0.9


class Outcome(NamedTuple):
    """How one model fared on one series."""

    absurd: int  # the count of closes with an absurd figure
    fitted: bool  # by the end; a model whose fits are all refused goes on publishing the warming figure


def hard_series() -> dict[str, Floats]:
    draws, day = np.random.default_rng(0), np.arange(DAYS)
    usual, trades = 0.012 * draws.standard_t(5, DAYS), draws.random(DAYS) < 0.05
    return {
        "unchanged on 95% of all days": usual * trades,
        "unchanged on 95% of one year's days": usual * (trades | (day < 300) | (day >= 550)),
        "flat": np.zeros(DAYS),
        "flat, then trading": usual * (day >= 400),
        "a 90% fall": np.where(day == 400, np.log(0.1), usual),
        "30 days of history": np.where(day >= DAYS - 30, usual, np.nan),
    }


def absurd_figures(models: Sequence[str], refit_every: int) -> dict[tuple[str, str], Outcome]:
    """Run the models on every hard series, and return the outcome for each (series, model)."""
    risk = {"models": models, "levels": (0.99, 0.95), "horizons": ("1d", "10d")}
    settings = AssetRiskSettings.model_validate({"bar": "1d", "risk": risk, "refit": {"every": refit_every}})
    clock, series = DailyClock(settings, InlineWorkers()), hard_series()
    returns, rows, unknown = np.array(list(series.values())), np.arange(len(series)), np.full(DAYS, np.nan)
    for name in series:
        clock.add(name)
    counts = np.zeros((len(series), len(models)), int)
    for day in range(DAYS):
        clock.adopt(rows)
        clock.close(rows, day, returns[:, day], unknown[rows])
        collapsed = (returns[:, max(day - 60, 0) : day + 1] < -1).any(axis=1)
        ceiling = np.where(collapsed, GREATEST_AFTER_COLLAPSE, GREATEST_VAR)
        counts += ~_sane(clock.measures[rows], ceiling)
    return {
        (name, model): Outcome(counts[i, k], not clock.warming[i, k])
        for i, name in enumerate(series)
        for k, model in enumerate(models)
    }


def _sane(measures: Floats, ceiling: Floats) -> np.ndarray:
    bounded = (measures > 0) & (measures <= LARGEST_RISE) & (measures[..., [ES]] < 1)
    ordered = measures[..., [ES, ES_SHORT]] >= measures[..., [VAR, VAR_SHORT]]
    uncrossed, var = measures[:, :, :, :1] >= measures[:, :, :, 1:], measures[:, :, 0, 0, VAR]
    checks = (check.all(axis=(2, 3, 4)) for check in (bounded, ordered, uncrossed))
    return np.all([*checks, var > MIN_VAR, var < ceiling[:, None]], axis=0)


def run(full: bool) -> list[Result]:
    models = ("blend", *MODELS) if full else DEFAULT_MODELS
    found = absurd_figures(models, refit_every=63)
    return [
        Result(
            f"{name}: closes with an absurd figure, over {len(models)} models",
            sum(found[name, model].absurd for model in models),
            at_most=0,
            note=f"{sum(found[name, model].fitted for model in models)} were fitted "
            + " ".join(f"{model}!" for model in models if found[name, model].absurd),
        )
        for name in hard_series()
    ]


if __name__ == "__main__":
    main(run)
