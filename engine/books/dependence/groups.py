"""All running groups, each kept for what it serves: a book, an asset's hedge or a configured basket."""

import json
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from engine.base.clock import EARLIEST
from engine.base.state import State
from engine.books.dependence.group import DependenceGroup, GroupContext
from engine.books.record_buffer import BookRecordBuffer
from engine.records.asset import PARAMS

_MAX_PARAMETERS_PUBLISHED = 200


class Purpose(NamedTuple):
    """The key of a group: its model, and the book, hedge or basket that it serves.

    Snapshots store its fields by position.
    """

    model: str
    kind: str  # "book", "hedge" or "basket"
    name: str


class DependenceGroups:
    """The registry of running groups, with one for each purpose."""

    def __init__(self, context: GroupContext) -> None:
        self._context = context
        self._groups: dict[Purpose, DependenceGroup] = {}
        self.ts = EARLIEST  # the market's history holds every close up to this instant

    def serving(self, purpose: Purpose, symbols: Collection[str]) -> DependenceGroup:
        """Return the purpose's group, brought up to date and on just these symbols, sorted by name."""
        members, group = tuple(sorted(symbols)), self._groups.get(purpose)
        if group is None:
            group = DependenceGroup(purpose.model, members, self._context)
        elif group.symbols != members:
            group = group.successor(members)
        self._groups[purpose] = group
        group.catch_up(self.ts)
        return group

    def restate(self, symbols: set[str]) -> None:
        """Replace each group that has one of these symbols, whose past returns have changed."""
        for purpose, group in self._groups.items():
            if not symbols.isdisjoint(group.symbols):
                self._groups[purpose] = group.successor(group.symbols)

    def forget(self, symbols: set[str]) -> None:
        """Drop each group that has one of these symbols."""
        self._groups = {
            key: group for key, group in self._groups.items() if symbols.isdisjoint(group.symbols)
        }

    def keep_books(self, books: Collection[str]) -> None:
        """Drop the groups of all books but these."""
        self._groups = {
            key: group for key, group in self._groups.items() if key.kind != "book" or key.name in books
        }

    @contextmanager
    def on_trial(self) -> Iterator[None]:
        """Undo, when the block ends, any change of which symbols the groups have, as a what-if must."""
        before = dict(self._groups)
        try:
            yield
        finally:
            self._groups = before

    def publish_fits(self, ts: int, day: int, output: BookRecordBuffer) -> None:
        for purpose in sorted(key for key, group in self._groups.items() if group.decided):
            group = self._groups[purpose]
            for last_day, fit in group.decided:
                values = dict(list(fit.to_json()["params"].items())[:_MAX_PARAMETERS_PUBLISHED])
                output.add(
                    PARAMS,
                    ts=ts,
                    day=day,
                    effective=ts,
                    fitted_to=last_day,
                    n=fit.n,
                    symbol=f"{purpose.kind}:{purpose.name}",
                    model=fit.model,
                    method=fit.method or None,
                    adopted=fit.converged,
                    reason=fit.reason or "converged",
                    params=json.dumps(values),
                )
            group.decided.clear()

    def snapshot(self) -> State:
        return {
            "ts": self.ts,
            "groups": [[purpose, group.snapshot()] for purpose, group in self._groups.items()],
        }

    def restore(self, state: State, wanted: Collection[tuple[str, str]]) -> None:
        """Load from a snapshot the groups that the settings still ask for.

        `wanted` has the model and the kind of purpose of each such group.
        """
        self.ts = state["ts"]
        for purpose, group in state["groups"]:
            if tuple(purpose[:2]) in wanted:
                self._groups[Purpose(*purpose)] = DependenceGroup.restored(group, self._context)
