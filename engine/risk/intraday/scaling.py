"""From the intraday filter's state and the last close's figures to the figures of now."""

import math

import numpy as np

from engine.base.arrays import Array, Floats, Ints
from engine.base.jit import kernel
from engine.market.calendars import Hours, trading_time
from engine.risk.intraday import recursion
from engine.risk.intraday.residuals import UNIT_SIGMA
from engine.risk.quantile_curves import ES_SHORT, LARGEST_FALL, LARGEST_RISE, MEASURE_COUNT, VAR_SHORT

PRIOR_RETURNS = 30  # what the prior daily variance is worth, in bars, to a symbol with no close yet


@kernel
def _scale(figures: Floats, by: float, out: Floats) -> None:
    """Fill `out` with `figures`, of shape [level, measure], for a log return `by` times as wide."""
    for level in range(len(figures)):
        for measure in range(MEASURE_COUNT):
            figure = figures[level, measure]
            if by == 1.0:
                out[level, measure] = figure
            elif measure in (VAR_SHORT, ES_SHORT):
                out[level, measure] = min(math.expm1(by * math.log1p(figure)), LARGEST_RISE)
            else:
                out[level, measure] = min(-math.expm1(by * math.log1p(-figure)), LARGEST_FALL)


@kernel
def surprise_of(symbol: np.record, model: int, daily_variance: float) -> float:
    """Return how far the day has moved beyond what was expected by now, as a part of a day's variance.

    The move is half the realised variance plus the square of any net fall, which has the same mean: a fall
    raises volatility more than a rise does.
    """
    move = (symbol.realised + symbol.sample * symbol.sample) / 2 + min(symbol.day_return, 0.0) ** 2
    excess = move / (daily_variance * symbol.level[model]) - symbol.expected
    return excess / max(1.0 + symbol.night, symbol.expected)


@kernel
def move_daily(
    symbols: Array,
    rows: Ints,
    measures: Floats,
    variance: Floats,
    response: Floats,
    closes_seen: Ints,
    out_measures: Floats,
    out_variance: Floats,
) -> None:
    """Scale the last close's figures by today's surprise, into the outputs' horizons of whole days."""
    short = out_variance.shape[2] - len(response)
    for i, row in enumerate(rows):
        symbol = symbols[row]
        realised = symbol.realised + symbol.sample * symbol.sample
        for model in range(variance.shape[1]):
            base = variance[row, model, 0] * symbol.level[model]
            surprise = surprise_of(symbol, model, variance[row, model, 0])
            for horizon in range(len(response)):
                ratio = 1.0 + response[horizon] * surprise
                if closes_seen[i] == 0 and symbol.expected > 0:
                    trust = symbol.returns / (symbol.returns + PRIOR_RETURNS)
                    ratio += trust * (realised / base / symbol.expected - ratio)
                out_variance[i, model, short + horizon] = ratio * variance[row, model, horizon]
                _scale(
                    measures[row, model, horizon], math.sqrt(ratio), out_measures[i, model, short + horizon]
                )


@kernel
def short_variance(
    symbols: Array, rows: Ints, hours: Hours, ts: int, horizons: Ints, bar: int, daily: Floats, out: Floats
) -> None:
    """Fill `out`, with shape [row, model, horizon], with the variances of the horizons under a day."""
    now = trading_time(hours, ts)
    for i, row in enumerate(rows):
        for model in range(daily.shape[1]):
            base = daily[row, model, 0] * symbols[row].level[model]
            for k, horizon in enumerate(horizons):
                out[i, model, k] = recursion.horizon_variance(symbols[row], base, hours, now, horizon, bar)


@kernel
def scale_short(unit: Floats, rows: Ints, horizon: int, measures: Floats, variance: Floats) -> None:
    """Fill one intraday horizon of `measures`, by scaling the `unit` figures to its variance."""
    for i, row in enumerate(rows):
        for model in range(variance.shape[1]):
            _scale(
                unit[row], math.sqrt(variance[i, model, horizon]) / UNIT_SIGMA, measures[i, model, horizon]
            )
