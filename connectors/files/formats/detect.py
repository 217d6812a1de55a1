"""Tells a file's format from its first bytes."""

import re
from collections.abc import Iterator
from contextlib import contextmanager

from connectors.base.encoding import marked
from connectors.config.sections.input import InputSettings
from connectors.files.formats.columnar import MAGIC, open_columnar
from connectors.files.formats.delimited import open_delimited
from connectors.files.formats.json_lines import is_json, open_json
from connectors.files.formats.table import Table
from connectors.files.formats.text import TextFile
from connectors.files.formats.workbook import open_workbook
from connectors.files.sources import FileSource
from engine.base.errors import InputError

_NOT_TABLES = {
    rb"\xd0\xcf\x11\xe0": "is an old or password-locked Excel file: save it as .xlsx or CSV",
    rb"%PDF": "is a PDF, not a table",
    rb"(?i)\s*<(!doctype|html|\?xml)": "is a web page or XML, not a table: the download may have failed",
    rb"version https://git-lfs": "is a Git LFS pointer, not the file itself",
    rb"7z\xbc\xaf|Rar!|(?s:.{257})ustar": "is an archive other than zip: unpack it first",
}


@contextmanager
def open_table(source: FileSource, settings: InputSettings) -> Iterator[Table]:
    """Yield the source as a table, in whichever format its first bytes show."""
    head = source.head(4096)
    if form := next((form for magic, form in MAGIC.items() if head.startswith(magic)), None):
        with source.on_disk() as path:
            yield open_columnar(source.name, path, form)
    elif head.startswith(b"PK\x03\x04"):  # other archives have been unpacked by now
        with open_workbook(source, settings.sheet) as table:
            yield table
    else:
        yield _open_text(source, head, settings)


def _open_text(source: FileSource, head: bytes, settings: InputSettings) -> Table:
    for pattern, cause in _NOT_TABLES.items():
        if re.match(pattern, head):
            raise InputError(f"{source.name}: {cause}")
    encoding = marked(head)
    if encoding is None and len(re.findall(rb"[\x00-\x08\x0e-\x19]", head)) > max(len(head) // 50, 8):
        raise InputError(f"{source.name}: is not CSV, Parquet, Arrow, JSON Lines or xlsx")
    text = TextFile(source, settings.encoding)
    start = head.decode(encoding or "utf-8", "ignore").lstrip("\ufeff").replace("\r", "\n")
    return open_json(text, start) if is_json(start) else open_delimited(text)
