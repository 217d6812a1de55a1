"""One attempt at posting alerts. The address may be a secret, so only its host is ever shown."""

import base64
import hashlib
import json
import urllib.error
import urllib.request
from collections.abc import Sequence
from http.client import HTTPException
from urllib.parse import SplitResult, unquote, urlsplit

from connectors.base.secrets import reveal
from connectors.config.sections.notify import NotifySettings
from connectors.notify.payloads import PAYLOAD_FORMATS, AlertMessage
from engine.base.clock import SECOND, duration_ns
from engine.base.errors import InputError

_LONGEST_RETRY_AFTER_SECONDS = 300


class NotDelivered(Exception):
    """A post that failed. `retry_after` is how many seconds the webhook asked us to wait, if it did."""

    def __init__(self, cause: str, retry_after: float = 0.0) -> None:
        super().__init__(cause)
        self.retry_after = retry_after


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """A handler that follows no redirect.

    A redirected POST becomes a GET, whose 200 would pass for a delivery.
    """

    def redirect_request(self, *request: object) -> None:
        return None


class Webhook:
    """The address that alerts are posted to, with its login, payload format and timeout."""

    def __init__(self, settings: NotifySettings) -> None:
        place = _checked((reveal("notify.url", settings.url, settings.url_file) or "").strip())
        self.host = place.hostname
        self.payload_format = PAYLOAD_FORMATS[settings.format]
        self.seconds = duration_ns(settings.timeout) / SECOND
        self._url = place._replace(netloc=place.netloc.rpartition("@")[2]).geturl()
        self._headers = {"Content-Type": "application/json", "User-Agent": "riskfeed"}
        if place.username is not None:
            login = unquote(f"{place.username}:{place.password or ''}").encode()
            self._headers["Authorization"] = f"Basic {base64.b64encode(login).decode()}"
        self._opener = urllib.request.build_opener(_NoRedirects)

    def post(self, alerts: Sequence[AlertMessage]) -> None:
        """Post the alerts in one request, with no retry. Raises `NotDelivered`."""
        key = hashlib.sha256("\n".join(alert.id for alert in alerts).encode()).hexdigest()
        body = json.dumps(self.payload_format.body(alerts)).encode()
        request = urllib.request.Request(self._url, body, self._headers | {"Idempotency-Key": key})
        try:
            self._opener.open(request, timeout=self.seconds).close()
        except urllib.error.HTTPError as error:
            error.close()
            asked = error.headers.get("Retry-After", "")
            wait = min(float(asked), _LONGEST_RETRY_AFTER_SECONDS) if asked.isdecimal() else 0.0
            raise NotDelivered(f"it answered {error.code}", wait) from None
        except OSError as error:
            raise NotDelivered(str(getattr(error, "reason", error))) from None
        except HTTPException:
            raise NotDelivered("its answer was not HTTP") from None


def _checked(url: str) -> SplitResult:
    try:
        place = urlsplit(url)
        fine = place.scheme in ("http", "https") and place.port != 0 and (place.hostname or "").encode("idna")
    except ValueError:
        fine = False
    if not (fine and url.isascii() and url.isprintable() and " " not in url):
        raise InputError("notify.url must be an http:// or https:// address, in ASCII and without spaces")
    return place
