"""Positions, corporate actions, rates and limits, with a `type` column or of one evident type."""

import re

from connectors.codec.field_map import FIELDS
from connectors.codec.reference import TYPES
from connectors.files.headers import plain
from connectors.files.layouts.columns import Columns
from connectors.files.layouts.layout import Layout
from connectors.files.layouts.prices import symbol_column
from engine.base.errors import InputError

_FIELDS_OF = {
    "position": ("book", "quantity", "side", "trade_price", "expiry", "strike", "right", "multiplier"),
    "split": ("ratio",),
    "dividend": ("amount",),
    "rate": ("tenor_days", "rate"),
    "limit": ("book", "horizon", "level", "amount"),
}


def reference_layout(columns: Columns, title: str, symbol: str) -> Layout | None:
    """Return the layout of a table of reference records, or None if the table holds something else.

    `title` is the book of positions that name none.
    """
    typed = columns.one("type")
    said = set(columns.text(typed).str.strip_chars().str.to_lowercase()) & set(TYPES) if typed else set()
    if said - {"limit"} or (said and columns.all("book")):  # in a file of trades, a limit is a kind of order
        fields = columns.found(
            [name for name in (*FIELDS["reference"], "side") if name not in ("ts", "symbol")]
        )
        constants = {}
    elif kind := _evident_type(columns, title):
        fields, constants = columns.found(_FIELDS_OF[kind]), {"type": kind}
        if kind == "position" and "strike" in fields and "right" not in fields and typed:
            fields["right"] = typed
    else:
        return None
    underlying = columns.one("underlying")
    # Beside a strike, a column of symbols may hold a broker's own name for the contract.
    if (
        named := ("strike" in fields and underlying)
        or symbol_column(columns)
        or columns.one("contract")
        or underlying
    ):
        fields["symbol"] = named
    elif constants.get("type") == "position":
        raise columns.lacking("symbol", "column of symbols for its positions")
    else:
        constants["symbol"] = symbol
    if "book" not in fields and "quantity" in fields:
        constants["book"] = title
    times = columns.times()
    if not times and "quantity" not in fields and constants.get("type") in ("split", "dividend"):
        raise columns.lacking("ts", "column of dates")
    return Layout("reference", times | fields, constants)


def _evident_type(columns: Columns, title: str) -> str | None:
    prices = [name for role in ("adjusted", "close", "price", "bid") for name in columns.all(role)]
    priced = any(plain(name) != "tradeprice" for name in prices)
    if quantities := columns.all("quantity"):
        # A file of trades has a time, a price and a quantity too.
        said = re.search(r"(?i)position|holding", " ".join([title, *quantities]))
        if columns.all("book") or said or not prices or not columns.times():
            _refuse_fills(columns, bool(prices and not said))
            return "position"
    if priced or len(columns.table.header) > 8:
        return None
    if columns.all("tenor_days") and columns.all("rate"):
        return "rate"
    if all(map(columns.all, _FIELDS_OF["limit"])):
        return "limit"
    for kind, role in (("split", "ratio"), ("dividend", "amount")):
        if any(kind in f"{name} {title}".lower() or name == "ratio" for name in columns.all(role)):
            return kind
    return None


def _refuse_fills(columns: Columns, priced: bool) -> None:
    """Raise `InputError` if the table lists trades: read as holdings, only the last of each would stand."""
    side = columns.one("side")
    if priced and side and columns.mostly(side, r"(?i)^\s*(buy|sell|b|s)\s*$") and columns.times():
        raise InputError(
            f"{columns.table.name}: lists trades, but a position is the whole holding: "
            'add them up, and head that column "position"'
        )
