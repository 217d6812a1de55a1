"""Keeps out of error messages a secret that a space has parted from its `--set` flag."""

import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from connectors.base.logs import NEAR_SECRET
from engine.base.errors import InputError

_EXTRA = re.compile(r"(unexpected extra argument\S*) \(.*\)(?= \(see)", re.DOTALL)
_CURE = "write --set key=value with no spaces, and put a value that has spaces in quotes"


@contextmanager
def hiding_strays(arguments: Sequence[str]) -> Iterator[None]:
    """Refuse a `--set` that lacks its value, and hide in any `InputError` the words after a secret's.

    Such a word would be taken for a file, a topic or an extra argument, and the error would repeat it.
    """
    strays: dict[str, str] = {}
    flags = list(_set_flags(arguments))
    for flag, following in flags:
        key, sign, value = flag.partition("=")
        unknown = [word for word in following if word and not os.path.lexists(word)]
        if following and not sign:
            _refuse(flag)
        if unknown and NEAR_SECRET.search(key):
            name = re.split(r"[^\w.]", key)[0]
            if not value:
                raise InputError(f"--set {name} has no value: {_CURE}")
            strays |= {form: name for word in unknown for form in (word, str(Path(word)), repr(word)[1:-1])}
    try:
        yield
    except (InputError, OSError) as error:
        if isinstance(error, OSError) and error.filename not in strays:
            raise
        message = _EXTRA.sub(rf"\1: {_CURE}", str(error)) if flags else str(error)
        for stray in sorted(strays, key=len, reverse=True):
            place = f"(the word after --set {strays[stray]})"
            message = re.sub(rf"(?<![\w.-]){re.escape(stray)}(?![\w.-])", place, message)
        if message == str(error):
            raise
        raise InputError(message if _CURE in message else f"{message}; {_CURE}") from None


def _set_flags(arguments: Sequence[str]) -> Iterator[tuple[str, list[str]]]:
    """Yield each `--set` flag's text, with the words between it and the next option."""
    for at, argument in enumerate(arguments):
        if argument == "--set" or argument.startswith("--set="):
            words = [*argument.split("=", 1)[1:], *arguments[at + 1 :]]
            end = next((n for n, word in enumerate(words) if word.startswith("--")), len(words))
            if end:
                yield words[0], words[1:end]


def _refuse(flag: str) -> None:
    """Raise the settings' own error for a flag without `=`."""
    from connectors.config.settings import load_settings

    load_settings(None, [flag], {})
