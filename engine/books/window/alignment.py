"""Which days a book's scenarios come from, and its series laid out on those days."""

import numpy as np

from engine.base.arrays import Array, Bools, Floats32, Ints
from engine.base.jit import kernel
from engine.books.history import NO_DAY, BookHistory
from engine.market.calendars import WEEKDAYS, weekday_bit


def book_days(history: BookHistory, rows: Ints) -> Ints:
    """Return the days on which most of the symbols listed by then closed; on a weekday, half are enough.

    So one coin adds no weekends to a book of stocks, and one foreign stock removes no holidays.
    """
    rows = rows[history.held[rows] > 0]
    if not len(rows):
        return np.empty(0, np.int64)
    starts, ends = history.spans(rows)
    first_days = history.days[starts].astype(np.int64)
    days = np.arange(first_days.min(), int(history.days[ends - 1].max()) + 1)
    closes = np.zeros(len(days), np.int32)
    _count(history.days, starts, ends, int(days[0]), closes)
    listed = np.bincount(first_days - days[0], minlength=len(days)).cumsum()
    return days[2 * closes + ((weekday_bit(days) & WEEKDAYS) > 0) > listed][-history.window :]


def on_days(history: BookHistory, values: Floats32, rows: Ints, days: Ints) -> Floats32:
    """Return a column of the history with shape [row, day], and NaN where a symbol did not close."""
    out = np.empty((len(rows), len(days)), np.float32)
    _lay_out(history.days, values, history.spans(rows), days.astype(np.int32), out)
    return out


def covers_more(history: BookHistory, rows: Ints, days: Ints) -> Bools:
    """Return where a symbol's return spans more time than the others' do, with shape [row, day].

    That is so where its last close before the day is older than that of half of the symbols.
    """
    before = np.empty((len(rows), len(days)), np.int32)
    for place, row in enumerate(rows):
        own = history.series(row).days
        before[place] = np.concatenate([[NO_DAY], own])[own.searchsorted(days)]
    return np.asarray(before < np.sort(before, axis=0)[len(rows) // 2])


@kernel
def _count(days: Array, starts: Ints, ends: Ints, first_day: int, closes: Array) -> None:
    for i in range(len(starts)):
        for day in days[starts[i] : ends[i]]:
            closes[np.uint64(day - first_day)] += 1


@kernel
def _lay_out(days: Array, values: Floats32, spans: tuple[Ints, Ints], wanted: Array, out: Floats32) -> None:
    starts, ends = spans
    for i in range(len(starts)):
        own, source, target = days[starts[i] : ends[i]], values[starts[i] : ends[i]], out[i]
        # Nearly always the symbol has every day since its first, and the copy needs no search.
        gap, differences = len(wanted) - len(own), 0
        if gap >= 0:
            recent, copy = wanted[gap:], target[gap:]
            for at in range(len(own)):
                differences += own[at] != recent[at]
                copy[at] = source[at]
        if gap >= 0 and differences == 0:
            for at in range(gap):
                target[at] = np.nan
            continue
        at = 0
        for place in range(len(wanted)):
            while at < len(own) and own[at] < wanted[place]:
                at += 1
            target[place] = source[at] if at < len(own) and own[at] == wanted[place] else np.nan
