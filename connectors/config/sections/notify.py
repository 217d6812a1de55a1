"""Settings of the notifier."""

from pathlib import Path
from typing import Literal

from pydantic import SecretStr, field_validator

from engine.base.clock import SECOND, duration_ns
from engine.base.section import Duration, SettingsSection


class NotifySettings(SettingsSection):
    """The `notify` section: the webhook to which alerts are posted."""

    url: SecretStr | None = None
    """The webhook for alerts. Often a secret: give it as RISKFEED_NOTIFY__URL, or use `url_file`."""
    url_file: Path | None = None
    """A file that holds the webhook's address."""
    format: Literal["json", "slack", "alertmanager"] = "json"
    """The form of what is posted."""
    timeout: Duration = "10s"
    """How long one attempt may take."""

    @field_validator("timeout")
    @classmethod
    def _within_reason(cls, timeout: str) -> str:
        # A longer attempt could cost the notifier its place in its consumer group.
        if not SECOND <= duration_ns(timeout) <= 25 * SECOND:
            raise ValueError('it must be from "1s" to "25s"')
        return timeout

    @property
    def enabled(self) -> bool:
        return bool(self.url or self.url_file)
