"""Expands the paths that a user typed into a list of files."""

import glob
import logging
from collections.abc import Iterable
from pathlib import Path, PurePath

from engine.base.errors import InputError

_TABLES = (
    *(".csv", ".tsv", ".txt", ".dat", ".parquet", ".pq", ".arrow", ".arrows", ".ipc", ".feather"),
    *(".jsonl", ".ndjson", ".json", ".xlsx", ".xlsm"),
)
SUFFIXES = (*_TABLES, ".gz", ".zip", ".zst", ".bz2", ".xz")

log = logging.getLogger(__name__)


def expand(paths: Iterable[Path | str]) -> list[Path]:
    """Return each file once, in the order given. The files of a folder or a glob are sorted by name."""
    files: dict[Path, Path] = {}
    for path in (Path(path).expanduser() for path in paths):
        matches = [path] if path.exists() else sorted(map(Path, glob.glob(str(path), recursive=True)))
        if not matches:
            raise InputError(f"{path}: there is no such file")
        for match in matches:
            for file in _in_folder(match) if match.is_dir() else [match]:
                files.setdefault(file.resolve(), file)
    return list(files.values())


def _in_folder(folder: Path) -> list[Path]:
    found = [path.relative_to(folder) for path in folder.rglob("*") if path.is_file()]
    return [folder / path for path in data_files(sorted(found), str(folder))]


def data_files(paths: Iterable[PurePath], place: str) -> list[PurePath]:
    """Return the files of a folder or an archive that hold data, going by their names."""
    shown = [path for path in paths if not any(part.startswith((".", "~$", "_")) for part in path.parts)]
    kept = [path for path in shown if path.suffix.lower() in SUFFIXES and not _is_prose(path)]
    if not kept:
        raise InputError(f"{place}: holds no data file (such as .csv, .parquet, .jsonl or .xlsx)")
    if passed := sorted(set(shown) - set(kept)):
        log.info("%s: passed over %d that are not data files, such as %s", place, len(passed), passed[0])
    return kept


def _is_prose(path: PurePath) -> bool:
    return path.stem.lower() in ("readme", "license", "licence", "notes")


def title_of(path: PurePath) -> str:
    """Return a file's name without extensions, or the symbol of a partition folder such as symbol=IBM/."""
    for folder in reversed(path.parent.parts):
        key, _, value = folder.partition("=")
        if value and key.lower() in ("symbol", "ticker"):
            return value
    while path.suffix.lower() in SUFFIXES:
        path = path.with_suffix("")
    return path.name
