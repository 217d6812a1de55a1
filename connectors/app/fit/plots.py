"""`fit --plot`: each series' volatility and a QQ plot of its residuals."""

import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from connectors.app.fit import tables
from connectors.app.fit.samples import Sample
from connectors.files.staging import write_whole
from connectors.render.charts import COLOURS, GREY, ChartFrame, Trace, chart
from connectors.render.html import Html, ReportSection, join, page, table, tag
from engine.estimation.fit_report import FitReport, VolatilityPath
from engine.estimation.result import Fit

MAX_DRAWN = 50
WIDTH, HEIGHT = 960, 320

log = logging.getLogger(__name__)


def draw(path: Path, found: Sequence[tuple[Sample, FitReport]], as_percent: bool) -> None:
    """Write the charts of the first `MAX_DRAWN` series to `path`, as SVG or HTML according to its suffix."""
    if len(found) > MAX_DRAWN:
        log.warning("Only the first %d series are drawn: choose others with --column", MAX_DRAWN)
    drawn = [(sample, report, _charts(sample, report, as_percent)) for sample, report in found[:MAX_DRAWN]]
    if path.suffix.lower() == ".svg":
        text: str = _stacked([each for _, _, charts in drawn for each in charts])
    else:
        sections = [
            ReportSection(f"series-{place}", each[0].symbol, _body(*each[1:]))
            for place, each in enumerate(drawn)
        ]
        text = page("Fitted volatility", f"{len(drawn)} of {len(found)} series", sections)
    write_whole(path, text.encode())
    log.info("Drew %s", path)


def _body(report: FitReport, charts: list[Html]) -> Html:
    summary = tag("p", f"{tables.title(report.fit)}: {tables.verdict(report.fit)}.")
    return join([summary, *charts, *(table(rows[0], rows[1:]) for rows in tables.sections(report))])


def _stacked(charts: list[Html]) -> Html:
    nested = (
        tag("svg", each, y=place * HEIGHT, width=WIDTH, height=HEIGHT) for place, each in enumerate(charts)
    )
    return tag(
        "svg", *nested, xmlns="http://www.w3.org/2000/svg", viewBox=f"0 0 {WIDTH} {HEIGHT * len(charts)}"
    )


def _charts(sample: Sample, report: FitReport, as_percent: bool) -> list[Html]:
    when = np.arange(1, len(sample.returns) + 1) if sample.ts is None else sample.ts
    traces = [Trace("size of the return", when, np.abs(sample.returns), "spikes", "#ccd2d9")]
    frame = ChartFrame(time=sample.ts is not None, percent=as_percent, width=WIDTH, height=HEIGHT)
    if (path := report.path) is None:
        return [chart(f"{sample.symbol}: {tables.verdict(report.fit)}", traces, frame)]
    traces.append(Trace("forecast deviation", when, path.volatility[:-1], colour=COLOURS[0]))
    if path.smoothed is not None:
        traces.append(Trace("in hindsight", when, path.smoothed, colour=COLOURS[1]))
    return [
        chart(f"{sample.symbol}: volatility by {report.fit.model}", traces, frame),
        _qq(sample, report.fit, path),
    ]


def _qq(sample: Sample, fit: Fit, path: VolatilityPath) -> Html:
    model, residuals = fit.built(), np.sort(path.residuals[np.isfinite(path.residuals)])
    middles = (np.arange(len(residuals)) + 0.5) / len(residuals)
    expected = model.errors.quantile(middles, *model.shape(fit.vector(model)))
    # Returns divided by a forecast volatility also carry the uncertainty of a hidden volatility.
    hidden = model.family == "sv" or getattr(model, "mixes", False)
    line = f"{fit.dist} errors" + " (a hidden volatility fattens the residuals' tails)" * hidden
    ends = expected[[0, -1]]
    traces = [
        Trace(line, ends, ends, "dashed", GREY),
        Trace("residuals", expected, residuals, "dots", COLOURS[0]),
    ]
    title = f"{sample.symbol}: quantiles of the residuals against those of {fit.dist} errors"
    return chart(title, traces, ChartFrame(time=False, percent=False, width=WIDTH, height=HEIGHT))
