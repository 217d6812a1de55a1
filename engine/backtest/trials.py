"""Trials: published forecasts, each beside the loss that followed it."""

import numpy as np
import polars as pl

from engine.base.arrays import Ints
from engine.base.jit import kernel

TRIALS = pl.Schema(
    {
        "name": pl.String(),  # of the symbol or the book
        "model": pl.String(),
        "primary": pl.Boolean(),
        "horizon": pl.String(),
        "level": pl.Float64(),
        "ts": pl.Int64(),  # when the forecast was published
        "day": pl.Int64(),
        "step": pl.Int64(),  # the same instant in trading time, in any unit
        "reach": pl.Int64(),  # the horizon, in that unit
        "loss": pl.Float64(),  # negative for a gain; in the unit of `var` and `es`
        "var": pl.Float64(),
        "es": pl.Float64(),
    }
)
NO_TRIALS = pl.DataFrame(schema=TRIALS)


@kernel
def apart(steps: Ints, reach: int) -> Ints:
    """Return the indices of the most trials, from the first on, whose horizons do not overlap."""
    places, count = np.empty(len(steps), np.int64), 0
    for place, step in enumerate(steps):
        if count == 0 or step >= steps[places[count - 1]] + reach:
            places[count] = place
            count += 1
    return places[:count]


def overlap(steps: Ints, reach: int) -> int:
    """Return the largest number of trials that start within one horizon."""
    return int((np.searchsorted(steps, steps + reach) - np.arange(len(steps))).max(initial=1))
