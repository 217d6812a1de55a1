"""Reads `position` and `limit` records, and refuses those that no book could take."""

from typing import Any

from engine.base.clock import DAY, duration_ns
from engine.base.errors import InputError
from engine.books.holdings import BookHoldings, Contract
from engine.books.instruments import LINEAR
from engine.books.ledger import Position
from engine.books.market import BookMarketData
from engine.books.settings import BookStageSettings
from engine.risk.settings import HIGHEST_LEVEL, LONGEST_HORIZON_DAYS

# Each level of nesting values its positions once more at every bar.
DEEPEST_NESTING = 8

Row = dict[str, Any]  # one row of a `REFERENCE` frame


def book_path(text: str) -> str:
    """Return a book's path without stray spaces and slashes. Refuse one that is empty or too deep."""
    parts = [part.strip() for part in text.split("/") if part.strip()]
    if not 0 < len(parts) <= DEEPEST_NESTING:
        raise InputError(
            f'book {text[:80]!r} is not a path of 1 to {DEEPEST_NESTING} names, such as "desk/trader"'
        )
    return "/".join(parts)


def read_position(
    row: Row, settings: BookStageSettings, market: BookMarketData, holdings: BookHoldings
) -> Position:
    book, symbol = book_path(row["book"]), market.row(row["symbol"])
    contract: Contract = (symbol, LINEAR, 0.0, False)
    if row["expiry"] is not None:
        contract = (symbol, row["expiry"], row["strike"], row["is_call"])
    multiplier = row["multiplier"] or usual_multiplier(book, contract, holdings)
    multiplier = multiplier or settings.symbol(row["symbol"]).multiplier
    return Position(book, contract, row["effective"], row["quantity"], multiplier, row["trade_price"])


def usual_multiplier(book: str, contract: Contract, holdings: BookHoldings) -> float | None:
    """Return the multiplier of the book's holding of the contract, or None if it has no such holding.

    A later record therefore need not repeat the multiplier.
    """
    found = holdings.matches(book, contract)
    return float(holdings.table["multiplier"][found[-1]]) if found else None


def check_limit(row: Row) -> None:
    """Raise `InputError` if a limit's horizon or level is out of range."""
    length = duration_ns(row["horizon"])
    if not 0 < length <= LONGEST_HORIZON_DAYS * DAY or (length > DAY and length % DAY):
        raise InputError(
            f'horizon "{row["horizon"]}" is neither under a day nor 1 to {LONGEST_HORIZON_DAYS} whole days'
        )
    if row["level"] > HIGHEST_LEVEL:
        raise InputError(f"level {row['level']} is above {HIGHEST_LEVEL}")
