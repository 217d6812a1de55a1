"""The table of cells that every file format is read as."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import polars as pl

from connectors.codec.reasons import RejectReason
from connectors.files import limits
from engine.base.arrays import Ints
from engine.base.errors import InputError

SAMPLE_ROWS = 2000


class BrokenLine(NamedTuple):
    """A line of a file that could not be parsed into cells, with the reason and its text."""

    line: int
    reason: RejectReason
    detail: str
    payload: str


@dataclass(frozen=True)
class Chunk:
    """Consecutive rows of a table, with their line numbers and the broken lines among them."""

    cells: pl.DataFrame
    lines: Ints  # each row's line in the file, from 1
    payloads: Callable[[Ints], Sequence[str]]  # the original text of some rows, by their place in `cells`
    broken: Sequence[BrokenLine] = ()


Chunks = Callable[[Sequence[str]], Iterator[Chunk]]


@dataclass
class Table:
    """An open file of any format: a sample of its first rows, and a way to read all of them in chunks."""

    name: str
    form: list[str]  # the format in words; reading may add to it
    sample: pl.DataFrame  # the first rows, in every column
    chunks: Chunks  # all rows, in the columns named
    preamble: list[str] = field(default_factory=list)  # the lines above the header
    headed: bool = True  # otherwise the columns are named "1", "2" and so on
    separator: str = ""
    open_ended: bool = False  # later rows may have fields that the sample lacks
    coded: set[str] = field(default_factory=set)  # columns of text that chunks may give as categories

    @property
    def header(self) -> list[str]:
        return self.sample.columns


def distinct(names: Sequence[str], place: str) -> list[str]:
    """Make column names distinct: a repeat becomes "Bid #2", and a blank becomes "#3" after its place."""
    if len(names) > limits.COLUMNS:
        raise InputError(f"{place}: has more than {limits.COLUMNS:,} columns")
    seen: Counter[str] = Counter()
    for number, name in enumerate(names, 1):
        name = first = name.strip() or f"#{number}"
        while name in seen:
            seen[first] += 1
            name = f"{first} #{seen[first]}"
        seen[name] = 1
    return list(seen)


def as_json(cells: pl.DataFrame, rows: Ints) -> list[str]:
    """Return rows as JSON objects, to be the payloads of rows that have no text of their own."""
    return cells[rows].write_ndjson().split("\n")[:-1]
