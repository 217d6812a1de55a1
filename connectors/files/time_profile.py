"""What the first rows show of a file's times: their order, their spacing, and whether they are all dates."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from connectors.config.settings import Settings
from connectors.files.cells.datetimes import DateTimes
from connectors.files.headers import plain
from connectors.files.layouts.layout import Layout
from engine.base.clock import DAY
from engine.market.calendars import OBSERVED, ROUND_THE_CLOCK


@dataclass(frozen=True)
class TimeProfile:
    """The pattern of a file's times: their order, their spacing, and whether midnight stands for a date."""

    newest_first: bool = False
    spacing: int | None = None  # between the rows of a symbol
    midnight_is_date: bool = False


def find_time_profile(
    stamps: DateTimes, symbols: pl.Series | None, layout: Layout, settings: Settings
) -> TimeProfile:
    times = pl.DataFrame({"ts": stamps.clock - stamps.offset, "symbol": symbols}).filter(stamps.read)
    step = pl.col("ts").diff().over("symbol").drop_nulls()
    steps = times.select(step).to_series().cast(pl.Int64)
    gaps = times.unique().sort("ts").select(step).to_series()
    # A low quantile of the gaps, since bars go missing; but not the smallest, since one stamp may be off.
    spacing = int(np.quantile(gaps, 0.1, method="lower")) if len(gaps) else None
    lone_tick = layout.kind == "ticks" and not layout.bars and spacing is None
    return TimeProfile(
        newest_first=(steps < 0).sum() >= max(2, 20 * (steps > 0).sum()),
        spacing=spacing,
        midnight_is_date=not lone_tick and _midnight_is_date(stamps, layout, settings),
    )


def _midnight_is_date(stamps: DateTimes, layout: Layout, settings: Settings) -> bool:
    """Whether the file's times are all midnights that stand for dates.

    Spreadsheets and data frames store a date as its midnight, but 00:00Z is also a real close.
    """
    if not stamps.read.any() or (stamps.clock[stamps.read] % DAY).any():
        return False
    in_utc = not (stamps.local | stamps.dated | (stamps.offset != 0)).any()
    if not in_utc or plain(layout.columns["ts"]) in ("date", "day"):
        return True
    at_start = layout.stamped_at_start or settings.input.bar_stamp == "start"
    return layout.bars and (at_start or settings.calendar not in (OBSERVED, ROUND_THE_CLOCK))
