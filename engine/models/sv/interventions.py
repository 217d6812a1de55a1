"""Telling a filter of a known event (Harvey 1989; West and Harrison 1997)."""

from typing import Protocol, runtime_checkable

from engine.base.arrays import Floats
from engine.models.base import Filtered, Filters


@runtime_checkable
class Intervenable(Protocol):
    """A model whose filter can be told of a known event, as extra variance."""

    def intervene(self, filters: Filters, row: int, state_variance: float, noise_variance: float) -> None:
        """Add to the variances that the next return meets, both in units of squared log variance.

        State variance says that volatility may have shifted, so the next returns weigh more. Noise
        variance says that the next return is a one-off, so it weighs less.
        """

    def filter_intervened(self, params: Floats, returns: Floats, extra: Floats) -> Filtered:
        """Run `filter` with extra variances added before each return, and before the next one.

        Each row of `extra` is a state variance and a noise variance.
        """
