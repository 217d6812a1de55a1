"""JSON Lines, and small JSON arrays. A nested field is a column named by its path, such as data.price."""

import itertools
import json
import re
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import polars as pl

from connectors.codec.reasons import MAX_DEPTH, RejectReason
from connectors.files import limits
from connectors.files.formats.table import SAMPLE_ROWS, BrokenLine, Chunk, Chunks, Table
from connectors.files.formats.text import TextFile, lines_of, only
from engine.base.errors import InputError

_COMMENT = r"\s*+(?:(?://|#|```)[^\n]*+\s*+)*+"
_TOO_DEEP = f"it is nested more than {MAX_DEPTH} deep"
_SAMPLE_CELLS = 2_000_000

Record = tuple[int, str, dict[str, str | None]]  # its line, its text and its fields


def is_json(start: str) -> bool:
    return bool(re.match(_COMMENT + r'[\[{]\s*+[\[{\]"]', start))


def open_json(text: TextFile, start: str) -> Table:
    """Open JSON text as a table. `start` is the beginning of the text, which tells a document from lines."""
    if re.match(_COMMENT + r"(?:\[|\{[ \t]*\n)", start):
        text.notes.append("JSON")
        records, broken = _records(_items_of_document(text))
        return _table(text, records, broken, lambda columns: iter([_chunk(records, broken, columns)]))
    text.notes.append("JSON Lines")
    head = b"".join(itertools.islice(text.blocks(limits.LINE_BYTES), 2)).decode()
    lines = enumerate(head.split("\n")[:SAMPLE_ROWS], 1)
    return _table(text, *_records(lines), partial(_chunks, text))


def _table(text: TextFile, records: list[Record], broken: list[BrokenLine], chunks: Chunks) -> Table:
    name, records = text.source.name, records[:SAMPLE_ROWS]
    keys = list(dict.fromkeys(key for _, _, fields in records for key in fields))
    if not keys and broken:
        raise InputError(f"{name}, line {broken[0].line}: {broken[0].detail}")
    if not keys:
        raise InputError(f"{name}: holds no records")
    if len(keys) > limits.COLUMNS:
        raise InputError(f"{name}: has more than {limits.COLUMNS:,} fields")
    sample = _chunk(records[: _SAMPLE_CELLS // len(keys)], [], keys).cells
    return Table(name, text.notes, sample, chunks, open_ended=True)


def _items_of_document(text: TextFile) -> Iterator[tuple[int, str]]:
    """Yield the first line number and the text of each object, in arrays or spread over lines."""
    data = b""
    for block in text.blocks(longest_line=limits.JSON_DOCUMENT_BYTES):
        data += block
        if len(data) > limits.JSON_DOCUMENT_BYTES:
            size = limits.JSON_DOCUMENT_BYTES // limits.MIB
            raise InputError(
                f"{text.source.name}: a JSON array holds at most {size} MiB: use one object a line"
            )
    document, between = data.decode(), re.compile(rf"(?:{_COMMENT}[\[\],])*+{_COMMENT}")
    decoder, line, start, end = json.JSONDecoder(), 1, 0, 0
    while (gap := between.match(document, end)) and gap.end() < len(document):
        line, start = line + document.count("\n", start, gap.end()), gap.end()
        try:
            value, end = decoder.raw_decode(document, start)
        except (ValueError, RecursionError) as error:
            raise InputError(f"{text.source.name}, line {line}: {_cause(error)[1]}") from None
        if not isinstance(value, dict):
            raise InputError(
                f"{text.source.name}, line {line}: each item must be an object with named fields"
            )
        yield line, document[start:end]


def _chunks(text: TextFile, columns: Sequence[str]) -> Iterator[Chunk]:
    line = 1
    for block in text.blocks():
        cells = _at_once(block, columns)
        if cells is None:
            lines = enumerate(block.decode().split("\n"), line)
            while some := list(itertools.islice(lines, 20_000)):
                yield _chunk(*_records(some), columns)
        else:
            yield Chunk(cells, np.arange(line, line + cells.height), partial(lines_of, block))
        line += block.count(b"\n")


def _at_once(block: bytes, columns: Sequence[str]) -> pl.DataFrame | None:
    """Parse a block with polars, or return None unless every line is one flat object.

    Polars' parser must not meet deep nesting.
    """
    height = block.count(b"\n")
    if "fit" in columns or not block.endswith(b"\n") or only(block, b"{[\n") != b"{\n" * height:
        return None
    try:
        cells = pl.read_ndjson(block, schema=dict.fromkeys(columns, pl.String))
    except pl.exceptions.PolarsError:
        return None
    return cells if cells.height == height else None


def _records(lines: Iterable[tuple[int, str]]) -> tuple[list[Record], list[BrokenLine]]:
    records, broken = [], []
    for line, text in lines:
        if re.fullmatch(_COMMENT, text):
            continue
        try:
            value = json.loads(text.strip().removesuffix(","))
            records += [
                (line, text, _fields(item)) for item in (value if isinstance(value, list) else [value])
            ]
        except (ValueError, RecursionError) as error:
            broken.append(BrokenLine(line, *_cause(error), text))
    return records, broken


def _cause(error: Exception) -> tuple[RejectReason, str]:
    if isinstance(error, RecursionError):
        return RejectReason.TOO_DEEP, _TOO_DEEP
    return RejectReason.BAD_JSON, f"it is not a JSON object: {str(getattr(error, 'msg', error))[:80].lower()}"


def _fields(record: Any) -> dict[str, str | None]:
    if not isinstance(record, dict):
        raise ValueError("it has no named fields")
    fields = dict(_flattened(record, "", 1))
    # A `parameters` record holds a fit, or is one.
    fit = record.get("fit") or (
        "params" in record and {k: v for k, v in record.items() if k not in ("ts", "type")}
    )
    return fields | {"fit": json.dumps(fit)} if isinstance(fit, dict) else fields


def _flattened(node: dict[str, Any], prefix: str, depth: int) -> Iterator[tuple[str, str | None]]:
    if depth > MAX_DEPTH:
        raise RecursionError
    for key, value in node.items():
        (prefix + key).encode()  # half of a surrogate pair is not text
        if isinstance(value, dict):
            yield from _flattened(value, f"{prefix}{key}.", depth + 1)
        elif isinstance(value, list):
            list(_flattened({str(at): item for at, item in enumerate(value)}, "", depth + 1))
            yield prefix + key, json.dumps(value)
        elif isinstance(value, str):
            yield prefix + key, value.encode().decode()
        else:
            yield prefix + key, None if value is None else json.dumps(value)


def _chunk(records: list[Record], broken: list[BrokenLine], columns: Sequence[str]) -> Chunk:
    cells = {name: [fields.get(name) for _, _, fields in records] for name in columns}
    lines = np.array([line for line, _, _ in records], np.int64)
    frame = pl.DataFrame(cells, dict.fromkeys(columns, pl.String))
    return Chunk(frame, lines, lambda rows: [records[row][1] for row in rows], broken)
