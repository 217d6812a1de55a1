"""How the backtest was run, for a reader who has only the report."""

from connectors.render.html import ReportSection, join, tag
from engine.backtest.result import Backtest

_TERMS = {
    "Forecasts": (
        "Each was published by the engine from earlier data only. Horizons of days run from close to close, "
        "and shorter ones from every bar. Returns are net of the splits and dividends that were announced. "
        "Warming and stale figures are left out, and so is a forecast with no price at the end of its "
        "horizon. Where horizons overlap, rates use every forecast, and tests of breaches only those that "
        "do not overlap."
    ),
    "Verdict": (
        "VaR is low if it was breached over 10% too often, with 95% confidence, and far too low if over 25% "
        "too often, with 99.99% confidence. It is high if it was breached under three quarters as often as "
        "expected, with 95% confidence. The confidence allows for symbols that breach on the same days."
    ),
    "p-values": (
        "A small one, marked in red, speaks against the model. Kupiec's test asks whether the number of "
        "breaches is right; Christoffersen's independence test whether they come in runs; conditional "
        "coverage both at once; and Hurlin and Tokpavi's test of all levels whether breaches at any level "
        "foretell others."
    ),
    "ES Z2": (
        "Acerbi and Székely's statistic is near 0 if expected shortfall is right, and negative if it is too "
        "low."
    ),
    "Zones": (
        "The Basel traffic light. For 99% over 250 days it is green up to 4 breaches, amber up to 9, and "
        "then red. A sound model is amber about one time in ten."
    ),
    "α-criterion": (
        "The mean quantile loss, as a share of the position. It punishes needless reserves as well as "
        "breaches."
    ),
}


def section(backtest: Backtest) -> ReportSection:
    settings = backtest.settings
    used = (
        f"Calendar {settings.calendar}, bars of {settings.bar}, seed {settings.seed}. Models were "
        f"refitted every {settings.refit.every} trading days on up to {settings.refit.window:,}."
    )
    terms = (join([tag("dt", term), tag("dd", text)]) for term, text in (_TERMS | {"Settings": used}).items())
    return ReportSection("method", "Method", tag("dl", *terms, class_="note"))
