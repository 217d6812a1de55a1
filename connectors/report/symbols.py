"""The sections that show symbols: returns against VaR, volatility by model, and every symbol's own page."""

import polars as pl

from connectors.render.charts import COLOURS, GREY, ChartFrame, Trace, chart
from connectors.render.html import Content, Html, ReportSection, badge, join, number, p_value, table, tag
from connectors.render.labels import counted, figure_name, leading_horizon, leading_model, percent
from connectors.report.symbol_charts import colour_of
from engine.backtest.result import Backtest
from engine.backtest.scores import Score
from engine.base.clock import DAY

FEW_SYMBOLS = 4  # these all get their charts in the main text
WORST_SHOWN = 2
ROLLING_DAYS = 60

_HEADERS = ["Forecasts", "Breaches", "Rate", "Kupiec p", "Indep. p", "Cond. cov. p", "All levels p", "ES Z2"]
_HEADERS += ["Last 250", "Whole period"]


def returns_section(backtest: Backtest) -> ReportSection | None:
    if not backtest.charts:
        return None
    lead, anchors = _leading_scores(backtest), _anchors(backtest)
    names = lead["symbol"].to_list()
    rows = (
        [tag("a", row["symbol"], href=f"#{anchors[row['symbol']]}"), *_cells(row)]
        for row in lead.rows(named=True)
    )
    parts: list[Content] = [
        tag("h3", f"Tests of {_figure(lead)}, worst first"),
        table(["Symbol", *_HEADERS], rows),
    ]
    if len(names) > FEW_SYMBOLS:
        names = names[:WORST_SHOWN]
        parts = [_rolling_rate(backtest, lead), *parts, tag("h3", "The symbols that did worst")]
    charts = [Html(backtest.charts[name].returns) for name in names]
    return ReportSection(
        "returns", "Returns against VaR and ES", join(parts + charts if len(parts) > 2 else charts + parts)
    )


def volatility_section(backtest: Backtest) -> ReportSection | None:
    if not backtest.charts:
        return None
    lead = _leading_scores(backtest)
    if len(backtest.charts) <= FEW_SYMBOLS:
        body = join(Html(charts.volatility) for _, charts in sorted(backtest.charts.items()))
        return ReportSection("volatility", "Volatility by model", body)
    days = backtest.daily.filter(horizon=lead["horizon"][0], level=lead["level"][0])
    traces = [
        Trace(
            model,
            own["day"] * DAY,
            own["vol"] / own["trials"],
            colour=colour_of(model, backtest.settings.risk),
        )
        for (model,), own in days.partition_by("model", as_dict=True).items()
        if model in (lead["model"][0], *backtest.settings.risk.models)
    ]
    title = f"Forecast volatility over {lead['horizon'][0]}, annualised: the mean of all symbols"
    return ReportSection("volatility", "Volatility by model", chart(title, traces))


def appendix(backtest: Backtest) -> ReportSection | None:
    """Return the section that has every symbol's tests, each under a fold."""
    if not backtest.charts:
        return None
    anchors, many = _anchors(backtest), len(backtest.charts) > FEW_SYMBOLS
    scores = backtest.scores.filter(side="long").partition_by("symbol", as_dict=True)
    folds = []
    for name, charts in sorted(backtest.charts.items()):
        rows = (
            [row["model"], row["horizon"], percent(row["level"]), *_cells(row)]
            for row in scores[name,].rows(named=True)
        )
        drawn = Html(charts.returns + charts.volatility if many else "")
        tests = table(["Model", "Horizon", "Level", *_HEADERS], rows, text_columns=3)
        folds.append(tag("details", tag("summary", name), drawn, tests, id=anchors[name], data_name=name))
    search = Html('<input type="search" placeholder="Find a symbol" aria-label="Find a symbol">')
    return ReportSection("symbols", "Every symbol", join([search if many else "", *folds]))


def _leading_scores(backtest: Backtest) -> pl.DataFrame:
    """Return one row of scores for each symbol, with the most significant excess of breaches first."""
    scores = backtest.scores.filter(pl.col("symbol").is_not_null(), side="long")
    scores = scores.filter(model=leading_model(scores["model"].unique(), backtest.settings.risk))
    scores = scores.filter(
        horizon=leading_horizon(scores["horizon"].unique().sort()), level=scores["level"].max()
    )
    excess = (pl.col("tested_breaches") - pl.col("tested") * (1 - pl.col("level"))).sign() * pl.col("kupiec")
    return scores.sort(-excess, "symbol")


def _figure(lead: pl.DataFrame) -> str:
    return figure_name(*lead.select("model", "horizon", "level").row(0))


def _anchors(backtest: Backtest) -> dict[str, str]:
    return {name: f"symbol-{index}" for index, name in enumerate(backtest.symbols)}


def _cells(row: Score) -> list[Content]:
    tests = ("kupiec_p", "independence_p", "conditional_coverage_p", "portmanteau_p")
    z2 = number(row["es_z2"], ".2f")
    return [
        f"{row['observations']:,}",
        f"{row['breaches']:,}",
        f"{row['breach_rate']:.2%}",
        *(p_value(row[test]) for test in tests),
        tag("b", z2, class_="rejected") if row["es_z2_p"] < 0.05 else z2,
        badge(row["zone"]),
        badge(row["overall_zone"]),
    ]


def _rolling_rate(backtest: Backtest, lead: pl.DataFrame) -> Html:
    days = backtest.daily.filter(model=lead["model"][0], horizon=lead["horizon"][0], level=lead["level"][0])
    span = max(min(ROLLING_DAYS, days.height // 10), 1)
    times, rate = days["day"] * DAY, days["breaches"].rolling_sum(span) / days["trials"].rolling_sum(span)
    traces = [
        Trace(f"Over the last {counted(span, 'trading day')}", times, rate, colour=COLOURS[0]),
        Trace("Expected", times.gather([0, -1]), [1 - lead["level"][0]] * 2, "dashed", GREY),
    ]
    return chart(f"Breach rate of {_figure(lead)}, over all symbols", traces, ChartFrame(height=220))
