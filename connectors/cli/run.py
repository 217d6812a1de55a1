"""`riskfeed run`: the service, from Kafka to Kafka."""

import logging
import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Annotated

import typer

from connectors.cli.common import Config, History, Sets, configure

REFIT_NICENESS = 10  # a fit has an hour, and a tick has none

log = logging.getLogger(__name__)


def command(
    history: History = None,
    until_caught_up: Annotated[
        bool, typer.Option("--until-caught-up", help="At the end of the log, close the open bars and exit.")
    ] = False,
    from_state: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Begin from the state that `replay --save-state` wrote."),
    ] = None,
    config: Config = None,
    sets: Sets = None,
) -> None:
    """Run the service, from Kafka to Kafka. Start more of them to share the partitions."""
    with stop_on_signal() as stop, ExitStack() as opened:
        settings = configure(config, sets)
        from connectors.files.inputs import read_history
        from connectors.http.routes import service_routes
        from connectors.http.server import serving
        from connectors.kafka.connect import open_broker
        from connectors.live.routes import live_page
        from connectors.notify.notifier import notifying
        from connectors.service.loop import Service
        from connectors.service.saved_state import read_state_file
        from connectors.service.tuning import tune_process
        from connectors.workers import ProcessWorkers

        state = read_state_file(from_state) if from_state else None
        past = read_history(history, settings)
        broker = opened.enter_context(closing(open_broker(settings.kafka)))
        workers = opened.enter_context(ProcessWorkers(settings.workers, niceness=REFIT_NICENESS))
        service = Service(settings, broker, workers, past, saved_state=state)
        page = opened.enter_context(live_page(broker, settings, service.metrics, service.health))
        routes = page | service_routes(service.metrics, service.health)
        log.info(
            "the live page, metrics and health are at %s",
            opened.enter_context(serving(settings.http, routes)),
        )
        opened.enter_context(notifying(broker, settings.kafka, settings.notify, service.metrics))
        tune_process()
        service.run(stop, until_caught_up)
    log.info("stopped" if stop.is_set() else "caught up")


@contextmanager
def stop_on_signal() -> Iterator[threading.Event]:
    """An event that SIGTERM or SIGINT sets. A second signal ends the process at once, which is safe too."""
    stop = threading.Event()

    def ask_to_stop(number: int, _frame: object) -> None:
        signal.signal(number, signal.SIG_DFL)
        # The handler may have interrupted a wait on this very event, and so hold its lock.
        threading.Thread(target=stop.set).start()

    before = {number: signal.signal(number, ask_to_stop) for number in (signal.SIGTERM, signal.SIGINT)}
    try:
        yield stop
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
