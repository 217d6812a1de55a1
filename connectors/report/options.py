"""The options section: the hedges' errors, the last smile and the premium."""

import numpy as np
import polars as pl

from connectors.render.charts import COLOURS, ChartFrame, Trace, chart
from connectors.render.html import Content, Html, ReportSection, join, number, table, tag
from engine.backtest.options import LEARNING_DAYS, MAX_DAYS, MIN_DAYS, MIN_DELTA, ranking
from engine.backtest.result import Backtest
from engine.base.clock import DAY
from engine.options.premium import REALISED
from engine.options.pricing.black import DAYS_A_YEAR
from engine.records.options import VRP

_MAX_DRAWN = 20
_SMILE_DAYS = (9, 30, 93, 365)
_SMILE_STD_DEVS = 2.5
_HEADERS = [
    "Symbol",
    "Hedge",
    "Periods",
    "Contracts held",
    "RMS error",
    "Squared error",
    f"After {LEARNING_DAYS} days",
]
_NOTE = (
    f"Each out-of-the-money option of {MIN_DAYS} to {MAX_DAYS} days with a delta of at least "
    f"{MIN_DELTA} is hedged as published, and held at mid prices until its chain is next published. The "
    "RMS error is in points of price. Squared errors are shares of the Black-Scholes hedge's on the same "
    "contracts: lower is better. The delta-sigma hedge also trades a second option, and no hedge pays costs."
)


def section(backtest: Backtest) -> ReportSection | None:
    premiums, results = backtest.records[VRP], backtest.options
    if premiums.is_empty():
        return None
    parts: list[Content] = [tag("h3", "Hedging errors"), *_hedges(results.errors)]
    symbols = premiums["symbol"].unique().sort()
    for index, symbol in enumerate(symbols[:_MAX_DRAWN]):
        charts = [*_smile(results.surfaces.filter(symbol=symbol)), *_premium(premiums.filter(symbol=symbol))]
        parts.append(tag("details", tag("summary", tag("b", symbol)), *charts, open=None if index else ""))
    if len(symbols) > _MAX_DRAWN:
        parts.append(tag("p", f"Only the first {_MAX_DRAWN} of {len(symbols)} are drawn.", class_="note"))
    return ReportSection("options", "Options", join(parts))


def _hedges(errors: pl.DataFrame) -> list[Html]:
    if errors.is_empty():
        return [tag("p", f"No option of {MIN_DAYS} to {MAX_DAYS} days was quoted in two chains in a row.")]
    rows = (
        [
            row["symbol"],
            row["hedge"],
            f"{row['periods']:,}",
            f"{row['contracts']:,}",
            number(row["rms"]),
            number(row["ratio"], ".3f"),
            number(row["later_ratio"], ".3f"),
        ]
        for row in ranking(errors).rows(named=True)
    )
    return [tag("p", _NOTE, class_="note"), table(_HEADERS, rows, text_columns=2)]


def _smile(surface: pl.DataFrame) -> list[Html]:
    if surface.is_empty():
        return []
    days = (pl.col("expiry") - pl.col("ts")).dt.total_nanoseconds() / DAY
    distance = (pl.col("strike") / pl.col("forward")).log().abs() / (
        pl.col("iv") * (days / DAYS_A_YEAR).sqrt()
    )
    surface = surface.with_columns(days=days, mid=(pl.col("bid_iv") + pl.col("ask_iv")) / 2)
    listed = surface["days"].unique().to_numpy()
    traces = []
    nearest = sorted({listed[np.abs(listed - wanted).argmin()] for wanted in _SMILE_DAYS})
    for life, colour in zip(nearest, COLOURS, strict=False):
        smile = surface.filter(distance <= _SMILE_STD_DEVS, days=life)
        shown = smile.gather_every(max(1, smile.height // 25))
        traces.append(Trace("", shown["strike"], shown["mid"], "dots", colour))
        traces.append(Trace(f"{life:.3g} days", smile["strike"], smile["iv"], "line", colour))
    title = f"Implied volatility by strike at {surface['ts'][0]:%Y-%m-%d %H:%M} UTC: mids and the fit"
    return [chart(title, traces, ChartFrame(time=False, height=320))]


def _premium(premiums: pl.DataFrame) -> list[Html]:
    """Draw the volatilities at the tenor nearest a month, and the premium at each tenor.

    The premium is measured against the first model that has a volatility.
    """
    premiums = premiums.with_columns(pl.col("ts").dt.epoch("ns"))
    tenors = premiums["tenor_days"].unique().sort().to_list()
    month = min(tenors, key=lambda tenor: abs(tenor - 30))
    implied = premiums.filter(tenor_days=month, model=REALISED)
    known = premiums.drop_nulls("model_vol")
    models = [model for model in premiums["model"].unique(maintain_order=True) if model in known["model"]]
    traces = [Trace("implied", implied["ts"], implied["implied_vol"], colour="#000000")]
    for model in models:
        own = known.filter(tenor_days=month, model=model)
        traces.append(Trace(model, own["ts"], own["model_vol"], "dashed" if model == REALISED else "line"))
    charts = [chart(f"Implied and expected volatility over {month:g} days", traces)]
    if models:
        by_tenor = [known.filter(tenor_days=tenor, model=models[0]) for tenor in tenors]
        traces = [
            Trace(f"{tenor:g} days", own["ts"], own["vol_premium"])
            for tenor, own in zip(tenors, by_tenor, strict=True)
        ]
        charts.append(chart(f"Volatility premium over {models[0]}, by tenor", traces))
    return charts
