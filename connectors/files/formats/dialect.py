"""Finds a delimited file's separator and header in its first lines."""

import csv
import re
from collections import Counter
from dataclasses import dataclass

from connectors.files import limits
from connectors.files.headers import roles_of

LINES_SEARCHED = 60
# Where two separators fit equally well, the first wins.
SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}

_NUMBER = re.compile(r"[-+−(]?[$€£¥]?\s?\.?\d[\d.,'\s]*(?:[eE][-+]?\d+)?\s?[)%$€£¥]?")
_DATE = re.compile(r"(?:\w{2,10}[.,]{0,2} ){0,2}\d{1,4}\w{0,2}(?:[-/.,年년 ]+\w{1,10}){1,2}\b.*")

csv.field_size_limit(max(csv.field_size_limit(), limits.LINE_BYTES))

Row = list[str]


@dataclass(frozen=True)
class Dialect:
    """The shape of a delimited file: its separator, its column names, and where its header and data start."""

    separator: str
    names: Row | None  # None where the file has no header
    width: int
    header_line: int  # how many lines lie above the header
    body_line: int  # and above the data


def split(line: str, separator: str) -> Row:
    """Split a line into cells, respecting quotes."""
    if separator == " ":
        line = line.strip()
    if '"' not in line:
        return line.split(None if separator == " " else separator)
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:  # lines that were joined, but not by a quoted cell
        return [line]


def find_dialect(lines: list[str]) -> Dialect:
    separator = _separator(lines)
    rows = [[cell.strip() for cell in split(line, separator)] for line in lines]
    filled = [row for row in rows if any(row)]
    width = _commonest([len(row) for row in filled[len(filled) // 2 :]])
    first_data = _first_data_row(rows, width)
    header = _header_row(rows, first_data, width)
    if header is None:
        return Dialect(separator, None, width, first_data, first_data)
    return _stacked(rows, header, separator) or Dialect(
        separator, rows[header], len(rows[header]), header, header + 1
    )


def _separator(lines: list[str]) -> str:
    if declared := re.fullmatch(r'"?sep=([\t;|, ])"?\s*', lines[0], re.IGNORECASE):
        return declared[1]
    lines = [line for line in lines if line.strip()] or lines
    if (
        len(lines) > 1
        and "," not in lines[0]
        and all(re.fullmatch(r"\s*[-+]?\d+(,\d+)?\s*", line) for line in lines[1:])
    ):
        return ";"  # one column, perhaps with decimal commas

    def agreement(separator: str) -> float:
        widths = [len(split(line, separator)) for line in lines]
        share = widths.count(_commonest([width for width in widths if width > 1])) / len(lines)
        # Dates and names hold spaces too.
        return min(share, 0.1) * (share > 0.8) if separator == " " else share

    best = max(SEPARATORS, key=agreement)
    return best if agreement(best) else ","


def _commonest(widths: list[int]) -> int:
    return max(Counter(widths).items(), key=lambda item: item[::-1])[0] if widths else 0


def _is_datum(cell: str) -> bool:
    return len(cell) < 80 and bool(_NUMBER.fullmatch(cell) or _DATE.fullmatch(cell))


def _first_data_row(rows: list[Row], width: int) -> int:
    """Return the index of the first row with a number or a date in the first column that usually has one."""
    body = [row for row in rows if len(row) == width and any(row)]
    body = body[len(body) // 2 :]
    usual = (at for at in range(width) if 2 * sum(_is_datum(row[at]) for row in body) >= len(body))
    column = next(usual, None)
    if column is None:
        return len(rows)
    wide_enough = max(column + 1, min(width, 2))
    matches = (at for at, row in enumerate(rows) if len(row) >= wide_enough and _is_datum(row[column]))
    return next(matches, len(rows))


def _header_row(rows: list[Row], first_data: int, width: int) -> int | None:
    """Return the index of the header row, or None if there is none.

    Among rows that are at least half filled, the one with the most known names wins, then the fullest, then
    the last.
    """
    candidates = []
    for at, row in enumerate(rows):
        filled = sum(map(bool, row))
        known = len({role for cell in row[:200] for role in roles_of(cell)[:1]})
        has_data = any(map(_is_datum, row))
        placed = at < first_data or (known >= 2 and not has_data)
        is_title = 2 * len(row) <= width or (2 * filled < width and not known)
        if filled and placed and not is_title and row not in rows[:at]:
            candidates.append((2 * filled >= width, known - has_data / 2, filled, at))
    return max(candidates)[-1] if candidates else None


def _stacked(rows: list[Row], header: int, separator: str) -> Dialect | None:
    """Return the dialect of a header with two levels of names, or None if the header is not one.

    pandas writes the two levels as two rows, and then a row with only the index's name.
    """
    for top in range(max(header - 2, 0), header + 1):
        upper, lower, index = [*rows[top : top + 3], [], []][:3]
        if len(upper) != len(lower) or len(upper) < 2 or not all(upper[1:-1] + lower[1:-1]) or not lower[1]:
            continue
        named_index = bool(index) and "ts" in roles_of(index[0]) and not any(index[1:])
        if named_index or {upper[0].lower(), lower[0].lower()} == {"price", "ticker"}:
            names = [str(pair) if all(pair) else "" for pair in zip(upper[1:], lower[1:], strict=True)]
            first = index[0] if named_index else "Date"
            return Dialect(separator, [first, *names], len(upper), top, top + 2 + named_index)
    return None
