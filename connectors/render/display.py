"""Output messages as lines, for a program or for a person."""

import json
from collections.abc import Iterator, Mapping
from typing import Any

from connectors.base.logs import printable

_UNSHOWN = ("id", "ts", "day", "schema", "measures")
_BARE = ("kind", "symbol", "book", "model", "horizon")  # their values speak for themselves


def json_line(message: bytes) -> bytes:
    return message.replace(b"\n", b" ").replace(b"\r", b" ") + b"\n"


def readable_lines(message: bytes) -> Iterator[str]:
    """Return a line for the record, or one for each of its measures.

    A message that is not a record is shown as it is.
    """
    try:
        record = json.loads(message)
        head = f"{record['ts']}  {_fields(record)}"
        lines = [f"{head}  {_fields(measure)}" for measure in record.get("measures") or ()] or [head]
    except (ValueError, LookupError, TypeError, AttributeError, RecursionError):
        lines = [message.decode(errors="backslashreplace")]
    return map(printable, lines)


def _fields(record: Mapping[str, Any]) -> str:
    if record.get("message"):
        return f"{record['kind']}  {record['message']}"
    shown = {name: value for name, value in record.items() if name not in _UNSHOWN and value is not None}
    return " ".join(
        _field(name, value) for name, value in shown.items() if (name, value) != ("primary", False)
    )


def _field(name: str, value: Any) -> str:
    if name in _BARE or value is True:
        return name if value is True else str(value)
    if isinstance(value, dict):
        return f"{name}=({_fields(value)})"
    if isinstance(value, float):
        return f"{name}={value:.2f}" if abs(value) >= 1000 else f"{name}={value:.6g}"
    return f"{name}={json.dumps(value, ensure_ascii=False) if ' ' in str(value) else value}"
