"""The limits on one underlying's contracts, and the `rejected` record for what lies past them.

Places go to new contracts in the order of their first quotes, so the batching of quotes cannot matter.
"""

import json
from collections.abc import Callable

import numpy as np
import polars as pl

from engine.base.clock import iso_instant
from engine.options.chains.quote_table import QuoteTable
from engine.options.columns import Columns

# The S&P 500's chain has about 30,000 contracts.
MAX_CONTRACTS = 100_000
MAX_EXPIRIES = 500

_CONTRACT = ["expiry", "strike", "is_call"]


def candidates(quotes: pl.DataFrame, table_of: Callable[[str], QuoteTable | None]) -> pl.DataFrame:
    """Return the newest quote of each contract that may yet get a place, in the order of first quotes.

    Of an underlying's new contracts, one more is kept than could have a place, so that the excess shows.
    """
    contract = ["underlying", *_CONTRACT]
    latest = (
        quotes.with_row_index("first")
        .with_columns(pl.col("first").min().over(contract))
        .sort("first", "ts", maintain_order=True)
        .unique("first", keep="last", maintain_order=True)
        .drop("first")
    )
    for symbol, _ in latest.group_by("underlying").len().filter(pl.col("len") > MAX_CONTRACTS).iter_rows():
        is_new = (latest["underlying"] == symbol) & _is_new(latest, table_of(symbol))
        latest = latest.filter(~is_new | (is_new.cum_sum() <= MAX_CONTRACTS + 1))
    return latest


def admitted(quotes: pl.DataFrame, known: QuoteTable | None, now: int) -> tuple[pl.DataFrame, Columns | None]:
    """Return one underlying's quotes whose contracts have a place or get one, and a record for all others.

    An expired contract needs no place, since the chain leaves it out.
    """
    live = pl.Series([] if known is None else known.expiry[known.expiry > now], dtype=pl.Int64)
    if len(live) + quotes.height <= MAX_CONTRACTS and len(np.union1d(live, quotes["expiry"])) <= MAX_EXPIRIES:
        return quotes, None
    quotes = candidates(quotes, lambda _: known)
    is_new = _is_new(quotes, known)
    needs_place = is_new & (quotes["expiry"] > now)
    expiries = pl.concat([live, quotes["expiry"].filter(needs_place)]).unique(maintain_order=True)
    fits = needs_place & quotes["expiry"].is_in(expiries.head(MAX_EXPIRIES).implode())
    refused = needs_place & ~(fits & (fits.cum_sum().cast(pl.Int64) <= MAX_CONTRACTS - len(live)))
    refused |= is_new & (is_new.cum_sum() > MAX_CONTRACTS)  # `candidates` has dropped any after this one
    if not refused.any():
        return quotes, None
    symbol, *first = quotes.filter(refused).select("underlying", *_CONTRACT).row(0)
    detail = (
        f"an underlying may have {MAX_CONTRACTS:,} contracts and {MAX_EXPIRIES} expiries: this is the first "
        "new contract of the interval whose quotes were left out"
    )
    return quotes.filter(~refused), refusal(f"quotes|{symbol}|{now}", detail, {"underlying": symbol}, *first)


def refusal(
    key: str, detail: str, names: dict[str, str], expiry: int, strike: float, is_call: bool
) -> Columns:
    """Return a `rejected` record whose payload names one contract, and which stands for all after it."""
    payload = names | {"expiry": iso_instant(expiry), "strike": strike, "right": "call" if is_call else "put"}
    return {"id": [f"rejected|too_many|{key}"], "detail": [detail], "payload": [json.dumps(payload)]}


def _is_new(quotes: pl.DataFrame, known: QuoteTable | None) -> pl.Series:
    if known is None:
        return pl.repeat(True, quotes.height, eager=True)
    contracts = pl.DataFrame({name: getattr(known, name) for name in _CONTRACT}).with_columns(known=True)
    return quotes.join(contracts, _CONTRACT, "left", maintain_order="left")["known"].is_null()
