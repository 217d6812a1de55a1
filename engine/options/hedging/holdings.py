"""What reference records have said about one underlying: the options held on it, and its dividends."""

from dataclasses import dataclass, field
from typing import NamedTuple

from engine.base.state import State


class OptionContract(NamedTuple):
    expiry: int
    strike: float
    is_call: bool


@dataclass
class Holdings:
    positions: set[tuple[str, OptionContract]] = field(default_factory=set)  # with the book that holds each
    dividends: list[tuple[int, float]] = field(default_factory=list)  # the last two: ex-date and amount

    def hold(self, book: str, contract: OptionContract, quantity: float) -> None:
        if quantity:
            self.positions.add((book, contract))
        else:
            self.positions.discard((book, contract))

    def pay(self, ts: int, amount: float) -> None:
        """The stage passes on a correction as the difference that it makes."""
        paid = dict(self.dividends)
        paid[ts] = paid.get(ts, 0.0) + amount
        self.dividends = sorted(item for item in paid.items() if item[1] > 0)[-2:]

    def split(self, ratio: float) -> None:
        self.positions = {(book, held._replace(strike=held.strike / ratio)) for book, held in self.positions}
        self.dividends = [(ts, amount / ratio) for ts, amount in self.dividends]

    def contracts(self, now: int) -> list[OptionContract]:
        """Those still held, in order. The expired are forgotten."""
        self.positions = {position for position in self.positions if position[1].expiry > now}
        return sorted({contract for _, contract in self.positions})

    def snapshot(self) -> State:
        return {"positions": sorted(self.positions), "dividends": list(self.dividends)}

    @classmethod
    def restored(cls, state: State) -> "Holdings":
        positions = {(book, OptionContract(*contract)) for book, contract in state["positions"]}
        return cls(positions, [(ts, amount) for ts, amount in state["dividends"]])
