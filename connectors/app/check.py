"""`riskfeed check`: finds out whether `run` would work with these settings."""

import time
from collections.abc import Iterator
from contextlib import closing

from connectors.config.settings import Settings
from connectors.http.access import Access
from connectors.kafka.connect import open_broker
from connectors.kafka.preflight import ClusterCheck, Finding
from connectors.notify.webhook import Webhook
from engine.base.clock import DAY, iso_instant

CALENDAR_NOTICE_DAYS = 90  # some exchanges' holidays are known only a year at a time


def check(settings: Settings) -> Iterator[Finding]:
    """Yield each finding as it is made. Wrong settings or an unreachable broker raise an error."""
    kafka = settings.kafka
    Access(settings.http)
    yield Finding("ok", "settings: valid")
    for calendar in settings.calendars:
        if calendar.last_close < time.time_ns() + CALENDAR_NOTICE_DAYS * DAY:
            last = iso_instant(calendar.last_close)[:10]
            yield Finding(
                "warning", f"calendar {calendar.name} ends on {last}: upgrade exchange_calendars before then"
            )
    if settings.notify.enabled:
        host = Webhook(settings.notify).host
        yield Finding("ok", f"webhook: {host}, as {settings.notify.format}; nothing was posted")
    open_broker(kafka).close()
    yield Finding(
        "ok", f"broker: {kafka.bootstrap_servers} answers {kafka.client} over {kafka.security_protocol}"
    )
    with closing(ClusterCheck(settings)) as cluster:
        yield from cluster.findings()
