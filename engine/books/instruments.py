"""What a book can hold, and the arrays in which it is priced."""

from typing import Any

import numpy as np

from engine.base.clock import iso_instant

LINEAR = 0  # in the place of an expiry
NONE = -1  # in the place of an index

CONTRACT = np.dtype([("row", "i8"), ("expiry", "i8"), ("strike", "f8"), ("is_call", "?")], align=True)

# A priced position. Prices and Greeks are per unit, in the instrument's own currency.
LEG = np.dtype(
    [
        *((name, "i8") for name in ("row", "fx_row")),  # in the market
        *((name, "i8") for name in ("factor", "fx_factor", "implied_factor")),  # in the book's scenarios
        *((name, "f8") for name in ("units", "price", "spot", "fx_rate", "fx_sign")),
        *((name, "f8") for name in ("delta", "gamma", "vega", "theta")),
        *((name, "f8") for name in ("strike", "years", "vol", "rate", "carry", "vol_response")),
        *((name, "?") for name in ("is_option", "is_call", "american", "unquoted")),
    ],
    align=True,
)


def instrument_name(symbol: str, contract: Any) -> str:
    """Return a contract's name, such as "SPX 2019-06-21T20:00:00Z 2900 put"."""
    if contract["expiry"] == LINEAR:
        return symbol
    right = "call" if contract["is_call"] else "put"
    return f"{symbol} {iso_instant(contract['expiry'])} {contract['strike']:.10g} {right}"
