"""From the columns of a file to each series' own returns."""

import logging
from dataclasses import dataclass

import numpy as np

from connectors.files.series import FileSeries
from engine.base.arrays import Floats, Ints
from engine.base.clock import DAY
from engine.base.errors import InputError

PRICE_LIKE_SPREAD = 10.0  # a level moves from one row to the next by far less than it varies overall

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Sample:
    """One series' returns, ready to be fitted."""

    symbol: str
    returns: Floats
    ts: Ints | None  # when each return ended

    @property
    def is_daily(self) -> bool:
        """Whether the returns are about a day apart. Returns without times count as daily."""
        return self.ts is None or len(self.ts) < 2 or bool(DAY / 2 < np.median(np.diff(self.ts)) < 2 * DAY)


def samples_of(series: FileSeries, are_returns: bool) -> list[Sample]:
    """Return each series' own returns: the log returns of its prices, unless `are_returns`.

    A row on which a series has no value is not one of its days, so other series cannot change its fit.
    """
    samples = []
    for name, column in zip(series.names, series.values.T, strict=True):
        known = np.isfinite(column)
        values, ts = column[known], None if series.ts is None else series.ts[known]
        if not are_returns:
            values, ts = np.diff(np.log(values)), None if ts is None else ts[1:]
        elif len(series.names) > 1 and set(np.unique(values).tolist()) == {0.0, 1.0}:
            log.info("%s holds only 0 and 1, so it is not taken for returns", name)
            continue
        elif _look_like_prices(values):
            raise InputError(
                f"{name} looks like prices, not returns: leave out --returns, or choose a --column"
            )
        samples.append(Sample(name, values, ts))
    if not samples:
        raise InputError("no column holds returns")
    return samples


def _look_like_prices(values: Floats) -> bool:
    """Whether values that were given as returns seem to be prices.

    Returns that are always positive, as on cash, are at least small and do not wander.
    """
    if len(values) < 100 or values.min() <= 0 or values.min() == values.max():
        return False
    return bool(np.median(values) > 0.5 or values.std() > PRICE_LIKE_SPREAD * np.diff(values).std())
