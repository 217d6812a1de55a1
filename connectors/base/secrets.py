"""Secrets, which come from a setting (usually its environment variable) or from a file."""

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
    except OSError as error:
        raise InputError(f"{setting}_file: cannot read {file}: {error.strerror}") from None
    except UnicodeDecodeError:
        raise InputError(f"{setting}_file: {file} is not UTF-8 text") from None
    if not secret:
        raise InputError(f"{setting}_file: {file} is empty")
    return secret
