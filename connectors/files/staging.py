"""Writes files so that each is either whole and on the disk, or as it was before."""

import errno
import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

import polars as pl

from engine.base.errors import InputError

_NO_ROOM = (errno.ENOSPC, errno.EDQUOT)


@contextmanager
def staged(folder: Path) -> Iterator[Path]:
    """Yield a hidden folder inside `folder`, whose files replace their namesakes if the block ends well.

    Entering makes `folder` if it is absent, so one that cannot be written to fails before the work.
    """
    try:
        folder.mkdir(parents=True, exist_ok=True)
        staging = Path(tempfile.mkdtemp(prefix=".unfinished-", dir=folder))
    except OSError as error:
        if error.errno in _NO_ROOM:
            raise OSError(error.errno, f"cannot write: {error.strerror}", str(folder)) from None
        raise InputError(f"{folder}: cannot write to this folder: {error.strerror}") from None
    try:
        yield staging
        moves = {path: folder / path.name for path in sorted(staging.iterdir()) if path.is_file()}
        for path, target in moves.items():  # all before any moves, since a full disk may show only here
            with writing(target):
                _sync(path)
            with suppress(OSError):  # there is no earlier file, or the file system has no modes
                shutil.copymode(target, path)
        for path, target in moves.items():
            with writing(target):
                path.replace(target)
        with writing(folder), suppress(PermissionError):  # one may write to a folder that one cannot open
            _sync(folder)
    finally:
        shutil.rmtree(staging, ignore_errors=True)


def write_whole(path: Path, data: bytes) -> None:
    """Replace one file with these bytes, or leave it as it was."""
    with staged(path.parent) as staging, writing(path):
        (staging / path.name).write_bytes(data)


@contextmanager
def writing(place: Path) -> Iterator[None]:
    """Turn a failed write into an `OSError` that names `place` and the system's cause.

    Polars gives the error's number only in its text, and reports some as a fault of the file's format.
    """
    try:
        yield
    except (OSError, pl.exceptions.PolarsError) as error:
        in_text = re.search(r"\(os error (\d+)\)", str(error))
        number = int(in_text[1]) if in_text else getattr(error, "errno", None)
        if number is None:
            raise
        raise OSError(number, f"cannot write: {os.strerror(number)}", str(place)) from None


def _sync(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    except OSError as error:
        if error.errno not in (errno.EINVAL, errno.ENOTSUP):  # some network file systems have no such call
            raise
    finally:
        os.close(descriptor)
