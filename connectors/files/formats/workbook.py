"""An Excel workbook's sheet, copied row by row to a CSV file and read as one."""

import csv
import datetime as dt
import itertools
import tempfile
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import IO, Any

from connectors.files import limits
from connectors.files.formats.delimited import open_delimited
from connectors.files.formats.table import Table
from connectors.files.formats.text import TextFile
from connectors.files.sources import FileSource, check_expansion, plain_source
from engine.base.errors import InputError

_MAX_ROWS = 1 << 20  # Excel's own limit


@contextmanager
def open_workbook(source: FileSource, sheet: str | None) -> Iterator[Table]:
    with tempfile.NamedTemporaryFile("w", encoding="utf-8", prefix="riskfeed-") as copy:
        with source.on_disk() as path:
            title = _copy_sheet(source, path, sheet, copy)
        copy.flush()
        table = open_delimited(TextFile(plain_source(source.name, source.title, Path(copy.name)), None), True)
        table.form[0] = f'xlsx, sheet "{title}"'
        yield table


def _copy_sheet(source: FileSource, path: Path, wanted: str | None, copy: IO[str]) -> str:
    import openpyxl

    _check_parts(source.name, path)
    try:
        with (
            warnings.catch_warnings(action="ignore"),
            path.open("rb") as file,
            closing(openpyxl.load_workbook(file, read_only=True, data_only=True)) as book,
        ):
            sheet = _choose_sheet(source.name, book.worksheets, wanted)
            writer, written = csv.writer(copy, lineterminator="\n"), 0
            for row in _rows(sheet):
                written += writer.writerow(row)
                check_expansion(source.name, written, source.stored_bytes)
            return str(sheet.title)
    except InputError:
        raise
    except Exception as error:  # openpyxl raises whatever a damaged part leads it to
        raise InputError(f"{source.name}: the workbook is damaged ({type(error).__name__})") from None


def _check_parts(name: str, path: Path) -> None:
    with zipfile.ZipFile(path) as archive:
        for part in archive.infolist():
            streamed = part.filename.startswith(("xl/worksheets/", "xl/media/"))
            if not streamed and part.file_size > limits.WORKBOOK_PART_BYTES:
                raise InputError(f"{name}: {part.filename} is too large to load: save the sheet as CSV")


def _choose_sheet(name: str, sheets: list[Any], wanted: str | None) -> Any:
    if wanted is None:
        shown = [sheet for sheet in sheets if sheet.sheet_state == "visible"]
        widths = [(sheet, max(map(len, itertools.islice(_rows(sheet), 100)), default=0)) for sheet in shown]
        # A sheet of one column is a note, unless there is nothing else.
        chosen = [sheet for sheet, width in widths if width > 1] or [
            sheet for sheet, width in widths if width
        ]
    else:
        chosen = [sheet for sheet in sheets if sheet.title.casefold() == wanted.casefold()]
    if len(chosen) == 1:
        return chosen[0]
    if not chosen and wanted is None:
        raise InputError(f"{name}: the workbook is empty")
    titles = ", ".join(f'"{sheet.title}"' for sheet in chosen or sheets)
    raise InputError(f"{name}: set input.sheet to one of its sheets: {titles}")


def _rows(sheet: Any) -> Iterator[list[str]]:
    sheet.reset_dimensions()  # some programs declare them wrongly
    for values in itertools.islice(sheet.iter_rows(values_only=True), _MAX_ROWS):
        cells = [_spelled(value) for value in values]
        while cells and not cells[-1]:
            cells.pop()
        yield cells


def _spelled(value: object) -> str:
    if isinstance(value, dt.datetime | dt.time):
        return value.isoformat()
    return "" if value is None else " ".join(str(value).splitlines())
