"""Records of many underlyings, gathered as arrays so that each topic's frame is built once."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import polars as pl

from engine.base.arrays import Array
from engine.records.topic import Topic


@dataclass(frozen=True)
class Labels:
    """A column of text from a short fixed list of names, held as each row's index in that list."""

    names: tuple[str | None, ...]
    codes: Array

    def __len__(self) -> int:
        return len(self.codes)


# A topic's fields by name, all of one length. Text is a list, or `Labels` where there is much of it.
Columns: TypeAlias = dict[str, Array | list[Any] | Labels]


class UnderlyingColumns(NamedTuple):
    """One underlying's records for one topic, with its symbol and trading day."""

    symbol: str
    day: int
    columns: Columns


def topic_frame(topic: Topic, parts: Sequence[UnderlyingColumns], **constants: Any) -> pl.DataFrame:
    """Join the underlyings' columns into one frame of the topic, with `constants` in every row."""
    if not parts:
        return topic.empty
    symbols, days, tables = zip(*parts, strict=True)
    owner = np.repeat(np.arange(len(parts)), [len(next(iter(table.values()))) for table in tables])
    if not len(owner):
        return topic.empty
    joined = {name: _joined([table[name] for table in tables]) for name in tables[0]}
    return topic.frame(
        symbol=pl.Series(symbols).gather(owner), day=np.array(days)[owner], **joined, **constants
    )


def _joined(pieces: list[Any]) -> Any:
    if isinstance(pieces[0], Labels):
        codes = np.concatenate([piece.codes for piece in pieces]).astype(np.uint32)
        return pl.Series(pieces[0].names, dtype=pl.String).gather(codes)
    return list(chain.from_iterable(pieces)) if isinstance(pieces[0], list) else np.concatenate(pieces)
