"""Who may read from the server."""

import base64
import hmac
import ipaddress
from email.message import Message
from http import HTTPStatus
from urllib.parse import urlsplit

from connectors.base.secrets import reveal
from connectors.config.sections.http import HttpSettings
from connectors.http.routes import Response, plain
from engine.base.errors import InputError


class Access:
    """The server's access rule: a token if one is set, and otherwise only requests for a local host name.

    `http.allow_unauthenticated` lifts the second part.
    """

    def __init__(self, settings: HttpSettings) -> None:
        self._token = reveal("http.token", settings.token, settings.token_file)
        self._local_only = not (self._token or settings.allow_unauthenticated)
        if self._local_only and not _is_loopback(settings.host):
            raise InputError(
                f'http.host = "{settings.host}" would show positions and risk to the network: set '
                "RISKFEED_HTTP__TOKEN or http.token_file, or opt out with http.allow_unauthenticated = true"
            )

    def refusal(self, headers: Message) -> Response | None:
        """Return the response that refuses a request with these headers, or None if it is allowed."""
        if self._token and not hmac.compare_digest(
            _offered(headers.get("Authorization", "")), self._token.encode()
        ):
            # Basic makes a browser ask for the token, as the password under any name.
            challenge = {"WWW-Authenticate": 'Basic realm="riskfeed"'}
            return plain("the token is missing or wrong", HTTPStatus.UNAUTHORIZED, challenge)
        # Otherwise any web site could read the local port, by pointing its own name at 127.0.0.1.
        if self._local_only and not _is_loopback(_host_in(headers.get("Host", "localhost"))):
            return plain("without http.token, ask for localhost or 127.0.0.1", HTTPStatus.FORBIDDEN)
        return None


def _offered(authorization: str) -> bytes:
    scheme, _, credentials = authorization.strip().partition(" ")
    if scheme.lower() == "bearer":
        return credentials.strip().encode("latin-1", "replace")  # the bytes that were sent
    try:
        return base64.b64decode(credentials).partition(b":")[2] if scheme.lower() == "basic" else b""
    except ValueError:
        return b""


def _host_in(header: str) -> str:
    try:
        return urlsplit(f"//{header}").hostname or ""
    except ValueError:
        return ""


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
