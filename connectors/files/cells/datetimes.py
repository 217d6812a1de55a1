"""Reads dates with times of day, in any usual format. Epochs and what is left over go to the codec."""

import re
from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl

from connectors.codec.row_errors import RowValidator
from connectors.codec.timestamps import UNREAD, Locale, read_instants
from connectors.files.cells.dates import day_of
from engine.base.arrays import Bools, Ints
from engine.base.clock import DAY, HOUR, MINUTE, SECOND
from engine.market.calendars import FIRST_DAY, LAST_DAY
from engine.market.settings import MarketSettings

# Hours east of UTC. Names that stand for several zones, such as CST and IST, are left out.
FIXED_ZONES = {
    "z": 0,
    "utc": 0,
    "gmt": 0,
    "est": -5,
    "edt": -4,
    "cdt": -5,
    "mst": -7,
    "mdt": -6,
    "pst": -8,
    "pdt": -7,
    "bst": 1,
    "cet": 1,
    "cest": 2,
    "mez": 1,
    "mesz": 2,
    "eet": 2,
    "eest": 3,
    "msk": 3,
    "hkt": 8,
    "sgt": 8,
    "jst": 9,
    "kst": 9,
    "aest": 10,
    "aedt": 11,
}

SERIAL = r"^[1-7][0-9]{4}(?:[.,][0-9]+)?$"  # a spreadsheet's days, from 1927 to 2119

_STAMP = (
    r"^(?<date>.*?[\st_@-])(?<hour>[0-9]{1,2})[:h](?<minute>[0-9]{2})"
    r"(?::(?<second>[0-9]{2})(?:[.,:](?<fraction>[0-9]{1,9})[0-9]*)?)?\s*(?:(?<half>[ap])\.?m\b\.?|uhr)?\s*"
    r"(?<zone>[a-z][a-z/_]*)?\s*(?:(?<sign>[-+])(?<hours>[0-9]{1,2}):?(?<minutes>[0-9]{2})?)?"
    r"(?<year>\s[0-9]{4})?\s*(?:[(\[].*[)\]])?$"
)
_COMPACT = (
    r"^((?:19|20)[0-9]{2}[01][0-9][0-3][0-9])%s"
    r"([0-9]{2})([0-9]{2})(?:([0-9]{2})\.?([0-9]*))?(z|[-+][0-9:]+)?$"
)
_ISO = r"^(?:19|20)[0-9]{2}-[0-9]{2}-[0-9]{2}%s[0-9]{2}:[0-9]{2}:[0-9]{2}(?:\.[0-9]{1,9})?%s$"
_SERIAL_1970 = 25_569  # spreadsheets count days from 1899-12-30
_AS_WRITTEN = Locale(MarketSettings(), "UTC")


@dataclass(frozen=True)
class DateTimes:
    """A column of times as they were written: clock times, with their UTC offsets where given."""

    clock: Ints  # nanoseconds on the writer's clock; UNREAD where the cell is no time
    offset: Ints  # how far that clock is ahead of UTC, where the cell says so
    dated: Bools  # a date alone
    local: Bools  # a time with no zone

    @classmethod
    def of(cls, clock: Ints, dated: Bools | bool = False, local: Bools | bool = False) -> Self:
        """Make a column of clock times that have no offsets."""
        return cls(clock, np.zeros_like(clock), *(np.full(len(clock), flag) for flag in (dated, local)))

    @property
    def read(self) -> Bools:
        """Whether each cell could be read as a time."""
        return self.clock != UNREAD


def read_stamps(cells: pl.Series, order: str | None = None, digits: str = "epoch") -> DateTimes:
    """Read a column of cells as times.

    `digits` says what a bare number is: an "epoch", a spreadsheet's "serial", or a "compact" time.
    """
    if isinstance(cells.dtype, pl.Datetime) and cells.dtype.time_zone not in (None, "UTC"):
        return _from_zoned(cells, cells.dtype.time_zone)
    if cells.dtype.is_temporal() or cells.is_empty() or (digits == "epoch" and _are_numbers(cells)):
        return _by_codec(cells)
    text = cells.cast(pl.String)
    if digits == "serial":
        return _from_serials(text)
    return _from_uniform_iso(text) or _from_text(text, order, digits == "compact")


def _are_numbers(cells: pl.Series) -> bool:
    if cells.dtype != pl.String:
        return cells.dtype.is_numeric()
    return not any(some.cast(pl.Float64, strict=False).null_count() for some in (cells.head(1), cells))


def _from_zoned(cells: pl.Series, zone: str | None) -> DateTimes:
    utc = _by_codec(cells)
    zoned = pl.Series(np.where(utc.read, utc.clock, 0)).cast(pl.Datetime("ns", zone))
    offset = (zoned.dt.base_utc_offset() + zoned.dt.dst_offset()).dt.total_nanoseconds().to_numpy() * utc.read
    return DateTimes(utc.clock + offset, offset, utc.dated, utc.local)


