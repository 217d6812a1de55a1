"""What reference records have said about one underlying: the options held on it, and its dividends."""

from dataclasses import dataclass, field
from typing import NamedTuple

from engine.base.clock import EARLIEST, LATEST
from engine.base.state import State
from engine.options.chains.admission import refusal
from engine.options.columns import Columns

MAX_HELD = 100_000  # on one underlying, counting a contract once for each book that holds it
_SMALLEST, _LARGEST = 1e-18, 1e18  # of any price that is quoted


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
    refused: tuple[str, OptionContract] | None = None  # the first past the limit, until it is reported
    _next_expiry: int = EARLIEST  # no position expires before it

    def hold(self, book: str, contract: OptionContract, quantity: float, now: int) -> None:
        """Record that a book holds the contract or, if `quantity` is zero, that it no longer does."""
        self.expire(now)
        if not quantity or contract.expiry <= now:
            self.positions.discard((book, contract))
        elif len(self.positions) < MAX_HELD or (book, contract) in self.positions:
            self.positions.add((book, contract))
            self._next_expiry = min(self._next_expiry, contract.expiry)
        else:
            self.refused = self.refused or (book, contract)

    def report(self, symbol: str, ts: int) -> Columns | None:
        """Return one `rejected` record for the positions refused since the last report, if there are any."""
        if self.refused is None:
            return None
        (book, contract), self.refused = self.refused, None
        detail = (
            f"hedge ratios are kept for {MAX_HELD:,} option positions on an underlying: this is the first "
            "of the new ones that get them only if `options.hedges` chooses the contract"
        )
        return refusal(f"positions|{symbol}|{ts}", detail, {"book": book, "symbol": symbol}, *contract)

    def expire(self, now: int) -> None:
        """Forget the contracts that have expired."""
        if now >= self._next_expiry:
            self.positions = {position for position in self.positions if position[1].expiry > now}
            self._next_expiry = min((contract.expiry for _, contract in self.positions), default=LATEST)

    def pay(self, ts: int, amount: float) -> None:
        """Add `amount` to the dividend whose ex-date is `ts`.

        The asset stage passes on a correction as the difference that it makes.
        """
        paid = dict(self.dividends)
        paid[ts] = paid.get(ts, 0.0) + amount
        self.dividends = sorted(item for item in paid.items() if item[1] > 0)[-2:]

    def split(self, ratio: float) -> None:
        """Restate strikes and dividends in the shares after a split, and drop any that no price could be."""
        self.positions = {
            (book, held._replace(strike=strike))
            for book, held in self.positions
            if _SMALLEST <= (strike := held.strike / ratio) <= _LARGEST
        }
        self.dividends = [
            (ts, paid) for ts, amount in self.dividends if 0 < (paid := amount / ratio) <= _LARGEST
        ]

    def contracts(self, now: int) -> list[OptionContract]:
        """Forget the contracts that have expired, and return those still held, in order."""
        self.expire(now)
        return sorted({contract for _, contract in self.positions})

    def snapshot(self) -> State:
        return {
            "positions": sorted(self.positions),
            "dividends": list(self.dividends),
            "refused": self.refused,
        }

    @classmethod
    def restored(cls, state: State) -> "Holdings":
        positions = {(book, OptionContract(*contract)) for book, contract in state["positions"]}
        refused = state["refused"] and (state["refused"][0], OptionContract(*state["refused"][1]))
        return cls(positions, [(ts, amount) for ts, amount in state["dividends"]], refused)
