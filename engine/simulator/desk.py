"""An imaginary desk in the imaginary market: a book of stocks, and one that has sold index puts."""

from typing import Any

import polars as pl

from engine.market.calendars import calendar_named
from engine.market.events import REFERENCE, Events
from engine.simulator.chains import expiries, strike_step
from engine.simulator.market import CALENDAR, NAMES, SimulatedMarket

STOCK_VALUE = 1_000_000
PUTS_SOLD, CALLS_BOUGHT, MULTIPLIER = 150, 40, 100.0
# The limit, in daily standard deviations of the index on the desk's gross value: ample until the crash.
LIMIT_SIGMAS = 1.9


def opening_book(market: SimulatedMarket) -> Events:
    """Return the desk's positions and its limit, as of the market's next open.

    Call it before taking that day's events, which moves the market on.
    """
    ts, index, spot = market.next_open, market.names[0], float(market.prices[0])
    stocks = list(zip(market.names, market.prices, strict=True))[1 : len(NAMES)]
    records: list[dict[str, Any]] = [
        {"book": "desk/stocks", "symbol": name, "quantity": round(STOCK_VALUE / price) * (1 if i % 4 else -1)}
        for i, (name, price) in enumerate(stocks, 1)
    ]
    expiry, step = int(expiries(ts, calendar_named(CALENDAR))[3]), strike_step(spot)
    for quantity, moneyness, is_call in ((-PUTS_SOLD, 0.96, False), (CALLS_BOUGHT, 1.02, True)):
        contract = {"expiry": expiry, "strike": round(spot * moneyness / step) * step, "is_call": is_call}
        held = {"book": "desk/options", "symbol": index, "quantity": quantity, "multiplier": MULTIPLIER}
        records.append(held | contract)
    records = [record | {"type": "position"} for record in records]
    gross = STOCK_VALUE * len(stocks) + PUTS_SOLD * MULTIPLIER * spot
    amount = round(LIMIT_SIGMAS * market.vols[0] * gross, -4)
    records.append({"type": "limit", "book": "desk", "horizon": "1d", "level": 0.99, "amount": amount})
    frame = pl.DataFrame([record | {"ts": ts, "effective": ts} for record in records], schema=REFERENCE)
    return Events(reference=frame)
