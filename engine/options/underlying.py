"""What the options desk may ask about an underlying, as of the instant that it publishes."""

from typing import Protocol

from engine.base.arrays import Floats
from engine.models.base import Filters, Model


class Underlying(Protocol):
    """The options desk's view of one underlying: its price, its models and their variance forecasts."""

    @property
    def day(self) -> int:
        """The trading day."""

    @property
    def price(self) -> float:
        """The last price; NaN without ticks."""

    @property
    def price_ts(self) -> int: ...

    @property
    def models(self) -> tuple[str, ...]:
        """The published models' names."""

    def expected_variance(self, until_ts: int) -> Floats:
        """Return each model's variance of the log return from now to `until_ts`; NaN while it is warming."""

    def realised_variance(self, calendar_days: float) -> float:
        """Return the variance summed over that many past calendar days; NaN if too few were seen."""

    def trading_days(self, until_ts: int) -> float:
        """Return how many daily steps of a model lie between now and `until_ts`."""

    def filters(self, model_name: str) -> tuple[Model, Filters, int] | None:
        """Return a model, its filters and this symbol's row in them; None while it is warming."""
