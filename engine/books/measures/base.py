"""What a measure makes of a portfolio's legs and a source's moves."""

from typing import Protocol

from engine.base.arrays import Floats


class PnlDistribution(Protocol):
    """Of a book's profit over one horizon. Losses are positive, in money."""

    @property
    def pnls(self) -> Floats:
        """One for each of the moves, which is what a hedge is regressed on."""

    def var_es(self, level: float) -> tuple[float, float]: ...

    def contributions(self, level: float) -> Floats:
        """As [(VaR, ES), leg]. They sum to `var_es`."""
