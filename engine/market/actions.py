"""Splits and dividends: what has been announced, and which unannounced moves still await a reason."""

import math
from dataclasses import dataclass

from engine.base.clock import DAY, EARLIEST
from engine.base.state import State

# A split record this soon after a move of its size explains that move, whatever its own timestamp.
SUSPICION_LASTS = 10 * DAY
LARGEST_MISMATCH = 0.1  # in log terms, between a split's ratio and the move that it explains
MAX_SPLIT_FACTOR = 1e18  # of all a symbol's splits together, each taken as a ratio above 1


@dataclass(frozen=True)
class Action:
    """A split or a cash dividend of one symbol."""

    symbol: str
    is_split: bool
    effective: int  # prices from this instant on reflect it
    size: float  # new shares for one old, or the amount for each share

    def factor(self, price: float) -> float:
        """Return the factor that makes `price`, struck before the action, comparable with later prices."""
        return 1.0 / self.size if self.is_split else 1.0 - self.size / price

    def explains(self, log_return: float) -> bool:
        """Whether this is a split whose ratio accounts for a move of `log_return`."""
        return self.is_split and abs(log_return + math.log(self.size)) < min(
            LARGEST_MISMATCH, abs(log_return) / 2
        )


class ActionLog:
    """Each symbol's announced splits and dividends, and its recent moves that looked like a split."""

    def __init__(self) -> None:
        # By symbol, then by type and the record's own timestamp: when it took effect, and its size.
        self._announced: dict[str, dict[str, tuple[int, float]]] = {}
        self._suspects: dict[str, list[tuple[int, float]]] = {}
        self.latest = EARLIEST  # the last time at which any of them took effect

    def suspect(self, symbol: str, ts: int, log_return: float) -> None:
        """Remember a move that looked like a split, so that a later split record can be matched to it."""
        recent = [move for move in self._suspects.get(symbol, []) if move[0] > ts - SUSPICION_LASTS]
        self._suspects[symbol] = [*recent, (ts, log_return)]

    def is_plausible(self, stated: Action) -> bool:
        """Whether the symbol's splits, with this action among them, stay within `MAX_SPLIT_FACTOR`."""
        if not stated.is_split:
            return True
        known = self._announced.get(stated.symbol, {}) | {f"split {stated.effective}": (0, stated.size)}
        sizes = (size for name, (_, size) in known.items() if name.startswith("split"))
        return sum(abs(math.log(size)) for size in sizes) <= math.log(MAX_SPLIT_FACTOR)

    def announce(self, stated: Action) -> Action | None:
        """Record an action, and return what it changes: None for a repeat, the difference for a restatement.

        A split that explains a suspect move takes effect at the time of that move.
        """
        known = self._announced.setdefault(stated.symbol, {})
        name = f"{'split' if stated.is_split else 'dividend'} {stated.effective}"
        if name in known:
            effective, before = known[name]
            change = stated.size / before if stated.is_split else stated.size - before
            known[name] = (effective, stated.size)
            return (
                None if stated.size == before else Action(stated.symbol, stated.is_split, effective, change)
            )
        effective = self._explained_move(stated)
        known[name], self.latest = (effective, stated.size), max(self.latest, effective)
        return Action(stated.symbol, stated.is_split, effective, stated.size)

    def of(self, symbol: str) -> list[Action]:
        """Return the symbol's splits and dividends, each with its latest size."""
        known = self._announced.get(symbol, {})
        return [Action(symbol, name.startswith("split"), *value) for name, value in known.items()]

    def in_todays_shares(self, symbol: str, stamp: int, price: float) -> float:
        """Return a price that was struck at `stamp`, adjusted for the actions that took effect since."""
        for action in sorted(self.of(symbol), key=lambda action: action.effective):
            if action.effective > stamp and action.factor(price) > 0:
                price *= action.factor(price)
        return price

    def forget(self, symbol: str) -> None:
        """Drop a retired symbol's suspect moves. What was announced still adjusts its history."""
        self._suspects.pop(symbol, None)

    def _explained_move(self, stated: Action) -> int:
        moves = self._suspects.get(stated.symbol, [])
        for move in reversed(moves):
            if abs(stated.effective - move[0]) < SUSPICION_LASTS and stated.explains(move[1]):
                moves.remove(move)
                return move[0]
        return stated.effective

    def snapshot(self) -> State:
        return {
            "announced": {symbol: dict(known) for symbol, known in self._announced.items()},
            "suspects": {symbol: list(moves) for symbol, moves in self._suspects.items()},
        }

    def restore(self, state: State) -> None:
        self._announced = {symbol: dict(known) for symbol, known in state["announced"].items()}
        self._suspects = {symbol: list(moves) for symbol, moves in state["suspects"].items()}
        times = (effective for known in self._announced.values() for effective, _ in known.values())
        self.latest = max(times, default=EARLIEST)
