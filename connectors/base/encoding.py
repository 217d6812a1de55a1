"""Detects and decodes a file's text encoding, from its byte-order mark or from its bytes."""

import codecs
import re

from engine.base.errors import InputError

# UTF-32's byte-order marks come first, since one of them starts with UTF-16's.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

# Bytes that are not UTF-8 arrive as lone surrogates. In Western text they come in ones and twos.
_STRAY = re.compile("[\udc80-\udcff]")
_FOREIGN_BYTE = re.compile("[\udc81-\udc83\udc86-\udc89\udc8b\udc8d\udc8f\udc90\udc98\udc9d]")
_LONG_RUN = re.compile("[^\x00-\x7f]{3,}")
_WESTERN = {0xDC00 + byte: bytes([byte]).decode("cp1252", "replace") for byte in range(0x80, 0x100)}


def marked(head: bytes) -> str | None:
    """Return the Unicode encoding that a byte-order mark or the pattern of zero bytes shows, or None."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0:512:2], head[1:512:2]
    for high, low, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if high.count(0) > len(high) / 2 and low.count(0) < len(low) / 8:
            return encoding
    return None


def fix(data: bytes) -> str | None:
    """Decode UTF-8, reading any other bytes as Windows-1252. Return None if they are not Western text."""
    text = data.decode("utf-8", "surrogateescape")
    if not _STRAY.search(text):
        return text
    foreign = _FOREIGN_BYTE.search(text) or any(map(_STRAY.search, _LONG_RUN.findall(text)))
    return None if foreign else text.translate(_WESTERN)


def decode(data: bytes, name: str) -> str:
    """Decode the whole of a small file, or raise `InputError` if its encoding cannot be told."""
    encoding = marked(data) or "utf-8"
    try:
        text = fix(data) if encoding == "utf-8" else data.decode(encoding)
    except UnicodeDecodeError:
        text = None
    if text is None:
        raise InputError(f"{name}: the encoding is not one that can be told: save the file as UTF-8")
    return text.lstrip("\ufeff")
