"""The report's first section: did the primary model's VaR hold?"""

from dataclasses import dataclass

import polars as pl

from connectors.render.html import Html, ReportSection, badge, join, number, table, tag
from connectors.render.labels import counted, leading_horizon, leading_model, listed, percent
from engine.backtest.assets import STAND_IN
from engine.backtest.result import Backtest
from engine.backtest.verdict import FINDINGS, GRAVE_EXCESS, Finding, PooledVerdict, pooled
from engine.records.asset import ALERTS

_COLOURS: dict[Finding, str] = dict(zip(FINDINGS, ("unknown", "green", "amber", "amber", "red"), strict=True))
_HEADLINES: dict[Finding, str] = {
    "too few": "Too little data to judge the VaR of {}",
    "sound": "The VaR of {} held",
    "high": "The VaR of {} overstated risk",
    "low": "The VaR of {} understated risk",
    "far too low": "The VaR of {} badly understated risk",
}


@dataclass(frozen=True)
class Verdict:
    """The report's conclusion: a colour, a headline, the reasons, and the pooled results behind them."""

    colour: str
    headline: str
    reasons: list[str]
    rows: list[PooledVerdict]


def verdict(backtest: Backtest) -> Verdict:
    """Judge the leading model by its gravest finding at any horizon and level."""
    if backtest.daily.is_empty():
        reason = "No symbol has a fitted model's forecast followed by a price at the end of its horizon."
        return Verdict("unknown", "No symbol's VaR could be tested", [reason], [])
    model = leading_model(backtest.daily["model"].unique(), backtest.settings.risk)
    rows = pooled(backtest.daily.filter(model=model), backtest.scores)
    worst = max(
        rows, key=lambda row: (FINDINGS.index(row.finding), row.horizon == _lead(rows).horizon, row.level)
    )
    reasons = [
        f"Its {worst.horizon} {percent(worst.level)} VaR was breached {counted(worst.breaches, 'time')} "
        f"in {counted(worst.trials, 'forecast')}: {worst.rate:.2%}, "
        f"where {percent(1 - worst.level)} is expected."
    ]
    if model == STAND_IN:
        reason = (
            "A model is first fitted at 250 daily returns: give more data, or earlier closes with --history. "
            "What follows is about the RiskMetrics figure that stands in until then."
        )
        return Verdict("unknown", "No model was fitted, so none could be tested", [reason, *reasons], rows)
    colour, headline = _COLOURS[worst.finding], _HEADLINES[worst.finding].format(model)
    if failing := _failing(backtest, model):
        reasons.append(f"Over the whole period, in the red zone: {listed(failing)}.")
        if colour == "green":
            colour, headline = "amber", f"{headline} overall, with {counted(len(failing), 'exception')}"
    return Verdict(colour, headline, reasons, rows)


def section(backtest: Backtest) -> ReportSection:
    found = verdict(backtest)
    box = tag(
        "div",
        tag("strong", found.headline),
        tag("p", " ".join(found.reasons)),
        class_=f"verdict {found.colour}",
    )
    figures = [_tiles(backtest, _lead(found.rows)), _table(backtest, found.rows)] if found.rows else []
    cautions = [tag("li", text) for text in _cautions(backtest)]
    return ReportSection(
        "verdict", "Verdict", join([box, *figures, tag("ul", *cautions, class_="note") if cautions else ""])
    )


def _lead(rows: list[PooledVerdict]) -> PooledVerdict:
    horizon = leading_horizon(row.horizon for row in rows)
    return next(row for row in rows if row.horizon == horizon)


def _scores_of(backtest: Backtest, row: PooledVerdict, side: str = "long") -> pl.DataFrame:
    of_symbols = backtest.scores.filter(pl.col("symbol").is_not_null())
    return of_symbols.filter(model=row.model, horizon=row.horizon, level=row.level, side=side)


def _failing(backtest: Backtest, model: str) -> list[str]:
    """Return the symbols and the books whose own VaR was far too low."""
    grave = pl.col("breach_rate") > GRAVE_EXCESS * (1 - pl.col("level"))
    leading = pl.when(pl.col("book").is_null()).then(pl.col("model") == model).otherwise("primary")
    red = backtest.scores.filter(grave, leading, overall_zone="red", side="long")
    names = red.select(pl.coalesce("symbol", pl.format("book {}", "book"))).to_series()
    return names.unique(maintain_order=True).to_list()


def _tiles(backtest: Backtest, row: PooledVerdict) -> Html:
    zones, name = _scores_of(backtest, row)["zone"], f"{row.horizon} {percent(row.level)} VaR"
    zone_counts = " / ".join(str((zones == zone).sum()) for zone in ("green", "amber", "red"))
    tiles = [
        (f"{row.rate:.2%}", f"of {name} forecasts were breached; {percent(1 - row.level)} should be"),
        (number(row.loss_over_es, ".2f"), "is the mean loss beyond that VaR, per unit of ES; it should be 1"),
        (zone_counts, "symbols are green / amber / red on their last 250 forecasts"),
    ]
    return tag("div", *(tag("div", tag("b", figure), text) for figure, text in tiles), class_="tiles")


def _table(backtest: Backtest, rows: list[PooledVerdict]) -> Html:
    def cells(row: PooledVerdict) -> list[str]:
        short = _scores_of(backtest, row, "short")
        return [
            row.horizon,
            percent(row.level),
            f"{row.trials:,}",
            f"{row.breaches:,}",
            f"{1 - row.level:.2%}",
            f"{row.rate:.2%}",
            f"{short['breaches'].sum() / row.trials:.2%}",
            number(row.loss_over_es, ".2f"),
            badge(_COLOURS[row.finding], row.finding),
        ]

    headers = [
        "Horizon",
        "Level",
        "Forecasts",
        "Breaches",
        "Expected",
        "Long",
        "Short",
        "Loss / ES",
        "Long VaR is",
    ]
    return table(headers, map(cells, rows), text_columns=2)


def _occasions(backtest: Backtest, kind: str) -> list[str]:
    """Return the symbols and days of one kind of alert."""
    alerts = backtest.records[ALERTS].filter(kind=kind).select("symbol", "day").unique(maintain_order=True)
    return [f"{symbol or 'several symbols'} on {day}" for symbol, day in alerts.rows()]


def _cautions(backtest: Backtest) -> list[str]:
    cautions, scores = [], backtest.scores
    fitted = set(scores.filter(primary=True)["symbol"])
    if fitted and (unscored := [symbol for symbol in backtest.symbols if symbol not in fitted]):
        cautions.append(f"Not in the verdict, for want of a fitted forecast to test: {listed(unscored)}.")
    horizons = set(scores["horizon"])
    if horizons and (missing := [text for text in backtest.settings.risk.horizons if text not in horizons]):
        cautions.append(f"No forecast over {listed(missing)} had a price at the end of its horizon.")
    if splits := _occasions(backtest, "suspect_split"):
        cautions.append(
            f"These moves look like splits, and count as real unless a record said so: {listed(splits)}."
        )
    if faults := _occasions(backtest, "feed"):
        cautions.append(f"The input was missing, late or refused in number for: {listed(faults)}.")
    if backtest.rejected:
        reasons = [f"{count:,} {reason}" for reason, count in sorted(backtest.rejected.items())]
        cautions.append(f"Input that was left out, by reason: {', '.join(reasons)}.")
    return cautions
