"""The cash dividends that an underlying's options must allow for."""

import datetime as dt
from collections.abc import Mapping, Sequence

import numpy as np

from engine.base.clock import DAY, EPOCH
from engine.options.pricing.black import YEAR
from engine.options.pricing.contracts import NO_DIVIDENDS, Dividends

_QUARTER = 91 * DAY
_SHORTEST_CYCLE, _LONGEST_CYCLE = 25 * DAY, 380 * DAY
_HORIZON = 5 * YEAR


def announced_dividends(by_ex_date: Mapping[dt.date, float], now: int) -> Dividends:
    """Return the announced dividends still to come. A share goes ex-dividend as its ex-date begins in UTC."""
    waits = [((date - EPOCH.date()).days * DAY - now, amount) for date, amount in sorted(by_ex_date.items())]
    ahead = [(wait / YEAR, amount) for wait, amount in waits if wait > 0]
    return Dividends(*np.array(ahead).T.copy()) if ahead else NO_DIVIDENDS


def projected_dividends(paid: Sequence[tuple[int, float]], now: int) -> Dividends:
    """Project the dividends to come from the last two that were paid.

    The smaller of the two repeats, since one may be special, at the interval between them or else quarterly.
    Once a projected dividend is overdue, nothing more is projected.
    """
    if not paid:
        return NO_DIVIDENDS
    last = paid[-1][0]
    cycle = last - paid[-2][0] if len(paid) > 1 else _QUARTER
    if not _SHORTEST_CYCLE <= cycle <= _LONGEST_CYCLE:
        cycle = _QUARTER
    if now >= last + cycle:
        return NO_DIVIDENDS
    years = np.arange(last + cycle - now, _HORIZON, cycle) / YEAR
    return Dividends(years, np.full(len(years), min(amount for _, amount in paid[-2:])))
