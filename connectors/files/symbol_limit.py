"""Holds input files to `stream.max_symbols`, so that a column of order ids cannot exhaust the memory."""

from collections import Counter
from collections.abc import Iterable, Set

import polars as pl

from connectors.config.settings import Settings
from engine.market.partitioning import partition_of


class SymbolLimit:
    """The names that each partition has admitted, in the order in which the files give them.

    `known` are those of a saved state, which are admitted whatever their number.
    """

    def __init__(self, settings: Settings, known: Iterable[str] = ()) -> None:
        self._most, self._partitions = settings.stream.max_symbols, settings.kafka.partitions
        self._admitted = set(known)
        self._counts = Counter(partition_of(name, self._partitions) for name in self._admitted)
        self.detail = f"its partition already has the {self._most:,} symbols that stream.max_symbols allows"

    def excess(self, names: pl.Series, among: Set[str]) -> pl.Series | None:
        """Admit the new names that there is room for, and return a mask of the other rows; None if all fit.

        `among` holds at least the distinct names, and spares a pass over the rows when none is new.
        """
        if among <= self._admitted:
            return None
        refused = [name for name in names.unique(maintain_order=True) if not self._admit(name)]
        return names.cast(pl.String).is_in(refused) if refused else None

    def _admit(self, name: str) -> bool:
        if name not in self._admitted:
            partition = partition_of(name, self._partitions)
            if self._counts[partition] >= self._most:
                return False
            self._counts[partition] += 1
            self._admitted.add(name)
        return True
