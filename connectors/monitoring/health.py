"""Whether the service is alive, and whether it is ready: what /healthz and /readyz say."""

from time import monotonic

# Long enough for a first compile, a history's fits or a recovery, none of which a restart would shorten.
STALL_SECONDS = 300.0


class Health:
    """The liveness and readiness of one instance.

    The service's loop writes it, and the HTTP server reads it.
    """

    def __init__(self, stall_seconds: float = STALL_SECONDS) -> None:
        self._stall_seconds = stall_seconds
        self._last_beat: float | None = None
        self._reason: str | None = "starting"

    def beat(self) -> None:
        """Note that the service's loop has come round again, with or without a broker."""
        self._last_beat = monotonic()

    def ready(self) -> None:
        self._reason = None

    def not_ready(self, reason: str) -> None:
        self._reason = reason

    def unhealthy(self) -> str | None:
        """Return why the process should be restarted, or None. A missing broker is no such reason."""
        silent = 0.0 if self._last_beat is None else monotonic() - self._last_beat
        return (
            f"the service's loop has not come round for {silent:.0f} s"
            if silent > self._stall_seconds
            else None
        )

    def unready(self) -> str | None:
        """Return why figures are not being published, or None if they are."""
        return self.unhealthy() or self._reason
