"""`riskfeed demo`: a simulated trading day with a crash in it."""

from pathlib import Path
from typing import Annotated

import typer

from connectors.cli.common import Config, Sets, configure, stop_on_signal


def command(
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Also write each output topic to a file in this folder."),
    ] = None,
    kafka: Annotated[
        str | None,
        typer.Option(metavar="HOST:PORT", help="Use this Kafka broker instead of in-memory topics."),
    ] = None,
    follow: Annotated[
        bool, typer.Option("--follow", help="Simulate day after day, and serve the live page.")
    ] = False,
    config: Config = None,
    sets: Sets = None,
) -> None:
    """Run the service on a simulated trading day with a crash in it. It needs no broker and no data."""
    with stop_on_signal() as stop:
        from connectors.app.demo import SETS, run_demo
        from connectors.cli.demo_terminal import TerminalView

        address = [f"kafka.bootstrap_servers={kafka}"] if kafka else []
        settings = configure(config, [*SETS, *address, *(sets or [])])
        with TerminalView(settings, paced=not follow) as terminal:
            run_demo(
                settings, terminal.show, stop, on_kafka=bool(kafka), follow=follow, out=out, config=config
            )
    if out:
        print(f"\nEach topic is in {out}, as Parquet.")
