"""`riskfeed fit` for a model of one asset: fits every series, then draws and sends what was found."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

from connectors.app.fit import parameters
from connectors.app.fit.samples import Sample, samples_of
from connectors.app.progress import ProgressBars, no_progress
from connectors.base.process_pool import OFFLINE_INLINE_SECONDS, ProcessPool
from connectors.config.settings import Settings
from connectors.files.overwrites import refuse_overwrites, settings_files
from connectors.files.paths import expand
from connectors.files.series import read_series
from engine.base.errors import InputError
from engine.estimation.fit_report import FitReport, FitReportJob, FitRequest

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class FitOutputs:
    """Where the fits go besides the terminal: a plot, a parameter file, or the running service."""

    plot: Path | None
    out: Path | None
    publish: bool

    def __post_init__(self) -> None:
        """Refuse a path before the work, and not after it."""
        wanted = (
            ("--plot", self.plot, (".html", ".svg")),
            ("--out", self.out, (".ndjson", ".jsonl", ".json")),
        )
        for flag, path, suffixes in wanted:
            if path and path.suffix.lower() not in suffixes:
                raise InputError(f"{flag} {path}: the name must end in {' or '.join(suffixes)}")
            if path and (path.is_dir() or not path.parent.is_dir()):
                raise InputError(
                    f"{flag} {path}: {'is a folder' if path.is_dir() else 'its folder does not exist'}"
                )


def fit_each(
    files: Sequence[Path],
    settings: Settings,
    request: FitRequest,
    outputs: FitOutputs,
    show: Callable[[list[tuple[Sample, FitReport]]], None],
    *,
    columns: Sequence[str] = (),
    are_returns: bool = False,
    config: Path | None = None,
    progress: ProgressBars = no_progress,
) -> None:
    """Fit each series in the files. `show` gets the fits before the outputs are made, which may fail."""
    request.models()  # a mistaken flag should not wait for the files to be read
    if outputs.plot or outputs.out:
        files, written = expand(files), {"--plot": [outputs.plot], "--out": [outputs.out]}
        refuse_overwrites(written, [*files, *settings_files(settings, config)])
    samples = samples_of(read_series(files, settings, columns, are_returns), are_returns)
    if (outputs.out or outputs.publish) and (odd := [each.symbol for each in samples if not each.is_daily]):
        raise InputError(f"the engine's models are daily, and the returns of {odd[0]} are not: --set bar=1d")
    reports: list[FitReport] = []
    with (
        ProcessPool(settings.workers, OFFLINE_INLINE_SECONDS) as workers,
        progress("Fitting", len(samples)) as update,
    ):
        for future in workers.submit([FitReportJob(request, sample.returns) for sample in samples]):
            reports.append(future.result())
            update(len(reports))
    found = list(zip(samples, reports, strict=True))
    show(found)
    if outputs.plot:
        from connectors.app.fit.plots import draw

        draw(outputs.plot, found, as_percent=not are_returns)
    if outputs.out or outputs.publish:
        _hand_on(found, outputs, settings)


def _hand_on(found: list[tuple[Sample, FitReport]], outputs: FitOutputs, settings: Settings) -> None:
    records = [parameters.record_of(sample, report.fit) for sample, report in found if report.fit.converged]
    if not records:
        raise InputError("no fit can be trusted, so there are no parameters to hand on")
    if len(records) < len(found):
        log.warning(
            "%d fits cannot be trusted, and are left out of the parameters", len(found) - len(records)
        )
    if outputs.out:
        parameters.write(outputs.out, records)
    if outputs.publish:
        parameters.publish(settings.kafka, records)
