"""`riskfeed feed`: files to the input topics."""

import logging
from pathlib import Path
from typing import Annotated

import typer

from connectors.cli.common import Config, Sets, configure, progress
from engine.base.errors import InputError

log = logging.getLogger(__name__)


def command(
    files: Annotated[
        list[Path],
        typer.Argument(metavar="FILE...", help="Files of ticks, quotes, bars or reference records."),
    ],
    speed: Annotated[
        float | None,
        typer.Option(
            metavar="X", help="Publish at X times the pace of the timestamps; by default as fast as possible."
        ),
    ] = None,
    config: Config = None,
    sets: Sets = None,
) -> None:
    """Publish files to the input topics, in time order, creating the topics if they are absent."""
    from connectors.app.feed import feed_files

    if speed is not None and not 0 < speed < float("inf"):
        raise InputError("--speed must be a positive number, such as 60 for a minute in each second")
    settings = configure(config, sets)
    if speed is not None and speed < 1:
        log.warning("below --speed 1, a pause longer than stream.idle_timeout makes the next events late")
    events, refused = feed_files(files, settings, speed, progress)
    also = f", and {refused:,} refused rows to {settings.kafka.topic('rejected')}" if refused else ""
    print(f"Published {events:,} events to the input topics of {settings.kafka.prefix}{also}")
