"""Simulated ticks at any rate, for the benchmarks of throughput."""

import numpy as np
import polars as pl

from engine.simulator.market import SimulatedMarket

DAILY_VOL, SESSION_NS = 0.01, 23_400 * 10**9


def random_walks(
    market: SimulatedMarket, count: int, span_ns: int, start_ns: int | None = None
) -> pl.DataFrame:
    """Return evenly spaced ticks from the market's next open, with the symbols shuffled in every round."""
    random, symbols = np.random.default_rng(0), len(market.names)
    rounds = count // symbols
    step = DAILY_VOL * np.sqrt(span_ns / SESSION_NS / rounds)
    prices = market.prices * np.exp(random.normal(0, step, (rounds, symbols)).cumsum(axis=0))
    order = random.permuted(np.tile(np.arange(symbols), (rounds, 1)), axis=1)
    first = (market.next_open if start_ns is None else start_ns) + 1_000
    columns = {
        "ts": first + np.arange(order.size) * (span_ns // order.size) // 1_000 * 1_000,
        "symbol": pl.Series(market.names).gather(order.ravel()),
        "price": np.take_along_axis(prices, order, axis=1).round(2).ravel(),
    }
    return pl.DataFrame(columns).with_columns(official=False, bar_close=False)
