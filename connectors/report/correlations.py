"""The report's section on correlations: how that of each configured pair moved through time."""

from itertools import combinations

import polars as pl

from connectors.render.charts import ChartFrame, Trace, chart
from connectors.render.html import Content, ReportSection, join, number, table, tag
from engine.backtest.result import Backtest
from engine.records.correlations import CORRELATIONS

MAX_CHARTED, PAIRS_A_CHART = 24, 3
_HEADERS = ["Pair", "From", "To", "Last", "Mean", "Lowest", "Highest"]
_NOTE = (
    "Each is the forecast for the next day, as published at a close. Only figures with the status ok are "
    "shown, so a pair begins with its model's first fit, and ends once a price is stale or often missing."
)

Pair = tuple[str, str]


def section(backtest: Backtest) -> ReportSection | None:
    settings = backtest.settings.correlations
    if not (pairs := _configured(settings.pairs)):
        return None
    records = backtest.records[CORRELATIONS].filter(status="ok").sort("ts")
    found = records.partition_by("symbol", "against", as_dict=True)
    shown = [(" and ".join(pair), found[pair]) for pair in pairs if pair in found]
    parts: list[Content] = [tag("p", _NOTE, class_="note")]
    parts += [tag("p", _why_absent(pair, backtest)) for pair in pairs if pair not in found]
    traces = [Trace(name, rows["ts"].dt.epoch("ns"), rows["correlation"]) for name, rows in shown]
    title = f"The next day's correlation under {settings.model}"
    for first in range(0, min(len(traces), MAX_CHARTED), PAIRS_A_CHART):
        parts.append(chart(title, traces[first : first + PAIRS_A_CHART], ChartFrame(percent=False)))
    if len(shown) > MAX_CHARTED:
        parts.append(tag("p", f"Only the first {MAX_CHARTED} of {len(shown)} are drawn.", class_="note"))
    if shown:
        parts.append(table(_HEADERS, ([name, *_summary(rows)] for name, rows in shown)))
    return ReportSection("correlations", "Correlations", join(parts))


def _configured(baskets: tuple[tuple[str, ...], ...]) -> list[Pair]:
    """Return each pair once, in the order of the first basket that has it, as its records name it."""
    pairs: dict[frozenset[str], Pair] = {}
    for basket in baskets:
        for pair in combinations(basket, 2):
            pairs.setdefault(frozenset(pair), pair)
    return list(pairs.values())


def _why_absent(pair: Pair, backtest: Backtest) -> str:
    unknown = " or ".join(symbol for symbol in pair if symbol not in backtest.symbols)
    cause = (
        f"the input has no price of {unknown}"
        if unknown
        else "it was always warming or stale, or missed many days"
    )
    return f"{' and '.join(pair)}: no figure, since {cause}."


def _summary(rows: pl.DataFrame) -> list[str]:
    values, days = rows["correlation"].to_numpy(), rows["day"]
    figures = values[-1], values.mean(), values.min(), values.max()
    return [str(days[0]), str(days[-1]), *(number(figure, ".2f") for figure in figures)]
