"""The interface of a measure: the P&L distribution that it makes of a portfolio's legs and their moves."""

from typing import Protocol

from engine.base.arrays import Floats


class PnlDistribution(Protocol):
    """The distribution of a book's P&L over one horizon.

    VaR, ES and contributions are in money, and positive for a loss.
    """

    @property
    def pnls(self) -> Floats:
        """The P&L under each of the moves, which a hedge is regressed on."""

    def var_es(self, level: float) -> tuple[float, float]: ...

    def contributions(self, level: float) -> Floats:
        """Return each leg's part in VaR and ES, with shape [(VaR, ES), leg]. The parts sum to `var_es`."""
