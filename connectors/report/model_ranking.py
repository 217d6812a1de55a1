"""The report's ranking of models: every model against the primary, at each horizon and level."""

import polars as pl

from connectors.render.html import Content, ReportSection, join, number, table, tag
from connectors.render.labels import leading_model, percent
from engine.backtest.assets import STAND_IN
from engine.backtest.result import Backtest
from engine.base.clock import duration_ns

SIGNIFICANCE = 0.05
_TESTS = {
    "kupiec_p": "Kupiec",
    "independence_p": "Indep.",
    "conditional_coverage_p": "Cond. cov.",
    "portmanteau_p": "All levels",
    "es_z2_p": "ES Z2",
}
_HEADERS = [
    "Model",
    "Relative loss",
    "α-criterion",
    "Breach rate",
    "Mean VaR",
    *_TESTS.values(),
    "Better",
    "Worse",
]
_NOTE = (
    "Ranked by quantile loss relative to the primary's on the same forecasts: lower is better. Each test's "
    "column is the share of symbols on which it rejects at 5%, which a sound model keeps near 5%. Better and "
    "worse are the shares on which the Diebold-Mariano test tells the model from the primary."
)


def ranking(scores: pl.DataFrame) -> pl.DataFrame:
    """Return the long side's scores over all symbols, by horizon, level and model, best first."""
    clear, edge = pl.col("diebold_mariano_p") < SIGNIFICANCE, pl.col("diebold_mariano")
    return (
        scores.filter(pl.col("symbol").is_not_null(), side="long")
        .group_by("horizon", "level", "model", "primary")
        .agg(
            pl.col("loss_ratio", "alpha_criterion", "mean_var").mean(),
            (pl.col(*_TESTS) < SIGNIFICANCE).mean(),
            rate=pl.col("breaches").sum() / pl.col("observations").sum(),
            better=(clear & (edge < 0)).mean(),
            worse=(clear & (edge > 0)).mean(),
        )
        .sort("loss_ratio", "model", nulls_last=True)
    )


def section(backtest: Backtest) -> ReportSection | None:
    if (ranked := ranking(backtest.scores)).is_empty():
        return None
    if leading_model(ranked["model"], backtest.settings.risk) != STAND_IN:
        ranked = ranked.filter(pl.col("model") != STAND_IN)
    groups = ranked.partition_by("horizon", "level", as_dict=True)
    parts: list[Content] = [tag("p", _NOTE, class_="note")]
    for horizon, level in sorted(groups, key=lambda key: (duration_ns(key[0]), -key[1])):
        rows = (
            [
                tag("b", f"{row['model']} (primary)") if row["primary"] else row["model"],
                number(row["loss_ratio"], ".3f"),
                number(row["alpha_criterion"], ".4%"),
                number(row["rate"], ".2%"),
                number(row["mean_var"], ".2%"),
                *(number(row[name], ".0%") for name in (*_TESTS, "better", "worse")),
            ]
            for row in groups[horizon, level].rows(named=True)
        )
        parts += [tag("h3", f"{horizon} at {percent(level)}"), table(_HEADERS, rows)]
    return ReportSection("league", "League table", join(parts))
