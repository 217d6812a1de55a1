"""Parses framed events into text columns. Only when that fails are the bad ones looked for."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import polars as pl

from connectors.codec.framing import Framed

Tree = dict[str, Any]  # a field's name -> the tree of its own fields, which is empty for a plain value


class Parser:
    """A parser that reads the fields at `paths` from framed events, as text columns.

    Polars alone decides what an event holds, whatever other events are parsed with it.
    """

    def __init__(self, paths: Mapping[str, str]) -> None:
        self._paths = {name: path.split(".") for name, path in paths.items()}
        self._tree: Tree = {}
        for path in self._paths.values():
            branch = self._tree
            for step in path:
                branch = branch.setdefault(step, {})
        self._schema = _schema(self._tree)
        self._as_named = all(path == [name] for name, path in self._paths.items())

    def parse(self, framed: Framed) -> tuple[pl.DataFrame, dict[int, str]]:
        """Return a row for each readable event, and the cause for each unreadable one, by its index."""
        events = range(len(framed.spans))
        try:
            return self._read(framed.array() if events else b"[]"), {}
        except pl.exceptions.PolarsError:
            # Python's parser names most culprits in one pass, where halving would stall on a flood of them.
            causes = {event: cause for event in events if (cause := self._fault(framed, event))}
            frames = self._by_halves(framed, [event for event in events if event not in causes], causes)
            return pl.concat([self._read(b"[]"), *frames]), causes

    def _read(self, array: bytes) -> pl.DataFrame:
        frame = pl.read_json(array, schema=self._schema)
        if self._as_named:
            return frame
        return pl.DataFrame({name: _column_at(frame, path) for name, path in self._paths.items()})

    def _by_halves(self, framed: Framed, events: Sequence[int], causes: dict[int, str]) -> list[pl.DataFrame]:
        try:
            return [self._read(b"[%b]" % b",".join(map(framed.quoted, events)))]
        except pl.exceptions.PolarsError:
            if len(events) == 1:
                causes[events[0]] = "it holds a number or an escape that cannot be represented"
                return []
        half = len(events) // 2
        return self._by_halves(framed, events[:half], causes) + self._by_halves(framed, events[half:], causes)

    def _fault(self, framed: Framed, event: int) -> str | None:
        try:
            text = framed.quoted(event).decode()
            return _misfit(json.loads(text, object_pairs_hook=_first_wins, parse_int=str), self._tree)
        except UnicodeDecodeError:
            return "it is not UTF-8"
        except json.JSONDecodeError as error:
            return f"it is not JSON: {error.msg.removesuffix(' at').lower()}, near {text[error.pos :][:20]!r}"


def _schema(tree: Tree) -> dict[str, pl.DataType]:
    return {name: pl.Struct(_schema(branch)) if branch else pl.String() for name, branch in tree.items()}


def _column_at(frame: pl.DataFrame, path: Sequence[str]) -> pl.Series:
    column = frame.get_column(path[0])
    for step in path[1:]:
        column = column.struct.unnest().get_column(step)  # struct.field would take "*" for a pattern
    return column


def _first_wins(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """Build an object that keeps the first value of a repeated name, as polars does."""
    return dict(reversed(pairs))


def _misfit(event: dict[str, Any], tree: Tree) -> str | None:
    for name, branch in tree.items():
        value = event.get(name)
        if not branch and isinstance(value, dict | list):
            return f"{name} holds an object or a list, not a single value"
        if branch and value is not None:
            cause = _misfit(value, branch) if isinstance(value, dict) else f"{name} is not an object"
            if cause:
                return cause
    return None
