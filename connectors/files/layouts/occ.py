"""Options listed in the United States: OCC symbols, and what a root says of its contract."""

import numpy as np
import polars as pl

from engine.base.clock import DAY
from engine.market.calendars import Calendar, calendar_named
from engine.records.topic import INSTANT

# The root, padded to six places or not, YYMMDD, C or P, and the strike in thousandths.
OCC = r"^\s*(?:O:|\.)?(?<root>[A-Z][A-Z0-9.]{0,5}) *(?<date>[0-9]{6})(?<right>[CP])(?<strike>[0-9]{8})\s*$"

# Every root that is not named here is American and settles at the close.
_INDEX_OF = {
    "SPXW": "SPX",
    "SPXQ": "SPX",
    "SPXPM": "SPX",
    "NDXP": "NDX",
    "RUTW": "RUT",
    "RUTQ": "RUT",
    "VIXW": "VIX",
}
_SETTLED_AT_THE_OPEN = ("SPX", "NDX", "RUT", "DJX", "VIX", "VIXW")
_EUROPEAN = (*_INDEX_OF, *_SETTLED_AT_THE_OPEN, "XSP", "XEO", "XND", "MRUT", "NANOS")


def new_york() -> Calendar:
    return calendar_named("XNYS")


def read_occ(symbols: pl.Series) -> pl.DataFrame:
    """Return each symbol's `root`, `expiry` (a date), `right` and `strike`, or nulls if it is not OCC."""
    return (
        symbols.cast(pl.String)
        .str.extract_groups(OCC)
        .struct.unnest()
        .select(
            "root",
            "right",
            expiry=("20" + pl.col("date")).str.to_date("%Y%m%d", strict=False),
            strike=pl.col("strike").cast(pl.Int64) / 1000,
        )
    )


def underlying_of(roots: pl.Series, named: pl.Series | None) -> pl.Series:
    """Return each root's underlying: the one in `named` if there is one, and else what the root implies.

    An adjusted root, such as TSLA1, delivers something else and stays a chain of its own.
    """
    own = roots.replace(_INDEX_OF)
    if named is None:
        return own
    named = named.cast(pl.String).str.strip_chars().str.strip_chars_start("^$")
    return own.zip_with(roots.str.contains("[0-9]$").fill_null(False) | named.is_null(), named)


def multiplier_of(roots: pl.Series) -> pl.Series:
    """Return each root's contract multiplier, or null where there is no root."""
    return pl.select(pl.when(roots == "NANOS").then(1.0).when(roots.is_not_null()).then(100.0)).to_series()


def style_of(roots: pl.Series) -> pl.Series:
    """Return each root's exercise style, "european" or "american"."""
    return pl.select(
        pl.when(roots.is_in(_EUROPEAN)).then(pl.lit("european")).otherwise(pl.lit("american"))
    ).to_series()


def settlement(roots: pl.Series, dates: pl.Series) -> pl.Series:
    """Return the instant of each expiry date. A Saturday, as expiries were dated until 2015, means Friday."""
    calendar = new_york()
    sessions = calendar.session_on(dates.to_physical().fill_null(0).to_numpy())
    at_open = roots.is_in(_SETTLED_AT_THE_OPEN).fill_null(False).to_numpy()
    ns = np.where(at_open, calendar.opens[sessions], calendar.closes[sessions])
    beyond = (dates.to_physical() > calendar.days[-1]).fill_null(True)
    return pl.Series(ns).set(beyond, None).cast(INSTANT)


def quoted_at(dates: pl.Series, new_york_time: int | None) -> pl.Series:
    """Return the instant of quotes with only a date: the close, or `new_york_time` if that is earlier."""
    calendar = new_york()
    days = dates.to_physical().fill_null(0).to_numpy().astype(np.int64)
    ns = calendar.close_of(days)
    if new_york_time is not None:
        # A snapshot at 15:45 is taken a quarter of an hour before the close on a half day too.
        ns = ns - max(16 * DAY // 24 - new_york_time, 0)
    return pl.Series(ns).set(dates.is_null() | pl.Series(~calendar.is_session(days)), None).cast(INSTANT)


def last_traded(ts: int) -> int:
    """Return `ts` if the market is open then, and otherwise the market's last close."""
    calendar = new_york()
    session = int(calendar.session_of(ts))
    return ts if ts >= calendar.opens[session] or not session else int(calendar.closes[session - 1])
