"""The page's files and its API. All of it is read-only."""

import json
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, contextmanager
from importlib.resources import files

from connectors.config.settings import Settings
from connectors.dashboard import views
from connectors.dashboard.follower import TopicFollower
from connectors.http.routes import Response, Route
from connectors.kafka.interface import Broker
from connectors.monitoring.health import Health
from connectors.monitoring.metrics import Metrics
from engine.base.clock import EARLIEST, SECOND, iso_instant
from engine.base.errors import InputError

_FILES = {
    "/": ("page.html", "text/html"),
    "/page.css": ("page.css", "text/css"),
    "/page.js": ("page.js", "text/javascript"),
}
_QUIET_BARS, _MIN_QUIET_SECONDS = 2.5, 15.0  # with no new figure for this long, the page says so

Query = Mapping[str, str]


@contextmanager
def live_page(
    broker: Broker, settings: Settings, metrics: Metrics, health: Health
) -> Iterator[dict[str, Route]]:
    """Yield the routes of the page's files and its API, by path."""
    with closing(TopicFollower(broker, settings)) as follower:

        def series(query: Query) -> object:
            frames = views.symbol_series(follower.latest(), _symbol(query))
            return {name: views.rows_of(frame) for name, frame in frames.items()}

        api: dict[str, Callable[[Query], object]] = {
            "/api/health": lambda _: _feed_health(follower, settings, metrics, health),
            "/api/books": lambda _: views.rows_of(follower.latest().books.sort("book", "horizon", "level")),
            "/api/alerts": lambda _: views.rows_of(follower.latest().alerts.sort("ts", descending=True)),
            "/api/symbols": lambda query: views.symbol_table(follower.latest(), query),
            "/api/symbol": series,
            "/api/charts": lambda query: views.symbol_charts(follower.latest(), _symbol(query)),
        }
        yield {path: _file(*source) for path, source in _FILES.items()} | {
            path: _as_json(view) for path, view in api.items()
        }


def _feed_health(
    follower: TopicFollower, settings: Settings, metrics: Metrics, health: Health
) -> dict[str, object]:
    symbols, tasks = follower.latest().symbols, metrics.tasks.values()
    watermark = min((task.watermark for task in tasks if task.watermark > EARLIEST), default=None)
    quiet = None if follower.published_at is None else max(time.time() - follower.published_at, 0.0)
    too_quiet = max(_QUIET_BARS * settings.bar_ns / SECOND, _MIN_QUIET_SECONDS)
    return {
        "prefix": settings.kafka.prefix,
        "bar_seconds": settings.bar_ns / SECOND,
        "fault": health.unready() or follower.fault,
        "loading": not follower.caught_up.is_set(),
        "watermark": None if watermark is None else iso_instant(watermark),
        "unread_messages": sum(sum(task.lags.values()) for task in tasks),
        "quiet_seconds": quiet,
        "too_quiet": quiet is not None and quiet > too_quiet,
        "symbols": symbols.height,
        "stale_symbols": symbols.filter(status="stale").height,
    }


def _symbol(query: Query) -> str:
    if "symbol" not in query:
        raise InputError("name a symbol, as in ?symbol=SPY")
    return query["symbol"]


def _file(name: str, media_type: str) -> Route:
    response = Response(files(__package__).joinpath(name).read_bytes(), f"{media_type}; charset=utf-8")
    return lambda _: response


def _as_json(view: Callable[[Query], object]) -> Route:
    return lambda query: Response(json.dumps(view(query), allow_nan=False).encode(), "application/json")
