"""The report's section on books: each one's VaR against the P&L of its positions held fixed."""

import polars as pl

from connectors.render.charts import COLOURS, GREY, RED, ChartFrame, Trace, chart
from connectors.render.html import Content, Html, ReportSection, badge, join, number, p_value, table, tag
from connectors.render.labels import counted, leading_horizon, percent
from engine.backtest.books import trials
from engine.backtest.result import Backtest
from engine.base.clock import DAY
from engine.market.calendars import calendar_named
from engine.records.books import BOOKS

MAX_CHARTS = 24
_HEADERS = ["Book", "Model", "Horizon", "Level", "Forecasts", "Breaches", "Rate", "Mean VaR"]
_HEADERS += ["Relative loss", "Kupiec", "Indep.", "ES Z2", "Last 250"]
_NOTE = (
    "Each close's VaR is held against what that close's positions went on to make, so later trades do not "
    "count. Days on which a book was warming or had a position without a price are left out, and so is a "
    "horizon of several days during which it traded. Relative loss is the quantile loss against the primary "
    "model's, and the tests give p-values."
)


def section(backtest: Backtest) -> ReportSection | None:
    books = backtest.records[BOOKS]
    if books.is_empty():
        return None
    scores = backtest.scores.filter(pl.col("book").is_not_null())
    parts: list[Content] = [tag("p", _NOTE, class_="note")]
    if untested := sorted(set(books["book"]) - set(scores["book"])):
        parts.append(tag("p", f"No forecast could be tested for: {', '.join(untested)}.", class_="note"))
    if scores.height:
        tried = trials(books, calendar_named(backtest.settings.calendar)).filter("primary")
        tried = tried.filter(horizon=leading_horizon(tried["horizon"].unique()), level=pl.col("level").max())
        parts += [_pooled(tried), table(_HEADERS, map(_cells, scores.rows(named=True)), text_columns=3)]
        by_book = tried.partition_by("name", as_dict=True)
        outermost_first = sorted(by_book, key=lambda key: (key[0].count("/"), key[0]))
        parts += [_chart(by_book[key]) for key in outermost_first[:MAX_CHARTS]]
    return ReportSection("books", "Books", join(parts))


def _pooled(tried: pl.DataFrame) -> Html:
    model, horizon, level = tried.select("model", "horizon", "level").row(0)
    breaches = int((tried["loss"] > tried["var"]).sum())
    return tag(
        "p",
        f"Over {counted(tried['name'].n_unique(), 'book')}, the {horizon} {percent(level)} VaR of {model} "
        f"was breached {counted(breaches, 'time')} in {counted(tried.height, 'forecast')}: "
        f"{breaches / tried.height:.2%}, where {percent(1 - level)} is expected.",
    )


def _cells(score: dict) -> list[Content]:
    return [
        score["book"],
        tag("b", score["model"]) if score["primary"] else score["model"],
        score["horizon"],
        percent(score["level"]),
        f"{score['observations']:,}",
        f"{score['breaches']:,}",
        number(score["breach_rate"], ".2%"),
        number(score["mean_var"], ",.0f"),
        number(score["loss_ratio"], ".3f"),
        *(p_value(score[name]) for name in ("kupiec_p", "independence_p", "es_z2_p")),
        badge(score["zone"]),
    ]


def _chart(tried: pl.DataFrame) -> Html:
    book, horizon, level = tried.select("name", "horizon", "level").row(0)
    times, pnl, breached = tried["day"] * DAY, -tried["loss"], tried["loss"] > tried["var"]
    traces = [
        Trace("Profit that followed", times, pnl, "spikes", GREY),
        Trace("ES", times, -tried["es"], colour=COLOURS[1]),
        Trace("VaR", times, -tried["var"], colour=COLOURS[0]),
        Trace(f"Breach ({breached.sum():,})", times.filter(breached), pnl.filter(breached), "dots", RED),
    ]
    return chart(
        f"{book}: {horizon} profit against its {percent(level)} VaR and ES", traces, ChartFrame(percent=False)
    )
