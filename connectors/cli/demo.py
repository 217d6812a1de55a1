"""`riskfeed demo`: a simulated trading day with a crash in it."""

import logging
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Annotated

import typer

from connectors.cli.common import Config, Sets, configure
from connectors.cli.run import stop_on_signal

_MESSAGES_KEPT = 200_000  # in each partition of the in-memory broker

log = logging.getLogger(__name__)


def command(
    out: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Also write each topic to a file here.")
    ] = None,
    kafka: Annotated[
        str | None, typer.Option(metavar="HOST:PORT", help="Go through this broker, not in-memory topics.")
    ] = None,
    follow: Annotated[
        bool, typer.Option("--follow", help="Go on day after day, and serve the live page.")
    ] = False,
    config: Config = None,
    sets: Sets = None,
) -> None:
    """Run the service on a simulated trading day with a crash in it. It needs no broker and no data."""
    with stop_on_signal() as stop, ExitStack() as opened:
        from connectors.demo.screen import Screen
        from connectors.demo.session import SETS, on_unused_topics, run_demo
        from connectors.files.writer import RecordWriter
        from connectors.kafka.client import Broker
        from connectors.kafka.connect import open_broker
        from connectors.kafka.memory import MemoryBroker
        from engine.records.topic import Records

        address = [f"kafka.bootstrap_servers={kafka}"] if kafka else []
        settings = configure(config, [*SETS, *address, *(sets or [])])
        broker: Broker = (
            open_broker(settings.kafka) if kafka else MemoryBroker(_MESSAGES_KEPT if follow else None)
        )
        opened.enter_context(closing(broker))
        settings = on_unused_topics(settings, broker)
        if kafka:
            log.info("Using the topics %s.* on %s", settings.kafka.prefix, kafka)
        writer = opened.enter_context(RecordWriter(out)) if out else None
        screen = opened.enter_context(Screen(settings, paced=not follow))

        def observe(records: Records) -> None:
            if writer:
                writer.write(records)
            screen.show(records)

        run_demo(settings, broker, observe, stop, follow)
    if out:
        print(f"\nEach topic is in {out}, as Parquet.")
