"""One column of times: how a file writes them, and the same times as validation takes them."""

import re
import zoneinfo
from dataclasses import dataclass, field, replace

import numpy as np
import polars as pl

from connectors.codec.records import ISO
from connectors.codec.timestamps import UNREAD, Locale
from connectors.files.cells.datetimes import FIXED_ZONES, SERIAL, DateTimes, read_stamps, split_stamps
from connectors.files.cells.local_time import RepeatedHour
from engine.base.clock import DAY
from engine.base.errors import InputError
from engine.records.topic import INSTANT

_REGIONS = {"et": "America/New_York", "ct": "America/Chicago", "pt": "America/Los_Angeles"}


@dataclass
class TimeColumn:
    """A reader of one column of times, which knows the column's date order, zone and kind of number."""

    locale: Locale
    order: str | None
    digits: str
    midnight_is_date: bool = False
    repeated: RepeatedHour = field(default_factory=lambda: RepeatedHour(False, False))
    zones: set[str] = field(default_factory=set)  # those given to times that had none

    def stamps(self, cells: pl.Series) -> DateTimes:
        """Return the times as written, with midnights as dates if `midnight_is_date` is set."""
        stamps = read_stamps(cells, self.order, self.digits)
        if not self.midnight_is_date:
            return stamps
        dated = stamps.dated | (stamps.read & (stamps.clock % DAY == 0))
        return DateTimes(stamps.clock, np.where(dated, 0, stamps.offset), dated, stamps.local & ~dated)

    def read(self, cells: pl.Series, symbols: pl.Series) -> pl.Series:
        """Return the cells as dates or instants, or as text if there are both or some cell is neither."""
        zoned = isinstance(cells.dtype, pl.Datetime) and cells.dtype.time_zone is not None
        epochs = cells.dtype.is_integer() and self.digits == "epoch"
        if cells.dtype == pl.Date or ((zoned or epochs) and not self.midnight_is_date):
            return cells
        stamps = self.stamps(cells)
        ns, read = stamps.clock - stamps.offset, stamps.read
        if (local := stamps.local & read).any():
            for calendar, where in self.locale.calendars(symbols, local):
                self.zones.add(zone := self.locale.timezone or calendar.timezone)
                if zone != "UTC":
                    ns[where] = self.repeated.to_utc(stamps.clock[where], zone, symbols.filter(where))
        read &= ns != UNREAD
        instants = pl.Series(np.where(read, ns, 0)).cast(INSTANT)
        if read.all() and (stamps.dated.all() or not stamps.dated.any()):
            return instants.dt.date() if stamps.dated.any() else instants
        # A time in the skipped hour goes on without a zone, to be refused as such.
        clocks = (
            pl.Series(np.where(stamps.read, stamps.clock, 0)).cast(pl.Datetime("ns")).dt.to_string(ISO[:-1])
        )
        original = (cells.to_physical() if cells.dtype.is_temporal() else cells).cast(pl.String)
        return pl.select(
            pl.when(pl.Series(~stamps.read))
            .then(original if cells.dtype == pl.String else original + "?")
            .when(pl.Series(~read))
            .then(clocks)
            .when(pl.Series(stamps.dated))
            .then(instants.dt.to_string("%Y-%m-%d"))
            .otherwise(instants.dt.to_string(ISO))
        ).to_series()


def time_column(sample: pl.Series, order: str | None, locale: Locale, name: str) -> TimeColumn:
    """Make the reader for a column, from a sample of its cells. `name` is the file's, for errors."""
    zone = _zone_named(sample, locale, name)
    return TimeColumn(replace(locale, timezone=zone or locale.timezone), order, _digits(sample))


def _digits(sample: pl.Series) -> str:
    if sample.dtype.is_temporal():
        return "epoch"
    text = sample.cast(pl.String).drop_nulls().str.strip_chars()
    forms = {
        "serial": SERIAL,
        "compact": r"^(?:19|20)[0-9]{2}(?:0[1-9]|1[0-2])[0-3][0-9][0-2][0-9][0-5][0-9](?:[0-5][0-9])?$",
    }
    return next(
        (kind for kind, form in forms.items() if 2 * text.str.contains(form).sum() > len(text)), "epoch"
    )


def _zone_named(sample: pl.Series, locale: Locale, name: str) -> str | None:
    """Return the zone that the cells or their header name, where they give no offset."""
    if sample.dtype == pl.String:
        parts = split_stamps(sample).filter(pl.col("sign").is_null() & pl.col("hour").is_not_null())
        zone = parts["zone"].mode().sort()[0] if parts.height else None
        if zone and zone not in FIXED_ZONES:
            known = _REGIONS | {each.lower(): each for each in zoneinfo.available_timezones() if "/" in each}
            if zone not in known and not locale.timezone:
                raise InputError(
                    f'{name}: which zone is "{zone.upper()}"? Set input.timezone, such as "America/Chicago"'
                )
            return known.get(zone)
    return "UTC" if re.search(r"(?i)(?<![a-z])(utc|gmt)(?![a-z]|\s*[-+−]\s*\d)", sample.name) else None


def with_time_of_day(dates: pl.Series, times: pl.Series, sample: pl.Series) -> pl.Series:
    """Join a date and a time from two columns. The `sample` of times shows if digits are HHMM or HHMMSS."""
    longest = max(map(len, sample.cast(pl.String).str.strip_chars().drop_nulls()), default=0)
    width = 4 if longest <= 4 else 6 if longest <= 6 else 9
    date = dates.cast(pl.String).str.strip_chars().str.replace(r"[T ]00:00(:00(\.0+)?)?(\+00:00|Z)?$", "")
    time = times.cast(pl.String).str.strip_chars()
    digits = time.str.zfill(width).str.replace(r"^([0-9]{2})([0-9]{2})", "$1:$2:").str.strip_suffix(":")
    digits = digits.str.replace(r"^(.{8})([0-9]+)$", "$1.$2")
    return date + " " + digits.zip_with(time.str.contains("^[0-9]+$").fill_null(False), time).fill_null("?")
