"""Refuses an output that would replace a file which the command reads, or another of its outputs."""

import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from connectors.config.settings import Settings
from engine.base.errors import InputError


def refuse_overwrites(outputs: Mapping[str, Iterable[Path | None]], inputs: Iterable[Path | None]) -> None:
    """Raise `InputError` unless each output is a file of its own. Call it before anything is written.

    `outputs` has the files that each flag would write. `inputs` are files, with folders and globs expanded.
    """
    read = {_identity(path): path for path in inputs if path}
    written: dict[str, str] = {}
    for flag, path in ((flag, path) for flag, paths in outputs.items() for path in paths if path):
        real = os.path.realpath(path)
        if os.path.exists(real) and (source := read.get(_identity(path))):
            through = "" if source == path else f", through {path}"
            raise InputError(f"{flag} would replace the input {source}{through}: write somewhere else")
        if os.path.isdir(real) or (os.path.exists(path) and not os.path.isfile(path)):
            raise InputError(f"{flag} would replace {path}, which is not a plain file: write somewhere else")
        if written.setdefault(real, flag) != flag:
            raise InputError(f"{written[real]} and {flag} would both write {path}: give each its own name")


def settings_files(settings: Settings, config: Path | None) -> list[Path | None]:
    """Return the settings file, and the files of secrets and certificates that the settings name."""
    sections = (settings.kafka, settings.http, settings.notify)
    return [config, *(value for section in sections for _, value in section if isinstance(value, Path))]


def _identity(path: Path) -> tuple[int, int] | None:
    """Return what all the names of one file share, links of both kinds included; None if there is no file."""
    try:
        status = os.stat(os.path.realpath(path))  # which also sees through "not-made-yet/.."
    except (OSError, ValueError):
        return None
    return status.st_dev, status.st_ino
