"""Event time: instants are UTC nanoseconds, and days are counted from 1970-01-01."""

import datetime as dt
import re

MILLISECOND = 1_000_000
SECOND = 1_000 * MILLISECOND
MINUTE = 60 * SECOND
HOUR = 60 * MINUTE
DAY = 24 * HOUR

# Both leave room to add or subtract a century without overflow.
EARLIEST = -(2**62)
LATEST = 2**62

EPOCH = dt.datetime(1970, 1, 1, tzinfo=dt.UTC)

_UNITS = {"ms": MILLISECOND, "s": SECOND, "m": MINUTE, "h": HOUR, "d": DAY}


def duration_ns(text: str) -> int:
    """Return a duration such as "250ms", "5m" or "1d" in nanoseconds, or raise `ValueError`."""
    match = re.fullmatch(r"(\d{1,9}(?:\.\d{1,9})?) ?(ms|s|m|h|d)", text.strip())
    if match is None:
        raise ValueError(f'{text!r} is not a duration: write a number and ms, s, m, h or d, such as "5m"')
    return round(float(match[1]) * _UNITS[match[2]])


def iso_instant(ts_ns: int) -> str:
    return (EPOCH + dt.timedelta(microseconds=int(ts_ns) // 1000)).isoformat().replace("+00:00", "Z")


def iso_day(day: int) -> str:
    return (EPOCH + dt.timedelta(days=int(day))).date().isoformat()
