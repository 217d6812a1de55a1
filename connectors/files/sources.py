"""The bytes of a file, or of each file in an archive, unpacked as they are read."""

import bz2
import gzip
import lzma
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path, PurePosixPath
from typing import IO, Any

import zstandard

from connectors.files import limits
from connectors.files.paths import data_files, title_of
from engine.base.errors import InputError

_COMPRESSIONS: dict[bytes, Callable[[IO[bytes]], Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh91AY": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda file: zstandard.ZstdDecompressor().stream_reader(
        file, read_across_frames=True
    ),
}
_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
# zipfile raises NotImplementedError for a version or a packing method that it does not know.
DAMAGE = (EOFError, zlib.error, zipfile.BadZipFile, lzma.LZMAError, zstandard.ZstdError, NotImplementedError)


# The unpacked bytes, and how many stored bytes have been taken to make them so far.
Opened = tuple[IO[bytes], Callable[[], int]]


@dataclass(frozen=True)
class FileSource:
    """One file's bytes, which may lie on disk as they are, be compressed or be in an archive."""

    name: str  # for messages
    title: str  # the symbol, if the file holds none
    open: Callable[[], AbstractContextManager[Opened]]
    stored_bytes: int
    path: Path | None = None  # where these very bytes lie, if they are not packed

    def blocks(self, size: int) -> Iterator[bytes]:
        """Yield the unpacked bytes, `size` at a time. Raise `InputError` if they are damaged or a bomb."""
        unpacked = 0
        try:
            with self.open() as (file, taken):
                while block := file.read(size):
                    unpacked += len(block)
                    check_expansion(self.name, unpacked, taken())
                    yield block
        except (*DAMAGE, OSError) as error:
            cause = getattr(error, "strerror", None) or f"the file is damaged or cut short ({error})"
            raise InputError(f"{self.name}: {cause}") from None

    def head(self, size: int) -> bytes:
        return next(self.blocks(size), b"")

    @contextmanager
    def on_disk(self) -> Iterator[Path]:
        """Yield a path to the unpacked bytes, for formats that are not read from front to back."""
        if self.path:
            yield self.path
            return
        with tempfile.NamedTemporaryFile(prefix="riskfeed-") as copy:
            copy.writelines(self.blocks(limits.MIB))
            copy.flush()
            yield Path(copy.name)


def check_expansion(name: str, unpacked: int, stored: int) -> None:
    """Raise `InputError` if a file unpacks to so many times its stored size that it may be a bomb."""
    if unpacked > max(limits.EXPANSION_FREE_BYTES, limits.EXPANSION * stored):
        raise InputError(
            f"{name}: unpacks to more than {limits.EXPANSION} times its size: unpack it first if you trust it"
        )


def plain_source(name: str, title: str, path: Path) -> FileSource:
    return FileSource(name, title, partial(_open_plain, path), path.stat().st_size, path)


def sources_in(path: Path) -> Iterator[FileSource]:
    """Yield a source for the file, or for each data file in it if it is an archive.

    A source can be read only until the next is asked for. The kind of a file is told from its bytes, not
    from its name.
    """
    if path.is_file():
        yield from _unpack(plain_source(str(path), title_of(path), path), 0)
        return
    with tempfile.NamedTemporaryFile(prefix="riskfeed-") as copy, path.open("rb") as pipe:
        shutil.copyfileobj(pipe, copy)  # a pipe can be read only once
        copy.flush()
        yield from _unpack(plain_source(str(path), title_of(path), Path(copy.name)), 0)


def _unpack(source: FileSource, depth: int) -> Iterator[FileSource]:
    head = source.head(8)
    opener = next((opener for magic, opener in _COMPRESSIONS.items() if head.startswith(magic)), None)
    if opener is None and not (head.startswith(_ZIP) and not is_workbook(source)):
        yield source
    elif depth == limits.ARCHIVE_DEPTH:
        raise InputError(f"{source.name}: archives are nested more than {limits.ARCHIVE_DEPTH} deep")
    elif opener:
        yield from _unpack(
            replace(source, open=partial(_open_compressed, source, opener), path=None), depth + 1
        )
    else:
        for member in _members(source):
            yield from _unpack(member, depth + 1)


@contextmanager
def _open_plain(path: Path) -> Iterator[Opened]:
    with path.open("rb") as file:
        yield file, file.tell


@contextmanager
def _open_compressed(source: FileSource, opener: Callable[[IO[bytes]], Any]) -> Iterator[Opened]:
    with source.open() as (packed, taken), opener(packed) as file:
        yield file, taken


@contextmanager
def _open_member(archive: zipfile.ZipFile, entry: zipfile.ZipInfo, stored: int) -> Iterator[Opened]:
    with archive.open(entry) as file:
        yield file, lambda: stored


@contextmanager
def _archive(source: FileSource) -> Iterator[zipfile.ZipFile]:
    with source.on_disk() as path:
        try:
            archive = zipfile.ZipFile(path)
        except (*DAMAGE, ValueError, OSError) as error:
            raise InputError(f"{source.name}: the file is damaged or cut short ({error})") from None
        with archive:
            entries = archive.infolist()
            if len(entries) > limits.ARCHIVE_MEMBERS:
                raise InputError(f"{source.name}: holds more than {limits.ARCHIVE_MEMBERS:,} files")
            if any(entry.flag_bits & 1 for entry in entries):
                raise InputError(f"{source.name}: is locked with a password: unpack it first")
            # zipfile reads no more than an entry declares, so the declared sizes can be trusted.
            check_expansion(source.name, sum(entry.file_size for entry in entries), source.stored_bytes)
            yield archive


def is_workbook(source: FileSource) -> bool:
    with _archive(source) as archive:
        return "xl/workbook.xml" in archive.namelist()


def _members(source: FileSource) -> Iterator[FileSource]:
    with _archive(source) as archive:
        files = [entry for entry in archive.infolist() if entry.filename and not entry.is_dir()]
        entries = {PurePosixPath(entry.filename): entry for entry in files}
        for path in data_files(sorted(entries), source.name):
            entry = entries[PurePosixPath(path)]
            stored = min(entry.compress_size, source.stored_bytes)
            yield FileSource(
                f"{source.name}/{path}", title_of(path), partial(_open_member, archive, entry, stored), stored
            )
