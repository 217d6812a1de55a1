import datetime as dt
import json

from connectors.codec.decode import Decoder
from connectors.codec.field_map import FieldMap
from connectors.codec.timestamps import Locale
from engine.market.settings import MarketSettings

T0 = 1_700_000_000_000_000_000  # 2023-11-14T22:13:20Z
TICK = {"ts": T0, "symbol": "AAA", "price": 10.5}
QUOTE = {
    "ts": T0,
    "underlying": "SPX",
    "expiry": "2023-12-15",
    "strike": 4500,
    "right": "call",
    "bid": 1,
    "ask": 2,
}
FIT = {"model": "garch", "params": {"omega": 1e-6, "alpha": 0.1}}
POSITION = {"type": "position", "book": "b", "symbol": "A", "quantity": -5}
LIMIT = {"type": "limit", "book": "b", "horizon": "1d", "level": 0.99, "amount": 1e6}
REFERENCE_RECORDS = [
    POSITION | {"trade_price": 9.5},
    POSITION | {"expiry": T0, "strike": 10, "multiplier": 100},
    {"type": "split", "symbol": "A", "ratio": 0.1},
    {"type": "dividend", "symbol": "A", "amount": 0.25},
    {"type": "rate", "tenor_days": 30, "rate": -0.005},
    LIMIT,
    {"type": "intervention", "symbol": "A", "noise_variance": 2},
]


def decode(kind, *messages, fields=None, timezone=None, **market):
    decoder = Decoder(Locale(MarketSettings(**market), timezone), FieldMap(**fields or {}))
    return decoder.decode(kind, [wire(message) for message in messages])


def wire(message):
    return message if isinstance(message, bytes | None) else json.dumps(message).encode()


def ns(iso):
    """By the standard library, so whole seconds only."""
    return int(dt.datetime.fromisoformat(iso).timestamp()) * 10**9
