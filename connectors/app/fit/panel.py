"""From the columns of a file to returns that can be compared across series, row by row."""

import logging

import numpy as np

from connectors.app.fit.samples import samples_of
from connectors.files.series import FileSeries
from engine.base.arrays import Floats, Ints
from engine.base.clock import DAY
from engine.market.settings import MarketSettings

log = logging.getLogger(__name__)


def returns_by_row(series: FileSeries, settings: MarketSettings, are_returns: bool) -> dict[str, Floats]:
    """Return each series' returns, with NaN where it has none. The returns of a row span the same time."""
    names = [sample.symbol for sample in samples_of(series, are_returns)]
    if are_returns:
        return {name: series.values[:, series.names.index(name)] for name in names}
    prices = _on_common_rows(_by_trading_day(series, settings))
    return dict(zip(names, np.diff(np.log(prices), axis=0).T, strict=True))


def _by_trading_day(series: FileSeries, settings: MarketSettings) -> Floats:
    """Return daily prices with one row for each trading day, and other prices as they are.

    Exchanges close at different times, so daily prices are paired by their day and not their instant.
    """
    if series.ts is None:
        return series.values
    known = np.isfinite(series.values)
    times: list[Ints] = [series.ts[column] for column in known.T]
    if any(len(own) > 1 and np.median(np.diff(own)) <= DAY / 2 for own in times):
        return series.values
    days = [settings.calendar_of(name).day_of(own) for name, own in zip(series.names, times, strict=True)]
    every_day = np.unique(np.concatenate(days))
    prices = np.full((len(every_day), len(days)), np.nan)
    for column, own in enumerate(days):
        prices[every_day.searchsorted(own), column] = series.values[known[:, column], column]
    return prices


def _on_common_rows(prices: Floats) -> Floats:
    """Keep the rows on which most of the series that were listed at the time have a price.

    One cryptocurrency among stocks therefore adds no weekends.
    """
    known = np.isfinite(prices)
    listed = np.logical_or.accumulate(known) & np.logical_or.accumulate(known[::-1])[::-1]
    common = 2 * known.sum(axis=1) > listed.sum(axis=1)
    if not common.all():
        log.info(
            "%s of %s rows lack a price for half the series or more, so the next returns span them",
            f"{np.count_nonzero(~common):,}",
            f"{len(common):,}",
        )
    return prices[common]
