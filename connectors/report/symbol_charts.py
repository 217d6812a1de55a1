"""One symbol's charts."""

import polars as pl

from connectors.render.charts import COLOURS, GREY, RED, ChartFrame, Trace, chart
from connectors.render.labels import figure_name, leading_horizon, leading_model
from engine.backtest.result import SymbolCharts
from engine.base.clock import DAY, HOUR, MINUTE, duration_ns
from engine.risk.settings import RiskSettings

MANY_SYMBOLS = 50  # beyond this the charts are fewer and coarser, to keep the file small
BARS_SHOWN = 1500  # more than this would hide each day's shape
TIME_OF_DAY_STEP = 30 * MINUTE


def draw(symbol: str, trials: pl.DataFrame, settings: RiskSettings, symbol_count: int) -> SymbolCharts:
    """Draw a symbol's returns against its VaR and ES, and its volatility by model, at the highest level."""
    model, few = leading_model(trials["model"].unique(), settings), symbol_count <= MANY_SYMBOLS
    trials, grain = trials.filter(level=max(settings.levels)), 1 if few else 3
    own = trials.filter(model=model).partition_by("horizon", as_dict=True)
    horizons = sorted((horizon for (horizon,) in own), key=duration_ns)
    lead, charts = leading_horizon(horizons), []
    for horizon in [lead] + [horizon for horizon in horizons if few and horizon != lead]:
        name = f"{symbol}, {figure_name(model, horizon, max(settings.levels))}"
        charts.append(_returns(name, own[horizon,], grain))
        if duration_ns(horizon) < DAY:
            charts.append(_by_time_of_day(name, own[horizon,]))
    return SymbolCharts("".join(charts), _volatility(symbol, trials.filter(horizon=lead), settings, grain))


def colour_of(model: str, settings: RiskSettings) -> str:
    return COLOURS[settings.models.index(model) % len(COLOURS)] if model in settings.models else GREY


def _returns(name: str, every: pl.DataFrame, grain: int) -> str:
    trials, axis = _on_axis(every)
    breaches = trials.filter(pl.col("loss") > pl.col("var"))
    traces = [
        Trace("Return that followed", trials["x"], -trials["loss"], "spikes", GREY),
        Trace("ES", trials["x"], -trials["es"], colour=COLOURS[1]),
        Trace("VaR", trials["x"], -trials["var"], colour=COLOURS[0]),
        Trace(f"Breach ({breaches.height:,})", breaches["x"], -breaches["loss"], "dots", RED),
    ]
    return chart(f"{name}: against the returns{axis}", traces, ChartFrame(time=not axis, grain=grain))


def _volatility(symbol: str, every: pl.DataFrame, settings: RiskSettings, grain: int) -> str:
    trials, axis = _on_axis(every)
    traces = [
        Trace(model, own["x"], own["vol"], colour=colour_of(model, settings))
        for (model,), own in trials.partition_by("model", as_dict=True).items()
    ]
    title = f"{symbol}: annualised volatility over the next {trials['horizon'][0]}{axis}"
    return chart(title, traces, ChartFrame(time=not axis, height=220, grain=grain))


def _by_time_of_day(name: str, trials: pl.DataFrame) -> str:
    into_day = (pl.col("step") - pl.col("step").min().over("day")) // TIME_OF_DAY_STEP
    rates = trials.group_by(part=into_day).agg(rate=(pl.col("loss") > pl.col("var")).mean()).sort("part")
    hours, tail = (rates["part"] + 0.5) * (TIME_OF_DAY_STEP / HOUR), 1 - trials["level"][0]
    traces = [
        Trace("", hours, rates["rate"], "spikes", COLOURS[0]),
        Trace("Breach rate, in each half hour", hours, rates["rate"], "dots", COLOURS[0]),
        Trace("Expected", [0, hours[-1] + 0.25], [tail, tail], "dashed", GREY),
    ]
    return chart(f"{name}: by hours into the trading day", traces, ChartFrame(time=False, height=180))


def _on_axis(trials: pl.DataFrame) -> tuple[pl.DataFrame, str]:
    """Return the trials with a column `x`, and words for the title that say what `x` is unless a date.

    Horizons under a day keep only the last `BARS_SHOWN` bars, and go by trading time, which has no nights.
    """
    if duration_ns(trials["horizon"][0]) >= DAY:
        return trials.with_columns(x=pl.col("day") * DAY), ""
    recent = trials.filter(pl.col("step") >= pl.col("step").unique().top_k(BARS_SHOWN).min())
    hours = (pl.col("step") - pl.col("step").max()) / HOUR
    return recent.with_columns(x=hours), ", by trading hours before the end"