def _by_codec(cells: pl.Series) -> DateTimes:
    if cells.is_empty():
        return DateTimes.of(np.zeros(0, np.int64))
    times = read_instants(RowValidator(cells.to_frame("ts"), {}), "ts", cells, _AS_WRITTEN)
    return DateTimes.of(times.ns, times.dated, times.local)


def _from_serials(text: pl.Series) -> DateTimes:
    days = (
        text.str.strip_chars().str.replace(",", ".").cast(pl.Float64, strict=False).to_numpy() - _SERIAL_1970
    )
    read = (days >= FIRST_DAY) & (days <= LAST_DAY)
    # A fraction of a day is seldom written to better than a second.
    return DateTimes.of(
        np.where(read, np.rint(np.where(read, days, 0) * 86_400).astype(np.int64) * SECOND, UNREAD),
        local=read,
    )


def _from_uniform_iso(text: pl.Series) -> DateTimes | None:
    """Read a column that is all in one ISO 8601 form, as programs write large files; else return None.

    The fraction of a second is read apart, since polars is much quicker without it.
    """
    form = re.fullmatch(r".{10}([T ])[0-9:.]{8,18}(Z|\+00:00|)", (text.len() and text[0]) or "")
    if form is None or text.null_count() or not text.str.contains(_ISO % (form[1], re.escape(form[2]))).all():
        return None
    seconds = text.str.head(19).str.to_datetime(
        f"%Y-%m-%d{form[1]}%H:%M:%S", time_unit="ns", strict=False, cache=False
    )
    fraction = text.str.slice(19).str.strip_suffix(form[2]).cast(pl.Float64, strict=False).fill_null(0)
    clock = seconds.to_physical() + (fraction * SECOND).round().cast(pl.Int64)
    return DateTimes.of(clock.fill_null(UNREAD).to_numpy(), local=not form[2])


def split_stamps(text: pl.Series, compact: bool = False) -> pl.DataFrame:
    """Split each cell into its date, time and zone parts. Without a time of day, `date` is the whole cell."""
    cell = pl.col("cell").str.normalize("NFKC").str.to_lowercase().str.replace("−", "-").str.strip_chars()
    cell = cell.str.replace(_COMPACT % ("[t _-]?" if compact else "[t _-]"), "$1 $2:$3:$4.$5 $6")
    cell = cell.str.replace(r":\. |\. ([z+-]|$)", " $1")
    frame = text.to_frame("cell").select(cell).with_columns(parts=pl.col("cell").str.extract_groups(_STAMP))
    return frame.unnest("parts").with_columns(
        date=(pl.col("date") + pl.col("year").fill_null("")).fill_null(pl.col("cell"))
    )


def _from_text(text: pl.Series, order: str | None, compact: bool) -> DateTimes:
    distinct = text.unique(maintain_order=True)
    parts = split_stamps(distinct, compact)
    days = {date: day_of(date, order) for date in parts["date"].drop_nulls().unique()}
    within = {date: day for date, day in days.items() if day is not None and FIRST_DAY <= day <= LAST_DAY}
    day = (
        pl.col("date").replace_strict(within, default=None, return_dtype=pl.Int64)
        if within
        else pl.lit(None, pl.Int64)
    )
    timed = pl.col("hour").is_not_null()
    read = parts.with_columns(
        clock=(day * DAY + pl.when(timed).then(_time_of_day()).otherwise(0)).fill_null(UNREAD),
        offset=_offset().fill_null(0),
        dated=~timed,
        local=timed & _offset().is_null(),
    )
    columns = [read[name].to_numpy(writable=True) for name in ("clock", "offset", "dated", "local")]
    if len(rest := np.flatnonzero(columns[0] == UNREAD)):
        other = _by_codec(distinct.gather(rest))
        for column, values in zip(
            columns, (other.clock, other.offset, other.dated, other.local), strict=True
        ):
            column[rest] = values
    places = text.replace_strict(distinct, range(len(distinct)), return_dtype=pl.Int64).to_numpy()
    return DateTimes(*(column[places] for column in columns))


def _number(name: str) -> pl.Expr:
    return pl.col(name).cast(pl.Int64).fill_null(0)


def _time_of_day() -> pl.Expr:
    hour, minute, second, half = _number("hour"), _number("minute"), _number("second"), pl.col("half")
    hours = (
        pl.when(half.is_null())
        .then(hour)
        .when(hour <= 12)
        .then(hour % 12 + 12 * (half == "p").cast(pl.Int64))
    )
    fraction = pl.col("fraction").str.pad_end(9, "0").cast(pl.Int64).fill_null(0)
    time = hours * HOUR + minute * MINUTE + second * SECOND + fraction
    return pl.when((minute < 60) & (second <= 60) & (time <= DAY)).then(time)


def _offset() -> pl.Expr:
    """Return each cell's UTC offset, or null where it gives none or only a region such as ET."""
    size = _number("hours") * HOUR + _number("minutes") * MINUTE
    named = pl.col("zone").replace_strict(FIXED_ZONES, default=None, return_dtype=pl.Int64) * HOUR
    return pl.when(pl.col("sign") == "-").then(-size).when(pl.col("sign") == "+").then(size).otherwise(named)
