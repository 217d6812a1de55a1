"""Option chains on a skewed surface without arbitrage (SSVI), at an interest rate of zero."""

import math

import numpy as np
import polars as pl

from engine.base.arrays import Floats, Ints
from engine.market.calendars import Calendar
from engine.market.events import QUOTES
from engine.options.pricing.black import YEAR, black_greeks

WEEKS_AHEAD = (0, 1, 2, 4, 6, 10, 16)
SKEW, CURVATURE = -0.65, 0.9
PREMIUM = 1.05  # at-the-money volatility over the true one
REACH = (-8.0, 3.0)  # of the strikes, in standard deviations
HALF_SPREAD = 0.01  # of the price


def expiries(ts: int, calendar: Calendar) -> Ints:
    """Return the expiries that are listed at `ts`: the closes of some of the coming Fridays."""
    today = int(calendar.day_of(ts))
    friday = today + 1 + (-today) % 7  # day 1 was a Friday
    return calendar.close_of(friday + 7 * np.array(WEEKS_AHEAD))


def strike_step(spot: float) -> float:
    """Return the gap between strikes: a round number from 0.5% to 1.25% of the price."""
    power = 10.0 ** math.floor(math.log10(spot / 80))
    return max(step for step in (power, 2.5 * power, 5 * power) if step <= spot / 80)


def chain(underlying: str, ts: int, spot: float, daily_vol: float, calendar: Calendar) -> pl.DataFrame:
    """Return the quotes of a call and a put at each strike and expiry, as rows of `QUOTES`."""
    step, parts = strike_step(spot), []
    for expiry in expiries(ts, calendar).tolist():
        years = (expiry - ts) / YEAR
        total = (PREMIUM * daily_vol) ** 2 * 252 * years
        low, high = (spot * math.exp(reach * math.sqrt(total)) / step for reach in REACH)
        stride = 1 + int((high - low) // 60)
        strikes = np.repeat(np.arange(int(low) // stride * stride + stride, high + 1, stride) * step, 2)
        is_call = np.arange(len(strikes)) % 2 == 0
        vols = np.sqrt(_total_variance(np.log(strikes / spot), total) / years)
        price = black_greeks(spot, strikes, years, vols, is_call).price
        bid = np.floor(price * (1 - HALF_SPREAD) * 100) / 100
        ask = np.ceil(price * (1 + HALF_SPREAD) * 100) / 100
        parts.append((np.full(len(strikes), expiry), strikes, is_call, bid, np.maximum(ask, 0.01)))
    columns = dict(
        zip(
            ("expiry", "strike", "is_call", "bid", "ask"),
            map(np.concatenate, zip(*parts, strict=True)),
            strict=True,
        )
    )
    frame = pl.DataFrame(columns).with_columns(ts=ts, underlying=pl.lit(underlying), american=False)
    return frame.select(QUOTES.names()).cast(QUOTES)


def _total_variance(log_moneyness: Floats, at_the_money: float) -> Floats:
    scaled = CURVATURE / math.sqrt(at_the_money * (1 + at_the_money)) * log_moneyness
    return at_the_money / 2 * (1 + SKEW * scaled + np.sqrt((scaled + SKEW) ** 2 + 1 - SKEW**2))
