"""Correlated assets with stochastic volatility, on New York's trading days.

The first symbol is the index. Every other one is a beta times the index plus a part of its own. Each of
those factors has a log variance that is autoregressive from day to day and rises after a fall. Within a
day the variance is U-shaped, and a fifth of it comes overnight.
"""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from engine.base.arrays import Floats, Ints
from engine.base.clock import EPOCH, MILLISECOND, MINUTE, SECOND
from engine.market.calendars import calendar_named
from engine.market.events import NO_QUOTES, TICKS, Events, in_time_order
from engine.simulator.chains import chain

CALENDAR = "XNYS"
FIRST_DAY = (dt.date(2025, 3, 12) - EPOCH.date()).days
NAMES = ("INDEX", "ALDER", "BIRCH", "CEDAR", "ELM", "HAZEL", "LARCH", "MAPLE", "OAK", "PINE", "ROWAN", "YEW")

PHI, SIGMA, LEVERAGE = 0.97, 0.18, -0.6  # of each log variance
INDEX_VOL = 0.009  # daily
NIGHT_SHARE = 0.2
CRASH_AT, CRASH_LASTS = 0.55, 4 * MINUTE  # its start, as a share of the session, and its length
CRASH_FALL, CRASH_VOL = 0.055, 2.5  # the index's log fall, and how many times as volatile all is afterwards
STRAY_SIZE = 0.03


@dataclass(frozen=True)
class Scenario:
    """The settings of a simulated market: its seed, its size, its pace and how often it crashes."""

    seed: int = 0
    symbols: int = 12
    history_days: int = 750
    tick_every: int = 2 * SECOND  # for each symbol, on average
    chains: int = 2  # the first symbols have options
    quote_every: int = 15 * MINUTE
    crash_every: int = 5  # days, starting with the first; 0 for none
    strays: int = 3  # bursts of stray prints a day


class SimulatedMarket:
    """A seeded market of an index and stocks with stochastic volatility, and options on some.

    `history` is the daily closes before the first day, and `days()` gives each day's events in order.
    """

    def __init__(self, scenario: Scenario) -> None:
        self._scenario, count = scenario, scenario.symbols
        self._random = np.random.default_rng(scenario.seed)
        self._calendar = calendar_named(CALENDAR)
        self._session = int(self._calendar.session_on(FIRST_DAY))
        self.names = [*NAMES[:count], *(f"S{number:05d}" for number in range(len(NAMES), count))]
        self.betas = np.r_[1.0, self._random.uniform(0.6, 1.5, count - 1)]
        self._usual_vols = np.r_[INDEX_VOL, self._random.uniform(0.008, 0.016, count - 1)]
        self._log_variance = np.zeros(count)
        self.prices = np.r_[500.0, self._random.uniform(40, 250, count - 1).round()]
        self.history = self._past()

    @property
    def next_open(self) -> int:
        return int(self._calendar.opens[self._session])

    @property
    def vols(self) -> Floats:
        """The true daily volatility of each symbol, for the next day."""
        factors = self._factor_vols()
        return np.r_[factors[0], np.hypot(self.betas[1:] * factors[0], factors[1:])]

    def days(self) -> Iterator[Events]:
        """Yield each trading day's ticks and quotes, and move the market on to that day's close."""
        every = self._scenario.crash_every
        for number in range(len(self._calendar.days) - self._session):
            yield self._day(crash=every > 0 and number % every == 0)

    def _past(self) -> pl.DataFrame:
        days, returns = self._scenario.history_days, []
        for _ in range(days):
            shocks = self._random.standard_normal(len(self.names))
            returns.append(self._of_assets(shocks * self._factor_vols()))
            self._age(shocks)
        path = np.reshape(returns, (days, len(self.names))).cumsum(axis=0)
        ts = self._calendar.closes[self._session - days : self._session]
        return self._ticks(
            np.repeat(ts, len(self.names)), self.prices * np.exp(path - path[-1:]), bar_close=True
        )

    def _day(self, crash: bool) -> Events:
        opens, closes = self.next_open, int(self._calendar.closes[self._session])
        step, count = self._scenario.tick_every, len(self.names)
        ends = np.arange(opens + step, closes + 1, step)
        progress = (ends - opens) / (closes - opens)
        share = 1 + 2 * np.exp(-10 * progress) + np.exp(-20 * (1 - progress))
        share *= (1 - NIGHT_SHARE) / share.sum()
        share[0] += NIGHT_SHARE
        shocks = self._random.standard_normal((len(ends), count)) * np.sqrt(share)[:, None]
        fallen = np.clip((progress - CRASH_AT) * (closes - opens) / CRASH_LASTS, 0, 1) * crash
        stress = 1 + (CRASH_VOL - 1) * fallen
        factors = shocks * self._factor_vols() * stress[:, None]
        if crash:
            factors[fallen > 0, 0] -= factors[fallen > 0, 0].mean()  # so that chance does not undo the fall
        factors[:, 0] -= CRASH_FALL * np.diff(fallen, prepend=0.0)
        prices = self.prices * np.exp(self._of_assets(factors).cumsum(axis=0))

        early = self._random.integers(0, max(step // MILLISECOND, 1), prices.shape) * MILLISECOND
        ticks = self._ticks((ends[:, None] - early).ravel(), self._with_strays(prices), bar_close=False)
        events = Events(ticks, self._quotes(ends, prices, stress))
        self.prices, self._session = prices[-1], self._session + 1
        self._age(shocks.sum(axis=0))
        self._log_variance += np.log(stress[-1])
        return events

    def _quotes(self, ends: Ints, prices: Floats, stress: Floats) -> pl.DataFrame:
        every, vols = max(self._scenario.quote_every // self._scenario.tick_every, 1), self.vols
        chains = (
            chain(self.names[i], int(ends[at]), prices[at, i], vols[i] * stress[at] ** 0.6, self._calendar)
            for at in range(every - 1, len(ends), every)
            for i in range(min(self._scenario.chains, len(self.names)))
        )
        return in_time_order(chains, NO_QUOTES)

    def _with_strays(self, prices: Floats) -> Floats:
        printed = prices.copy()
        for _ in range(self._scenario.strays if len(prices) > 20 else 0):
            at, symbol = self._random.integers(10, len(prices) - 10), self._random.integers(len(self.names))
            printed[at : at + self._random.integers(1, 4), symbol] *= 1 - STRAY_SIZE
        return printed

    def _ticks(self, ts: Ints, prices: Floats, bar_close: bool) -> pl.DataFrame:
        symbols = pl.Series(self.names).gather(np.tile(np.arange(len(self.names)), len(prices)))
        frame = pl.DataFrame(
            {"ts": ts, "symbol": symbols, "price": np.maximum(prices.ravel().round(2), 0.01)}
        )
        return (
            frame.with_columns(official=False, bar_close=bar_close)
            .cast(TICKS)
            .sort("ts", maintain_order=True)
        )

    def _factor_vols(self) -> Floats:
        return self._usual_vols * np.exp(self._log_variance / 2)

    def _of_assets(self, factors: Floats) -> Floats:
        returns = factors + self.betas * factors[..., :1]
        returns[..., 0] = factors[..., 0]
        return returns

    def _age(self, shocks: Floats) -> None:
        own = self._random.standard_normal(len(shocks))
        self._log_variance = PHI * self._log_variance + SIGMA * (
            LEVERAGE * shocks + np.sqrt(1 - LEVERAGE**2) * own
        )
