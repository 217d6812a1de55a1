"""The form of a fit as JSON: each field's type, range and size. Checking it loads no model."""

from collections.abc import Mapping
from typing import Any

from engine.base.errors import InputError

TABLES = ("params", "std_errors", "robust_std_errors", "constants", "diagnostics")
MAX_COUNT = 2**53 - 1  # the most that every reader of JSON holds exactly
MAX_TABLE_ENTRIES = 1000
MAX_WORD_BYTES = 200  # of a model's spec, an estimator, a distribution or a name in a table
MAX_REASON_BYTES = 1 << 16


def check_fit(data: object) -> Mapping[str, Any]:
    """Return the parsed JSON of a fit, or raise InputError if a field could not be stored and published."""
    if not isinstance(data, Mapping):
        raise InputError("a fit must be a JSON object")
    if not data.get("model") or data.get("params") is None:
        raise InputError("a fit needs `model` and `params`")
    for name, value in data.items():
        if value is None:
            continue
        if name in ("version", "n") and not (type(value) is int and 0 <= value <= MAX_COUNT):
            raise InputError(f"the fit's `{name}` must be a whole number from 0 to {MAX_COUNT}")
        if name == "converged" and not isinstance(value, bool):
            raise InputError("the fit's `converged` must be true or false")
        if name in ("model", "method", "dist", "reason"):
            _check_text(
                f"the fit's `{name}`", value, MAX_REASON_BYTES if name == "reason" else MAX_WORD_BYTES
            )
        elif name == "loglik":
            _check_number(name, value)
        elif name in TABLES:
            _check_table(name, value)
    return data


def _check_table(name: str, table: object) -> None:
    if not isinstance(table, dict) or len(table) > MAX_TABLE_ENTRIES:
        raise InputError(f"the fit's `{name}` must be an object of at most {MAX_TABLE_ENTRIES} numbers")
    for key, value in table.items():
        _check_text(f"a name in the fit's `{name}`", str(key), MAX_WORD_BYTES)
        if value is not None:
            _check_number(f"{name}.{key}", value)


def _check_text(what: str, text: object, max_bytes: int) -> None:
    if not isinstance(text, str):
        raise InputError(f"{what} must be text")
    try:
        size = len(text.encode())
    except UnicodeEncodeError:
        raise InputError(f"{what} holds half of a surrogate pair, which is no character") from None
    if size > max_bytes:
        raise InputError(f"{what} is longer than {max_bytes} bytes")


def _check_number(name: str, value: object) -> None:
    if not (isinstance(value, float) or (isinstance(value, int) and abs(value) < 10**300)):
        raise InputError(f"the fit's `{name[:80]}` must be a number")
