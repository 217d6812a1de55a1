"""The standing quote of each contract of one underlying."""

from typing import NamedTuple

import numpy as np
import polars as pl

from engine.base.arrays import Array, Bools, Floats, Ints
from engine.base.clock import EARLIEST


class QuoteTable(NamedTuple):
    """The newest quote of each contract of one underlying, as columns.

    `with_arrivals` sorts the rows by expiry, then strike, with the put before the call. Snapshots store its
    fields by name.
    """

    ts: Ints
    expiry: Ints
    strike: Floats
    is_call: Bools
    bid: Floats
    ask: Floats
    american: Bools
    fresh: Bools  # arrived since the chain was last published, and is no older than what stood then
    counted: Bools  # already counted as left out
    first_forward: Floats  # its expiry's forward when the quote was fresh
    first_yield: Floats  # and the dividend yield
    withdrawn: Bools  # out of the chain, and kept only so that an older quote cannot take its place

    def take(self, which: Array | slice) -> "QuoteTable":
        return QuoteTable._make(column[which] for column in self)

    @classmethod
    def arrivals(cls, quotes: pl.DataFrame) -> "QuoteTable":
        """Convert rows of `QUOTES`, in their own order. `with_arrivals` then sorts them and drops repeats."""
        quoted = [quotes[name].to_numpy() for name in cls._fields[:7]]
        count = quotes.height
        no = np.zeros(count, bool)
        return cls._make([*quoted, ~no, no, *np.full((2, count), np.nan), no])

    def joined(self, other: "QuoteTable") -> "QuoteTable":
        return QuoteTable._make(map(np.concatenate, zip(self, other, strict=True)))


def with_arrivals(quote_table: QuoteTable | None, arrivals: QuoteTable) -> QuoteTable:
    """Return the sorted quote table after the arrivals: the very table given, if none of them stands.

    A contract keeps its quote with the newest stamp, and at equal stamps the one that arrived last.
    """
    both = arrivals if quote_table is None else quote_table.joined(arrivals)
    order = np.lexsort((both.ts, both.is_call, both.strike, both.expiry))
    ts, expiry, arrived = both.ts[order], both.expiry[order], both.fresh[order]
    ends_expiry = np.append(expiry[1:] != expiry[:-1], True)
    last = ends_expiry.copy()
    for key in (both.strike[order], both.is_call[order]):
        last[:-1] |= key[1:] != key[:-1]
    if quote_table is not None and not arrived[last].any():
        return quote_table
    # A quote from before those already published must not outweigh them in its expiry's forward.
    starts = np.flatnonzero(np.roll(ends_expiry, 1))
    published = np.maximum.reduceat(np.where(arrived, EARLIEST, ts), starts)
    fresh = arrived & (ts >= published.repeat(np.diff(starts, append=len(ts))))
    return both.take(order[last])._replace(fresh=fresh[last])
