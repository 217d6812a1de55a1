"""VaR and ES read off fully revalued scenarios, by the rule that a single asset's figures follow."""

import numpy as np

from engine.base.arrays import Array, Floats, Ints
from engine.books.measures.revaluation import leg_pnls, total_pnls
from engine.books.scenarios.sources import Moves
from engine.risk.tails import tail_size, tail_weights, var_es


class Simulated:
    """The full-revaluation measure: the empirical distribution of the P&L over the scenarios."""

    def __init__(self, legs: Array, moves: Moves) -> None:
        self._legs, self._moves = legs, moves
        self.pnls = total_pnls(legs, moves)

    def var_es(self, level: float) -> tuple[float, float]:
        count, tail = len(self.pnls), 1.0 - level
        size = tail_size(count, tail)
        return var_es(-np.sort(np.partition(self.pnls, size - 1)[:size]), count, tail)

    def contributions(self, level: float) -> Floats:
        """Return Euler contributions: a leg's mean loss in the scenarios around the VaR, and beyond it."""
        var_weights, es_weights = tail_weights(len(self.pnls), level)
        worst = self._worst(min(2 * len(var_weights), len(self.pnls)))
        weights = np.zeros((2, len(worst)))
        weights[0, : len(var_weights)], weights[1, : len(es_weights)] = var_weights, es_weights
        weights[0] = _spread(weights[0], -self.pnls[worst], len(var_weights) - 1)
        losses = -leg_pnls(self._legs, self._moves, worst)
        return np.array([(losses * row).sum(axis=1) for row in weights])

    def _worst(self, count: int) -> Ints:
        within = np.flatnonzero(self.pnls <= np.partition(self.pnls, count - 1)[count - 1])
        return within[np.argsort(self.pnls[within], kind="stable")][:count]


def _spread(weights: Floats, losses: Floats, beyond: int) -> Floats:
    """Return weights on the VaR's neighbours, half a tail to each side, that give the same loss.

    The two scenarios at the VaR alone would make each leg's part mostly noise.
    """
    reach = (beyond + 1) // 2
    above, below = slice(beyond - reach, beyond), slice(beyond, beyond + reach)
    if not reach or not len(losses[below]) or losses[above].mean() <= losses[below].mean():
        return weights
    share = ((weights * losses).sum() - losses[below].mean()) / (losses[above].mean() - losses[below].mean())
    spread = np.zeros(len(weights))
    spread[above], spread[below] = share / reach, (1.0 - share) / len(losses[below])
    return spread
