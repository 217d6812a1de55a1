"""What the commands share: their options, their start, their stop, and progress bars."""

import logging
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from connectors.base import logs

if TYPE_CHECKING:
    from connectors.config.settings import Settings

Config = Annotated[Path | None, typer.Option("--config", metavar="FILE", help="A TOML file of settings.")]
Sets = Annotated[
    list[str] | None,
    typer.Option(
        "--set", metavar="KEY=VALUE", help="A setting to override, such as risk.levels=[0.99]. Repeatable."
    ),
]
History = Annotated[
    list[Path] | None,
    typer.Option(
        "--history", metavar="FILE", help="A file of earlier prices to warm the models on. Repeatable."
    ),
]

_SECONDS_BETWEEN_LOGGED_PROGRESS = 10.0

log = logging.getLogger(__name__)


def configure(config: Path | None, sets: Sequence[str] | None) -> "Settings":
    """Load the settings and start logging as they say. A command calls this first."""
    from connectors.config.settings import load_settings

    settings = load_settings(config, sets)
    logs.configure(settings.log.level, as_json=settings.log.format == "json")
    _announce_compiling()
    return settings


@cache
def _announce_compiling() -> None:
    from numba.core import event

    class FirstCompile(event.Listener):
        """A Numba listener that logs one notice when the first engine kernel starts to compile."""

        announced = False

        def on_start(self, started: event.Event) -> None:
            if not self.announced and started.data["dispatcher"].py_func.__module__.startswith("engine."):
                self.announced = True
                log.info("Compiling kernels. This takes up to a minute; later runs load them from disk.")

        def on_end(self, ended: event.Event) -> None:
            """Do nothing. Numba requires a listener to have this method."""

    event.register("numba:compile", FirstCompile())


@contextmanager
def progress(label: str, total: float | None = None) -> Iterator[Callable[..., None]]:
    """Show long work: a bar on a terminal, else a log line now and then.

    Yields `update(done, total=None)`, where `done` is all that has been done so far.
    """
    if not sys.stderr.isatty() or logs.is_json():
        yield _logged_progress(label, total)
        return
    from rich.console import Console
    from rich.markup import escape
    from rich.progress import Progress

    with Progress(console=Console(stderr=True, soft_wrap=True), transient=True, redirect_stdout=False) as bar:
        task = bar.add_task(escape(label), total=total)
        yield lambda done, total=None: bar.update(task, completed=done, total=total)


def _logged_progress(label: str, known_total: float | None) -> Callable[..., None]:
    said = time.monotonic()

    def update(done: float, total: float | None = None) -> None:
        nonlocal said, known_total
        known_total = total or known_total
        if time.monotonic() - said >= _SECONDS_BETWEEN_LOGGED_PROGRESS:
            said = time.monotonic()
            log.info("%s: %s", label, f"{done / known_total:.0%}" if known_total else f"{done:,.0f}")

    return update


@contextmanager
def stop_on_signal() -> Iterator[threading.Event]:
    """Yield an event that SIGTERM or SIGINT sets.

    A second signal ends the process at once, which is safe too.
    """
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
