"""What a route is, and the three that are always served."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from http import HTTPStatus

from prometheus_client import CONTENT_TYPE_PLAIN_0_0_4

from connectors.monitoring.health import Health
from connectors.monitoring.metrics import Metrics

# A probe cannot carry a secret, and these tell nothing of any position.
OPEN_PATHS = ("/healthz", "/readyz")


@dataclass(frozen=True)
class Response:
    """The HTTP response that a route returns."""

    body: bytes
    content_type: str = "text/plain; charset=utf-8"
    status: HTTPStatus = HTTPStatus.OK
    headers: Mapping[str, str] = field(default_factory=dict)


# Called on the server's threads, with the parameters of the query.
Route = Callable[[Mapping[str, str]], Response]


def plain(
    text: str, status: HTTPStatus = HTTPStatus.OK, headers: Mapping[str, str] | None = None
) -> Response:
    """Return a response of one line of plain text."""
    return Response(f"{text}\n".encode(), status=status, headers=headers or {})


def service_routes(metrics: Metrics, health: Health) -> dict[str, Route]:
    def probe(fault: str | None) -> Response:
        return plain("ok") if fault is None else plain(fault, HTTPStatus.SERVICE_UNAVAILABLE)

    return {
        "/metrics": lambda query: Response(metrics.exposition(), CONTENT_TYPE_PLAIN_0_0_4),
        "/healthz": lambda query: probe(health.unhealthy()),
        "/readyz": lambda query: probe(health.unready()),
    }
