"""The whole report. A section is a function of the backtest that gives None if it has nothing to show."""

from collections.abc import Callable

from connectors.render.html import ReportSection, page
from connectors.render.labels import counted
from connectors.report import books, correlations, method, model_ranking, options, symbols, verdict
from engine.backtest.result import Backtest

SECTIONS: tuple[Callable[[Backtest], ReportSection | None], ...] = (
    verdict.section,
    symbols.returns_section,
    symbols.volatility_section,
    model_ranking.section,
    options.section,
    books.section,
    correlations.section,
    method.section,
    symbols.appendix,
)


def report(backtest: Backtest) -> str:
    """Return the backtest's report as one HTML document."""
    scores, subtitle = backtest.scores, counted(len(backtest.symbols), "symbol")
    if scores.height:
        subtitle += f", out of sample from {scores['first_day'].min()!s} to {scores['last_day'].max()!s}"
    return page("VaR backtest", subtitle, [section for make in SECTIONS if (section := make(backtest))])
