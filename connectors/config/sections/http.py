"""Settings of the HTTP server."""

import re
from pathlib import Path

from pydantic import Field, SecretStr, field_validator

from engine.base.section import SettingsSection


class HttpSettings(SettingsSection):
    """The `http` section: where the live page, metrics and probes are served, and who may read them."""

    host: str = "127.0.0.1"
    """Where metrics, health and the live page are served. Beyond loopback, a token is needed."""
    port: int = Field(9464, ge=0, le=65_535)
    """The port to serve on; 0 picks a free one."""
    token: SecretStr | None = None
    """The token for all requests but the probes. Give it as RISKFEED_HTTP__TOKEN, or use `token_file`."""
    token_file: Path | None = None
    """A file that holds the token."""
    allow_unauthenticated: bool = False
    """Serve beyond loopback without a token, to anyone who can reach the port."""
    symbol_metrics: bool = False
    """Also expose each symbol's VaR, ES and volatility to Prometheus, with a label per symbol."""

    @field_validator("host")
    @classmethod
    def _host_alone(cls, host: str) -> str:
        # Later errors repeat the host, so it must not carry a login.
        if not re.fullmatch(r"[\w.:%-]*", host):
            raise ValueError('write a host name or an IP address alone, such as "127.0.0.1"')
        return host
