"""Reads the three sources of settings (a file, variables and flags), each as a series of `SettingValue`."""

import difflib
import logging
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from connectors.base.encoding import decode
from connectors.config.keys import DEEPEST_KEY, Key, UnknownKey, parse_toml, read_value, resolve, split_key
from engine.base.errors import InputError

PREFIX = "RISKFEED_"
LARGEST_FILE = 4 << 20

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class SettingValue:
    """A value given for one setting, with the file, variable or flag that it came from.

    The value is left out of the repr, since it may be a secret.
    """

    key: Key
    value: Any = field(repr=False)
    origin: str


def from_file(root: type[BaseModel], path: Path) -> Iterator[SettingValue]:
    yield from _values(root, (), _read_toml(path), str(path))


def from_environment(root: type[BaseModel], environment: Mapping[str, str]) -> Iterator[SettingValue]:
    for variable in sorted(name for name in environment if name.startswith(PREFIX)):
        parts = variable.removeprefix(PREFIX).split("__")
        try:
            key, annotation = resolve(root, parts)
        except UnknownKey as error:
            if len(parts) > 1:
                raise InputError(f"{variable}: {error}") from None
            _warn_if_meant(root, variable)
            continue
        yield from _values(root, key, read_value(environment[variable], annotation), variable)


def _warn_if_meant(root: type[BaseModel], variable: str) -> None:
    """Warn of a variable that is no setting but looks like a mistyped one.

    This is not an error, since Kubernetes sets RISKFEED_PORT and the like for a service of that name.
    """
    name = variable.removeprefix(PREFIX).lower()
    try:
        meant = ["__".join(resolve(root, name.split("_", 1))[0])]
    except UnknownKey:
        meant = difflib.get_close_matches(name, root.model_fields, n=1, cutoff=0.8)
    if meant:
        log.warning(
            "%s is not a setting and is ignored: did you mean %s?", variable, PREFIX + meant[0].upper()
        )


def from_flag(root: type[BaseModel], flag: str) -> Iterator[SettingValue]:
    # A symbol may hold the sign too, as in symbols.EURUSD=X.calendar=24/7.
    match = re.fullmatch(r"(symbols\.[^=]+=[^=.]*\.\w+|[^=]+)=(.*)", flag, re.DOTALL)
    if match is None:
        raise InputError(f"--set{_known_start(root, flag)}: write key=value, such as --set calendar=XNYS")
    parts = split_key(match[1])
    try:
        annotation = resolve(root, parts)[1]
    except UnknownKey as error:
        raise InputError(f"--set: {error}") from None
    yield from _values(root, parts, read_value(match[2], annotation), "--set")


def _known_start(root: type[BaseModel], flag: str) -> str:
    """Return a space and the setting or section that a flag begins with. The rest might be a secret."""
    parts = split_key(re.split(r"[^\w.]", flag)[0])[:DEEPEST_KEY]
    for length in range(len(parts), 0, -1):
        with suppress(UnknownKey):
            return f" {'.'.join(resolve(root, parts[:length])[0])}"
    return ""


def _values(root: type[BaseModel], parts: Key, value: Any, origin: str) -> Iterator[SettingValue]:
    if len(parts) > DEEPEST_KEY:
        raise InputError(f"{origin}: settings are nested more than {DEEPEST_KEY} deep")
    if isinstance(value, dict) and (value or not parts):
        for name, inner in value.items():
            yield from _values(root, (*parts, name), inner, origin)
        return
    try:
        yield SettingValue(resolve(root, parts)[0], value, origin)
    except UnknownKey as error:
        raise InputError(f"{origin}: {error}") from None


def _read_toml(path: Path) -> dict[str, Any]:
    try:
        with path.open("rb") as file:
            data = file.read(LARGEST_FILE + 1)
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    if len(data) > LARGEST_FILE:
        raise InputError(f"{path}: a settings file holds at most {LARGEST_FILE >> 20} MiB")
    text = re.sub(r"\r\n?", "\n", decode(data, str(path)))
    try:
        return parse_toml(text)
    except RecursionError:
        raise InputError(f"{path}: settings are nested more than {DEEPEST_KEY} deep") from None
    except ValueError as error:
        raise InputError(f"{path}: not valid TOML: {error}{_hint(text, str(error))}") from None


def _hint(text: str, message: str) -> str:
    """Return the likely cause of a TOML error, without the line itself, which may hold a secret."""
    place = re.search(r"at line (\d+)", message)
    line = text.split("\n")[int(place[1]) - 1] if place else ""
    causes = {
        "[“”„‘’]": 'use straight quotes (")',
        "[\u00a0\u202f\u200b]": "the line holds a no-break or invisible space",
        r"=\s*-?\d+,\d": "write decimals with a point",
        r'=\s*"[^"]*\\': "put text with a backslash in single quotes",
        r"=\s*\[?\s*[\w/:.-]*[A-Za-z/]": 'text needs quotes, as in bar = "1m"',
    }
    return next((f": {cause}" for pattern, cause in causes.items() if re.search(pattern, line)), "")
