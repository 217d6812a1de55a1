"""The earnings cycle: a company reports every 13 weeks or so, mostly on the same weekday.

A day's excess is how far its residual's size exceeds `LARGE`. Its past excess is the weighted mean excess on
the same day of each of the last eight quarters. That raises the day's variance only as far as such days have
repeated for this symbol, so an index or a currency has next to no cycle. "The same day" is the first close
after the same date, which needs no calendar.
"""

import numpy as np

from engine.base.arrays import Array, Floats, Ints
from engine.base.jit import kernel
from engine.base.ragged import RaggedStore

QUARTER_DAYS, QUARTERS = 91, 8
FADE = 0.88  # of a quarter's weight, for each quarter further back
LARGE, LARGEST_EXCESS = 2.0, 4.0
# The strength is the slope of the excess on the past excess, less two standard errors, times the gain.
GAIN, DOUBT, GREATEST_STRENGTH = 15.0, 2.0, 5.0
RING = QUARTER_DAYS * QUARTERS + 1
FURTHEST_DAYS = 60  # trading days ahead; beyond them the last quarter has yet to happen


class EarningsCycle(RaggedStore):
    """Each symbol's large residuals of the last eight quarters, and the factor they put on its variance.

    A symbol has them from its first `load` on, at `starts[row]` in each column.
    """

    def __init__(self) -> None:
        super().__init__(1)
        # Rings: by date, the number of the first close after it; and by that number, the close's excess.
        self.following = self.ragged("following", -1, (RING,), np.int32)
        self.excess = self.ragged("excess", 0.0, (RING,), np.float32)
        self.cursor = self.ragged("cursor", 0, (2,), np.int64)  # the count of closes, and the last one's date
        self.strength = self.ragged("strength", 0.0)
        self.usual = self.ragged("usual", 0.0)  # the mean past excess

    def load(self, row: int, days: Ints, residuals: Floats) -> Floats:
        """Learn the strength from a window, and return the factor on the variance of each of its days."""
        self.reserve(np.array([row]), 1)
        place = self.starts[row]
        self.following[place], self.cursor[place] = -1, 0
        excess = _excess(residuals)
        past_excess = _replay(self.following[place], self.excess[place], self.cursor[place], days, excess)
        self.usual[place] = usual = past_excess.mean()
        spread = ((past_excess - usual) ** 2).sum()
        covariance = ((past_excess - usual) * excess).sum()
        slope = (covariance - DOUBT * excess.std() * np.sqrt(spread)) / spread if spread > 0 else 0.0
        self.strength[place] = strength = min(max(GAIN * slope, 0.0), GREATEST_STRENGTH)
        return (1.0 + strength * past_excess) / (1.0 + strength * usual)

    def push(self, rows: Ints, day: int, residuals: Floats) -> None:
        _push_rows(self.following, self.excess, self.cursor, self.starts[rows], day, _excess(residuals))

    def factors(self, rows: Ints, days: int) -> Floats:
        """Return the factor on the variance of each coming day, with shape [row, day].

        Over the window the factors average 1.
        """
        places = self.starts[rows]
        strength, usual = self.strength[places, None], self.usual[places, None]
        past_excess = usual.repeat(days, axis=1)
        _read_rows(self.following, self.excess, self.cursor, places, past_excess)
        return (1.0 + strength * past_excess) / (1.0 + strength * usual)


def _excess(residuals: Floats) -> Floats:
    return np.minimum(np.fmax(np.abs(residuals) - LARGE, 0.0), LARGEST_EXCESS)


@kernel
def _push(following: Array, excess: Array, cursor: Ints, day: int, size: float) -> None:
    if cursor[0] > 0:
        for date in range(max(cursor[1], day - RING), day):
            following[date % RING] = cursor[0]
    excess[cursor[0] % RING] = size
    cursor[0], cursor[1] = cursor[0] + 1, day


@kernel
def _read(following: Array, excess: Array, cursor: Ints, ahead: int | np.int64) -> float:
    total, weights, weight = 0.0, 0.0, 1.0
    for quarter in range(1, QUARTERS + 1):
        close = following[(cursor[1] - quarter * QUARTER_DAYS) % RING]
        if close >= 0 and close + ahead < cursor[0]:
            total += weight * excess[(close + ahead) % RING]
        weights += weight
        weight *= FADE
    return total / weights


@kernel
def _replay(following: Array, excess: Array, cursor: Ints, days: Ints, sizes: Floats) -> Floats:
    past_excess = np.empty(len(days))
    for i, day in enumerate(days):
        past_excess[i] = _read(following, excess, cursor, np.int64(0))
        _push(following, excess, cursor, day, sizes[i])
    return past_excess


@kernel
def _push_rows(following: Array, excess: Array, cursor: Ints, rows: Ints, day: int, sizes: Floats) -> None:
    for i, row in enumerate(rows):
        _push(following[row], excess[row], cursor[row], day, sizes[i])


@kernel
def _read_rows(following: Array, excess: Array, cursor: Ints, rows: Ints, past_excess: Floats) -> None:
    for i, row in enumerate(rows):
        for ahead in range(min(past_excess.shape[1], FURTHEST_DAYS)):
            past_excess[i, ahead] = _read(following[row], excess[row], cursor[row], ahead)
