"""What is posted for a run of alerts, in each format."""

import datetime as dt
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from pydantic import BaseModel, ConfigDict, JsonValue

# Alertmanager calls an alert resolved unless it is repeated. A limit stays broken until it is cleared.
_LIMIT_LASTS = dt.timedelta(days=30)


class AlertMessage(BaseModel):
    """A message of the `alerts` topic. Fields that no format looks at are passed on as they are."""

    model_config = ConfigDict(extra="allow")

    id: str
    ts: str
    kind: str
    day: str | None = None
    symbol: str | None = None
    book: str | None = None
    state: str | None = None
    horizon: str | None = None
    level: float | None = None
    message: str | None = None


@dataclass(frozen=True)
class PayloadFormat:
    """One choice of `notify.format`: how many alerts a post may hold, and how its body is made."""

    most: int  # alerts in one post
    body: Callable[[Sequence[AlertMessage]], JsonValue]


def _as_published(alerts: Sequence[AlertMessage]) -> JsonValue:
    (alert,) = alerts
    return alert.model_dump(exclude_unset=True)


def _slack(alerts: Sequence[AlertMessage]) -> JsonValue:
    text = "\n".join(" ".join(f"{alert.ts} {alert.kind}: {alert.message}".split()) for alert in alerts)
    # Escaped as Slack asks, so that a symbol cannot be a link or a mention.
    return {"text": text.replace("&", "&amp;").replace("<", "&lt;").replace(">", "&gt;"), "mrkdwn": False}


def _alertmanager(alerts: Sequence[AlertMessage]) -> JsonValue:
    now = dt.datetime.now(dt.UTC)
    return [entry for alert in alerts for entry in _entries(alert, now)]


def _entries(alert: AlertMessage, now: dt.datetime) -> list[JsonValue]:
    """Return the Alertmanager entries for one alert.

    Alertmanager tells alerts apart by their labels. A limit's new state ends its other states; every other
    kind of alert is a single event.
    """
    about = {name: getattr(alert, name) for name in ("symbol", "book", "horizon", "level")}
    labels = {"alertname": f"riskfeed_{alert.kind}"} | {
        name: str(x) for name, x in about.items() if x is not None
    }
    notes: JsonValue = {"summary": alert.message or alert.kind, "event_time": alert.ts, "id": alert.id}
    if alert.kind != "limit":
        if alert.kind == "feed" and alert.symbol is None:
            labels["id"] = alert.id  # it has no other label that tells it from the day's others
        severity = "critical" if _is_critical(alert) else "warning"
        return [{"labels": {**labels, "severity": severity, "day": alert.day or ""}, "annotations": notes}]
    return [
        {
            "labels": {**labels, "severity": severity},
            "annotations": notes,
            "startsAt": now.isoformat(),
            "endsAt": (now + _LIMIT_LASTS if alert.state == state else now).isoformat(),
        }
        for state, severity in (("warning", "warning"), ("raised", "critical"))
    ]


def _is_critical(alert: AlertMessage) -> bool:
    """Whether an alert is a breach, or a fault of the feed that is wider than one symbol."""
    return alert.kind == "var_breach" or (alert.kind == "feed" and alert.symbol is None)


# Slack takes about one post a second, and a crash raises hundreds of alerts at once. Alertmanager gets
# one at a time because it orders the states of a limit by when it received them.
PAYLOAD_FORMATS = {
    "json": PayloadFormat(1, _as_published),
    "slack": PayloadFormat(20, _slack),
    "alertmanager": PayloadFormat(1, _alertmanager),
}
