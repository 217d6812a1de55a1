"""What reference records have said about one underlying: the options held on it, and its dividends."""

from dataclasses import dataclass, field
from typing import NamedTuple

from engine.base.state import State


class OptionContract(NamedTuple):
    """The expiry, strike and right that identify an option on a given underlying.

    Snapshots store its fields by position.
    """

    expiry: int
    strike: float
    is_call: bool


@dataclass
class Holdings:
    """The options that books hold on one underlying, and its last two dividends."""

    positions: set[tuple[str, OptionContract]] = field(default_factory=set)  # with the book that holds each
    dividends: list[tuple[int, float]] = field(default_factory=list)  # the last two: ex-date and amount

    def hold(self, book: str, contract: OptionContract, quantity: float) -> None:
        """Record that a book holds the contract or, if `quantity` is zero, that it no longer does."""
        if quantity:
            self.positions.add((book, contract))
        else:
            self.positions.discard((book, contract))

    def pay(self, ts: int, amount: float) -> None:
        """Add `amount` to the dividend whose ex-date is `ts`.

        The asset stage passes on a correction as the difference that it makes.
        """
        paid = dict(self.dividends)
        paid[ts] = paid.get(ts, 0.0) + amount
        self.dividends = sorted(item for item in paid.items() if item[1] > 0)[-2:]

    def split(self, ratio: float) -> None:
        """Restate the strikes and the dividends in the shares after a split."""
        self.positions = {(book, held._replace(strike=held.strike / ratio)) for book, held in self.positions}
        self.dividends = [(ts, amount / ratio) for ts, amount in self.dividends]

    def contracts(self, now: int) -> list[OptionContract]:
        """Forget the contracts that have expired, and return those still held, in order."""
        self.positions = {position for position in self.positions if position[1].expiry > now}
        return sorted({contract for _, contract in self.positions})

    def snapshot(self) -> State:
        return {"positions": sorted(self.positions), "dividends": list(self.dividends)}

    @classmethod
    def restored(cls, state: State) -> "Holdings":
        positions = {(book, OptionContract(*contract)) for book, contract in state["positions"]}
        return cls(positions, [(ts, amount) for ts, amount in state["dividends"]])
