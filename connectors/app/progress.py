"""How a job tells its caller of long work, without knowing how that is shown."""

from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Protocol


class ProgressBars(Protocol):
    """A callable that opens a progress bar for one stretch of work.

    The context gives `update(done, total=None)`, where `done` is all that has been done so far.
    """

    def __call__(
        self, label: str, total: float | None = None
    ) -> AbstractContextManager[Callable[..., None]]: ...


def no_progress(label: str, total: float | None = None) -> AbstractContextManager[Callable[..., None]]:
    """Show nothing."""
    return nullcontext(lambda done, total=None: None)
