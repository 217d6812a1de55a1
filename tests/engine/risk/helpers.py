import numpy as np

from engine.base.jobs import InlineWorkers
from engine.base.serialization import pack, unpack
from engine.risk.daily import DailyClock
from engine.risk.settings import AssetRiskSettings


def settings(window=3000, every=250, seed=0, **risk):
    return AssetRiskSettings(bar="1d", seed=seed, risk=risk, refit={"window": window, "every": every})


def weekdays(count):
    return np.busday_offset("2001-01-01", np.arange(count)).astype(np.int64)


def gjr_series(count, seed=0, nu=6.0):
    """Returns with their true deviations, of which there is one more."""
    errors = np.random.default_rng(seed).standard_t(nu, count) * np.sqrt((nu - 2) / nu)
    returns, variances = np.empty(count), np.full(count + 1, 2e-4)
    for day, error in enumerate(errors):
        returns[day] = np.sqrt(variances[day]) * error
        variances[day + 1] = 4e-6 + (0.04 + 0.1 * (error < 0)) * returns[day] ** 2 + 0.89 * variances[day]
    return returns, np.sqrt(variances)


def started(config, symbols=("A",), workers=None):
    clock = DailyClock(config, workers or InlineWorkers())
    for symbol in symbols:
        clock.add(symbol)
    return clock


def warmed(config, returns, realised=None):
    clock, realised = started(config), np.full(len(returns), np.nan) if realised is None else realised
    clock.warm([(0, weekdays(len(returns)), returns, realised)])
    return clock


def stream(clock, returns, first=0, realised=None):
    """Close day after day, from day number `first`. Gives the measures after each, and the decisions."""
    returns = returns.reshape(len(returns), -1)
    realised = np.full(returns.shape, np.nan) if realised is None else realised.reshape(returns.shape)
    rows, measures, decisions = np.arange(returns.shape[1]), [], []
    for day, moves, variances in zip(weekdays(first + len(returns))[first:], returns, realised, strict=True):
        decisions += clock.adopt(rows)
        clock.close(rows, day, moves, variances)
        measures.append(clock.measures[rows])
    return np.array(measures), decisions


def revived(clock, config):
    successor = DailyClock(config, InlineWorkers())
    successor.restore(unpack(pack(clock.snapshot())))
    return successor
