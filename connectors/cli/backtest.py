"""`riskfeed backtest`: replay files, score what the engine published, and write the report."""

from pathlib import Path
from typing import Annotated

import typer

from connectors.cli.common import Config, History, Sets, configure, progress


def command(
    files: Annotated[
        list[Path], typer.Argument(metavar="FILE...", help="The files, folders or globs to replay.")
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for report.html and scores.parquet.")],
    history: History = None,
    config: Config = None,
    sets: Sets = None,
) -> None:
    """Replay files, test the VaR and ES against what followed, and write a report."""
    settings = configure(config, sets)

    from connectors.app.backtest import backtest_files
    from connectors.report.verdict import verdict

    found = verdict(backtest_files(files, settings, out, history=history, config=config, progress=progress))
    print(f"{found.headline}.", *found.reasons, f"Wrote report.html and scores.parquet to {out}", sep="\n")
