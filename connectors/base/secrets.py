"""Secrets, which come from a setting (usually its environment variable) or from a file."""

import os
from pathlib import Path

from pydantic import SecretStr

from engine.base.errors import InputError


def reveal(setting: str, value: SecretStr | None, file: Path | None) -> str | None:
    """Return the value of `setting`, or else the text of the file that `setting`_file names."""
    if value is not None and file is not None:
        raise InputError(f"{setting} and {setting}_file are both set: keep one")
    if file is None:
        return value.get_secret_value() if value else None
    try:
        secret = file.read_text("utf-8-sig").strip("\r\n")
    except UnicodeDecodeError:
        raise InputError(f"{setting}_file: {file} is not UTF-8 text") from None
    except (OSError, ValueError) as error:
        cause = getattr(error, "strerror", "it is no file's name")
        cure = (
            f"give a file's path here, or the secret itself as RISKFEED_{setting.upper().replace('.', '__')}"
        )
        raise InputError(f"{setting}_file: cannot read {shown_path(file)}: {cause}: {cure}") from None
    if not secret:
        raise InputError(f"{setting}_file: {file} is empty")
    return secret


def is_surely_path(path: Path) -> bool:
    """Whether a setting's value is a path, and not the secret in its place: it or its top folder exists."""
    return os.path.lexists(path) or os.path.isdir(Path(*path.parts[: 1 + path.is_absolute()]))


def shown_path(path: Path) -> str:
    """Return a file setting's value for a message, unless it may be a secret."""
    return str(path) if is_surely_path(path) else "the file that it names"
