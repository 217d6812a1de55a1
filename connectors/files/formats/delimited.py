"""CSV and its kin. Regular blocks go through polars; a block with an odd line is split line by line."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
import polars as pl

from connectors.codec.reasons import RejectReason
from connectors.files import limits
from connectors.files.formats.dialect import LINES_SEARCHED, SEPARATORS, Dialect, find_dialect, split
from connectors.files.formats.table import SAMPLE_ROWS, BrokenLine, Chunk, Table, distinct
from connectors.files.formats.text import TextFile, lines_of, only
from engine.base.errors import InputError

_LINES_IN_A_CELL = 20
_SAMPLE_CELLS = 200_000


def open_delimited(text: TextFile, short_rows: bool = False) -> Table:
    """Open delimited text as a table. With `short_rows`, a row may leave out its last blank cells."""
    name = text.source.name
    head = next(text.blocks(2 * limits.LINE_BYTES), b"")
    lines = [line.decode() for line in head.split(b"\n", LINES_SEARCHED)[:LINES_SEARCHED]]
    if not any(line.strip() for line in lines):
        raise InputError(f"{name}: the file is empty")
    dialect = find_dialect(lines)
    names = distinct(dialect.names or [str(number + 1) for number in range(dialect.width)], name)
    body = _Body(text, dialect, names, short_rows or _often_short(lines[dialect.body_line :], dialect))
    sampled = dialect.body_line + min(SAMPLE_ROWS, _SAMPLE_CELLS // max(len(names), 1))
    sample_text = b"".join(head.splitlines(keepends=True)[dialect.body_line : sampled])
    sample = body.parse(sample_text, dialect.body_line + 1, names).cells
    text.notes.insert(0, "CSV" if dialect.separator == "," else f"CSV with {SEPARATORS[dialect.separator]}")
    preamble = [line for line in lines[: dialect.header_line] if line.strip()]
    return Table(
        name, text.notes, sample, body.chunks, preamble, dialect.names is not None, dialect.separator
    )


def _often_short(lines: list[str], dialect: Dialect) -> bool:
    """Whether rows leave out their trailing blanks as a habit, as some programs do.

    A lone short row is different: it has lost a cell.
    """
    short = [len(split(line, dialect.separator)) < dialect.width for line in lines if line.strip()]
    return sum(short) >= max(4, len(short) // 4) or all(short)


@dataclass(frozen=True)
class _Body:
    """The data rows of a delimited file, which it parses in chunks."""

    text: TextFile
    dialect: Dialect
    names: list[str]
    short_rows: bool

    def chunks(self, columns: Sequence[str]) -> Iterator[Chunk]:
        line, rest = 1, b""
        for block in self.text.blocks():
            if (skipped := self.dialect.body_line + 1 - line) > 0:
                *above, block = block.split(b"\n", skipped)
                line += len(above)
                if len(above) < skipped:
                    continue
            block, rest = _cut_outside_quotes(rest + block)
            if block:
                yield self.parse(block, line, columns)
                line += block.count(b"\n")
        if rest:
            yield self.parse(rest, line, columns)

    def parse(self, block: bytes, first_line: int, columns: Sequence[str]) -> Chunk:
        cells = self._at_once(block, columns)
        if cells is None:
            return self._line_by_line(block, first_line, columns)
        return Chunk(cells, np.arange(first_line, first_line + cells.height), partial(lines_of, block))

    def _at_once(self, block: bytes, columns: Sequence[str]) -> pl.DataFrame | None:
        """Parse a block with polars, or return None unless every line has exactly the header's cells.

        Polars would pad or cut any other line.
        """
        separator = self.dialect.separator.encode()
        marks = only(block, separator + b'\n"')
        if b'"' in marks:
            if separator + b' "' in block:
                return None
            marks = re.sub(b'"[^"\n]*"', b"", marks)
        row = separator * (len(self.names) - 1) + b"\n"
        height = len(marks) // len(row)
        if separator == b" " or not height or not block.endswith(b"\n") or marks != row * height:
            return None
        if block.startswith(row) or b"\n" + row in block:  # a row of bare separators is no row
            return None
        try:
            scan = pl.scan_csv(
                block,
                has_header=False,
                separator=self.dialect.separator,
                schema={f"c{at}": pl.String for at in range(len(self.names))},
            )
            cells = scan.select(f"c{at}" for at in self._places(columns)).collect()
        except pl.exceptions.PolarsError:
            return None
        cells.columns = list(columns)
        return cells if cells.height == height else None

    def _places(self, columns: Sequence[str]) -> list[int]:
        places = {name: at for at, name in enumerate(self.names)}
        return [places[name] for name in columns]

    def _line_by_line(self, block: bytes, first_line: int, columns: Sequence[str]) -> Chunk:
        width, places = len(self.names), self._places(columns)
        rows, numbers, texts, broken = [], [], [], []
        lines = block.decode().split("\n")
        for at, text, cells in self._records(lines):
            cut_short = at == len(lines) - 1  # a download that stopped leaves no line end
            if (len(cells) < width and (cut_short or not self.short_rows)) or any(
                map(str.strip, cells[width:])
            ):
                detail = f"it has {len(cells)} cells where {width} belong"
                broken.append(BrokenLine(first_line + at, RejectReason.BAD_ROW, detail, text))
                continue
            cells += [""] * (width - len(cells))
            rows.append([cells[place] or None for place in places])
            numbers.append(first_line + at)
            texts.append(text)
        frame = pl.DataFrame(rows, dict.fromkeys(columns, pl.String), orient="row")
        return Chunk(frame, np.array(numbers, np.int64), lambda rows: [texts[row] for row in rows], broken)

    def _records(self, lines: list[str]) -> Iterator[tuple[int, str, list[str]]]:
        """Yield the line index, text and cells of each row that is not blank.

        A quoted cell may run over a few lines, but a stray quote must not swallow the rows below it.
        """
        separator, at = self.dialect.separator, 0
        while at < len(lines):
            text, end = lines[at], at + 1
            cells = split(text, separator)
            if text.count('"') % 2 and any(cell.lstrip()[:1] == '"' for cell in text.split(separator)):
                below = range(at + 1, min(at + _LINES_IN_A_CELL, len(lines)))
                closing = next((line for line in below if lines[line].count('"') % 2), at)
                joined = "\n".join(lines[at : closing + 1])
                whole_rows = any(
                    line.count(separator) == len(self.names) - 1 for line in lines[at + 1 : closing]
                )
                if not whole_rows and len(whole := split(joined, separator)) == len(self.names):
                    text, cells, end = joined, whole, closing + 1
            if text.strip(f' \t\x1a\x00"{separator}'):
                yield at, text, cells
            at = end


def _cut_outside_quotes(block: bytes) -> tuple[bytes, bytes]:
    """Leave the last lines for the next block, if they open a quoted cell and do not close it."""
    if b'"' not in block or block.count(b'"') % 2 == 0:
        return block, b""
    end = len(block)
    for _ in range(_LINES_IN_A_CELL):
        start = block.rfind(b"\n", 0, max(end - 1, 0)) + 1
        if block.count(b'"', start, end) % 2:
            return block[:start], block[start:]
        end = start
    return block, b""
