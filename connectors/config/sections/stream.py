"""Settings of the live stream: ordering, delivery and recovery."""

import re
from typing import Literal

from pydantic import Field, field_validator

from engine.base.clock import duration_ns
from engine.base.section import Duration, SettingsSection


class StreamSettings(SettingsSection):
    """The `stream` section: how the live service orders events, commits output and recovers."""

    lateness: Duration = "250ms"
    """How long the clock waits for events that are out of order. One that is further behind is carried."""
    max_delay: Duration = "30m"
    """An event further than this behind the clock is refused as late."""
    max_skew: Duration = "5s"
    """A tick or quote stamped further than this after its arrival counts as of its arrival."""
    idle_timeout: Duration = "2s"
    """How long a partition that is read to its end may be silent before the clock goes on without it."""
    max_jump: Duration = "10s"
    """A timestamp that leaps further ahead than this stays undecided until the next events confirm it."""
    max_ahead: Duration = "1d"
    """A timestamp further than this after its arrival is refused."""
    max_symbols: int = Field(50_000, ge=1)
    """The most symbols in one partition. Further names are rejected, with an alert."""
    guarantee: Literal["exactly-once", "at-least-once"] = "exactly-once"
    """Use "at-least-once" on brokers without transactions: a crash may repeat records, with the same ids."""
    commit_interval: Duration = "100ms"
    """How often output is published."""
    snapshot_interval: Duration = "5m"
    """The longest time between snapshots. A busy instance takes them sooner, to keep recovery short."""
    offset_reset: Literal["fail", "earliest", "latest"] = "fail"
    """What to do when input that has not been processed is gone from its topic."""
    skip: tuple[str, ...] = ()
    """Messages to set aside, each as "topic:partition:offset". It is for one that stops the service."""

    @property
    def exactly_once(self) -> bool:
        return self.guarantee == "exactly-once"

    @field_validator("idle_timeout", "commit_interval", "snapshot_interval")
    @classmethod
    def _not_zero(cls, duration: str) -> str:
        if not duration_ns(duration):
            raise ValueError("it must be longer than zero")
        return duration

    @field_validator("skip", mode="before")
    @classmethod
    def _name_messages(cls, given: object) -> object:
        places = [given] if isinstance(given, str) else given
        for place in places if isinstance(places, list | tuple) else ():
            if not re.fullmatch(r"[\w.-]+:\d{1,9}:\d{1,13}", str(place), re.ASCII):
                raise ValueError(f'{str(place)[:80]!r} is not of the form "topic:partition:offset"')
        return places
