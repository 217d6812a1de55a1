"""The standing quote of each contract of one underlying."""

from typing import NamedTuple

import numpy as np
import polars as pl

from engine.base.arrays import Array, Bools, Floats, Ints


class QuoteTable(NamedTuple):
    """The latest quote of each contract of one underlying, as columns.

    Rows are sorted by expiry, then strike, with the put before the call. Snapshots store its fields by name.
    """

    ts: Ints
    expiry: Ints
    strike: Floats
    is_call: Bools
    bid: Floats
    ask: Floats
    american: Bools
    fresh: Bools  # arrived since the chain was last published
    counted: Bools  # already counted as left out
    first_forward: Floats  # its expiry's forward when the quote was fresh
    first_yield: Floats  # and the dividend yield

    def take(self, which: Array | slice) -> "QuoteTable":
        return QuoteTable._make(column[which] for column in self)

    @classmethod
    def arrivals(cls, quotes: pl.DataFrame) -> "QuoteTable":
        """Convert rows of `QUOTES`, in their own order. `with_arrivals` then sorts them and drops repeats."""
        quoted = [quotes[name].to_numpy() for name in cls._fields[:7]]
        count = quotes.height
        return cls._make([*quoted, np.ones(count, bool), np.zeros(count, bool), *np.full((2, count), np.nan)])


def with_arrivals(quote_table: QuoteTable | None, arrivals: QuoteTable) -> QuoteTable:
    """Return the sorted quote table after the arrivals, keeping each contract's last quote."""
    both = (
        arrivals
        if quote_table is None
        else QuoteTable._make(map(np.concatenate, zip(quote_table, arrivals, strict=True)))
    )
    order = np.lexsort((both.is_call, both.strike, both.expiry))
    last = np.zeros(len(order), bool)
    last[-1] = True
    for key in (both.expiry[order], both.strike[order], both.is_call[order]):
        last[:-1] |= key[1:] != key[:-1]
    return both.take(order[last])
