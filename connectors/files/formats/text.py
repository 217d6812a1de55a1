"""A text file as blocks of whole lines, in UTF-8 with one kind of line end."""

import codecs
from collections.abc import Iterator
from dataclasses import dataclass, field

from connectors.base.encoding import fix, marked
from connectors.files import limits
from connectors.files.sources import FileSource
from engine.base.arrays import Ints
from engine.base.errors import InputError

BLOCK_BYTES = 4 * limits.MIB


@dataclass
class TextFile:
    """A text file in any encoding, read as UTF-8 with LF line ends."""

    source: FileSource
    encoding: str | None  # the user's setting, which a byte-order mark overrides
    notes: list[str] = field(default_factory=list)

    def blocks(self, size: int | None = None, longest_line: int = limits.LINE_BYTES) -> Iterator[bytes]:
        """Yield blocks of whole lines. Only the last block may lack a final line end."""
        rest = b""
        for block in self._transcoded(size or BLOCK_BYTES):
            block = _one_line_end(rest + block)
            self._check_lines(block, longest_line)
            cut = block.rfind(b"\n") + 1
            block, rest = block[:cut], block[cut:]
            if block:
                yield self._valid(block)
        if rest:
            yield self._valid(rest.replace(b"\r", b"\n"))

    def _transcoded(self, size: int) -> Iterator[bytes]:
        encoding = marked(self.source.head(512)) or self.encoding or "utf-8"
        if encoding == "utf-8":
            for number, block in enumerate(self.source.blocks(size)):
                yield block if number else block.removeprefix(codecs.BOM_UTF8)
            return
        self._note(encoding.upper())
        try:
            for text in codecs.iterdecode(self.source.blocks(size), encoding):
                yield text.encode()
        except UnicodeError:
            raise InputError(f"{self.source.name}: is not {encoding} text: check input.encoding") from None

    def _check_lines(self, block: bytes, longest: int) -> None:
        start = 0
        while len(block) - start > longest:
            start = block.rfind(b"\n", start, start + longest + 1) + 1
            if not start:
                raise InputError(f"{self.source.name}: has a line longer than {longest // limits.MIB} MiB")

    def _valid(self, block: bytes) -> bytes:
        if block.isascii():
            return block
        text = fix(block)
        if text is None:
            raise InputError(
                f"{self.source.name}: is neither Unicode nor Western text: "
                'set input.encoding, such as "cp1251", "gbk" or "shift_jis"'
            )
        fixed = text.encode()
        if fixed != block:
            self._note("Windows-1252")
        return fixed.replace(codecs.BOM_UTF8, b"")  # files joined end to end keep their byte-order marks

    def _note(self, note: str) -> None:
        if note not in self.notes:
            self.notes.append(note)


def _one_line_end(block: bytes) -> bytes:
    if b"\r" not in block:
        return block
    body = block.removesuffix(b"\r")  # a last CR waits, since LF may follow
    return body.replace(b"\r\n", b"\n").replace(b"\r", b"\n") + block[len(body) :]


def lines_of(block: bytes, rows: Ints) -> list[str]:
    """Return the lines of a block that are at the indices in `rows`."""
    lines = block.split(b"\n")
    return [lines[row].decode() for row in rows]


def only(block: bytes, marks: bytes) -> bytes:
    """Return the skeleton of a block: the bytes in `marks`, with all others left out."""
    return block.translate(None, bytes(set(range(256)) - set(marks)))
