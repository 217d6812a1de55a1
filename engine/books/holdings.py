"""The table of holdings: one row for each book and contract, with the basis that its P&L counts from."""

from bisect import bisect_left, insort
from collections import Counter
from collections.abc import Collection

import numpy as np

from engine.base.arrays import Array, Bools, Ints
from engine.base.clock import EARLIEST
from engine.base.state import ColumnStore, State
from engine.books.capacity import MAX_BOOKS, MAX_HOLDINGS, TooMany
from engine.books.instruments import CONTRACT, LINEAR

# After a split, a strike of 33.333… is the contract that the exchange lists as 33.33.
_ADJUSTED_STRIKE_TOLERANCE = 0.00501

Contract = tuple[int, int, float, bool]  # the fields of `CONTRACT`


def ancestry(book: str) -> list[str]:
    """Return the book and all that it rolls up into: "desk" and "desk/trader" for "desk/trader"."""
    parts = book.split("/")
    return ["/".join(parts[:end]) for end in range(1, len(parts) + 1)]


class BookHoldings(ColumnStore):
    """The holdings of all books, with one row for each book and contract.

    Units are quantities times multipliers. Money is in the books' currency unless it is called local.
    """

    def __init__(self) -> None:
        super().__init__()
        self.books: list[str] = []
        self.contracts = self.column("contracts", np.zeros((), CONTRACT), dtype=CONTRACT)
        self.table = self.records(
            "table",
            units=0.0,
            multiplier=1.0,
            effective=EARLIEST,  # of the record that set the holding
            adjusted=False,  # its strike comes from a split
            basis=0.0,  # the value at the last close, plus what trades have cost since
            unsettled=0.0,  # units traded at the market before it had a price
            owed=0.0,  # local money paid, which joins the basis once there is a rate of exchange
            stated_units=0.0,  # traded today at a stated price
            opening_units=0.0,
            opening_value=np.nan,  # per unit, at the last close
            opening_effective=EARLIEST,
            paid=0.0,  # today's dividends per unit, in local money
            final_price=np.nan,  # of an option that has expired
        )
        # Strikes and rows in order, by book, market row, expiry, right and whether the strike is adjusted.
        self._index: dict[tuple[str, int, int, bool, bool], list[tuple[float, int]]] = {}
        self._under: dict[str, list[int]] = {}
        self.revisions = Counter[str]()  # by book: rises when its rows or their contracts change

    @property
    def live(self) -> Array:
        """A view of the rows of `table` that are in use."""
        return self.table[: self.count]

    @property
    def all_books(self) -> list[str]:
        return sorted(self._under)

    @property
    def book_names(self) -> Collection[str]:
        """A view of `all_books`, in no order."""
        return self._under.keys()

    def under(self, book: str) -> Ints:
        """Return the rows of a book and of the books nested in it."""
        return np.array(self._under.get(book, ()), np.int64)

    def of_symbol(self, row: int, options: bool) -> Ints:
        """Return the rows that hold options on the symbol in market row `row`, or else the symbol itself."""
        contracts = self.contracts[: self.count]
        return np.flatnonzero((contracts["row"] == row) & ((contracts["expiry"] != LINEAR) == options))

    def matches(self, book: str, contract: Contract) -> list[int]:
        """Return the book's rows for this contract, allowing for a strike that was rounded after a split."""
        row, expiry, strike, is_call = contract
        rows: list[int] = []
        for adjusted, tolerance in ((False, 1e-9 * strike), (True, _ADJUSTED_STRIKE_TOLERANCE)):
            if listed := self._index.get((book, row, expiry, is_call, adjusted)):
                low, high = (strike - tolerance, 0), (strike + tolerance, self.count)
                rows += [at for _, at in listed[bisect_left(listed, low) : bisect_left(listed, high)]]
        return sorted(rows)

    def check_room(self, book: str) -> None:
        """Raise `TooMany` unless the book can take one more holding."""
        if self.count >= MAX_HOLDINGS:
            raise TooMany(f"the books are at their limit of {MAX_HOLDINGS:,} holdings")
        new = sum(name not in self._under for name in ancestry(book))
        if new and len(self._under) + new > MAX_BOOKS:
            raise TooMany(
                f"it would pass the limit of {MAX_BOOKS:,} books, in which each nested level counts"
            )

    def split_strikes(self, rows: Ints, ratio: float) -> None:
        """Divide these options' strikes by a split's ratio."""
        for at in rows.tolist():
            listed, entry = self._listing(at)
            del listed[bisect_left(listed, entry)]
        self.contracts["strike"][rows] /= ratio
        self.table["adjusted"][rows] = True
        for at in rows.tolist():
            insort(*self._listing(at))
            self.revisions.update(ancestry(self.books[at]))

    def add(self, book: str, contract: Contract) -> int:
        self.check_room(book)
        self.grow(self.count + 1)
        self.books.append(book)
        self.contracts[self.count - 1] = contract
        self._enter(self.count - 1)
        return self.count - 1

    def keep(self, which: Bools) -> None:
        """Drop all rows but those where `which` is true. The rows that stay are numbered anew."""
        state = self.snapshot()
        kept = {name: part[which] for name, part in state.items() if isinstance(part, np.ndarray)}
        books = [book for book, stays in zip(self.books, which, strict=True) if stays]
        self.table[: self.count] = self._fills["table"]
        self.count = 0
        self.restore(kept | {"count": len(books), "books": books})
        self.revisions = Counter({book: self.revisions[book] for book in self._under})

    def _listing(self, at: int) -> tuple[list[tuple[float, int]], tuple[float, int]]:
        """Return the list of the index in which a row belongs, and its entry there."""
        row, expiry, strike, is_call = self.contracts[at].item()
        key = self.books[at], row, expiry, is_call, bool(self.table["adjusted"][at])
        return self._index.setdefault(key, []), (strike, at)

    def _enter(self, at: int) -> None:
        insort(*self._listing(at))
        for name in ancestry(self.books[at]):
            self._under.setdefault(name, []).append(at)
            self.revisions[name] += 1

    def snapshot(self) -> State:
        return super().snapshot() | {"books": list(self.books)}

    def restore(self, state: State) -> None:
        super().restore(state)
        self.books, self._index, self._under = list(state["books"]), {}, {}
        for at in range(self.count):
            self._enter(at)
