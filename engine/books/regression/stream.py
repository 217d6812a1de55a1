"""Kernels that step many assets' regressions, on the days that each shares with the factors."""

from typing import NamedTuple

import numpy as np

from engine.base.arrays import Array, Floats, Floats32, Ints
from engine.base.jit import kernel
from engine.books.history import NO_DAY, BookHistory
from engine.books.regression.kalman import run


class RegressionCloses(NamedTuple):
    """The days and returns of a `BookHistory`, in a form that a kernel can take."""

    days: Array
    returns: Floats32
    starts: Ints
    held: Ints
    window: int

    @classmethod
    def of(cls, history: BookHistory) -> "RegressionCloses":
        return cls(history.days, history.returns, history.starts, history.held, history.window)


class Regressions(NamedTuple):
    """The Kalman parameters and states of all assets, in a form that a kernel can take."""

    params: Floats  # [row, parameter]
    state: Floats  # [row, state]


@kernel
def shared_days(closes: RegressionCloses, row: int, factors: Ints, after: int) -> tuple[Ints, Floats]:
    """Return the days after `after` on which the asset and every factor closed, and the observations.

    Returns are summed from one shared day to the next, so that a holiday of one side misaligns nothing.
    From the start of the windows, the first shared day only sets the origin: it is NaN.
    """
    width = len(factors) + 1
    starts, ends, at = np.empty(width, np.int64), np.empty(width, np.int64), np.empty(width, np.int64)
    for i in range(width):
        member = factors[i - 1] if i else row
        starts[i] = closes.starts[member]
        at[i] = ends[i] = starts[i] + closes.held[member]
        oldest = max(ends[i] - closes.window, starts[i])
        while at[i] > oldest and closes.days[at[i] - 1] > after:
            at[i] -= 1
    most = ends[0] - at[0]
    days, observations, count = np.empty(most, np.int64), np.zeros((most, width + 2)), 0
    for index in range(at[0], ends[0]):
        day, shared = closes.days[index], True
        for i in range(width):
            while at[i] < ends[i] and closes.days[at[i]] <= day:
                observations[count, i] += closes.returns[at[i]]
                at[i] += 1
            shared = shared and at[i] > starts[i] and closes.days[at[i] - 1] == day
        if shared:
            days[count] = day
            count += 1
    if count and after == NO_DAY:
        observations[0, 0] = np.nan
    return days[:count], observations[:count]


@kernel
def catch_up(
    filters: Regressions, closes: RegressionCloses, rows: Ints, factors: Ints, last_day: Ints
) -> None:
    """Take in each row's shared days since its `last_day`, and advance `last_day` in place."""
    no_path = np.empty((0, 0))
    for row in rows:
        days, observations = shared_days(closes, row, factors, last_day[row])
        if len(days):
            run(filters.params[row], filters.state[row], observations, no_path)
            last_day[row] = days[-1]


@kernel
def step(params: Floats, states: Floats, rows: Ints, observations: Floats) -> None:
    """Take in one observation for each row, under common parameters."""
    no_path = np.empty((0, 0))
    for i in range(len(rows)):
        run(params, states[rows[i]], observations[i : i + 1], no_path)
