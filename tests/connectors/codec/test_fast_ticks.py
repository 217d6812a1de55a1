"""The short cut against the general path. The fuzzing run compares them on broken input too."""

import numpy as np
import pytest

from connectors.codec.decode import Decoder
from connectors.codec.fast_ticks import FastTickParser
from connectors.codec.field_map import FieldMap
from connectors.codec.timestamps import Locale
from engine.base import threads
from engine.market.settings import MarketSettings
from tests.connectors.codec.helpers import TICK, wire


def random_tick(random):
    ns = int(random.integers(10**17, 4 * 10**18))
    iso = str(np.datetime64(ns, "ns"))[: random.choice([19, 21, 23, 26, 29])] + "Z"
    price = f"{random.integers(1, 10**9)}.{random.integers(10**6):0{random.integers(1, 7)}d}"
    prices = [
        f'"price":{price}',
        f'"price": "{price}"',
        f'"bid":{price},"ask":0.{random.integers(1, 10**14)}',
    ]
    members = [
        f'"ts":{random.choice([ns, ns // 10**6, ns // 10**9])}'
        if random.random() < 0.5
        else f'"ts" : "{iso}"',
        f'"symbol":"S{random.integers(3000)}"',
        random.choice(prices),
        random.choice(['"official":true', '"bar_close":false', '"size":-1.5', '"pricey":null', '"v":"}"']),
    ]
    return ("{" + ", ".join(random.permutation(members)) + "}").encode()


def test_it_reads_exactly_what_polars_reads():
    random = np.random.default_rng(2)
    ticks = [random_tick(random) for _ in range(6000)]
    messages = [*ticks[:4000], b"[%b] " % b",\n".join(ticks[4000:5000]), b"\r\n".join(ticks[5000:]) + b"\n"]
    assert FastTickParser(FieldMap().paths("ticks")).read(messages).height == len(ticks)
    decoder = Decoder(Locale(MarketSettings()))
    assert decoder.decode("ticks", messages).events.equals(decoder.decode_any("ticks", messages).events)


def test_it_follows_a_flat_field_map():
    plain = FastTickParser(FieldMap(ticks={"price": "p", "symbol": "s"}).paths("ticks"))
    assert plain.read([wire(TICK | {"p": 2, "s": "B"})]).select("symbol", "price").rows() == [("B", 2)]


@pytest.mark.parametrize(
    "change",
    [
        {"price": 0.1 + 0.2},
        {"price": 1e-7},
        {"symbol": "é"},
        {"symbol": 7},
        {"x": []},
        {"ts": "2023-11-14T10:00:00+01:00"},
    ],
)
def test_it_declines_what_it_could_not_read_exactly(change):
    assert FastTickParser(FieldMap().paths("ticks")).read([wire(TICK), wire(TICK | change)]) is None


@pytest.mark.parametrize("odd_one", [None, 0, 9_999, 19_999])
@pytest.mark.parametrize("change", [{"symbol": "{"}, {"price": "x"}, {"official": True}])
def test_a_poll_that_threads_share_reads_as_a_whole(monkeypatch, odd_one, change):
    monkeypatch.setattr(threads, "THREADS", 3)
    messages = [wire(TICK | {"price": n + 1} | (change if n == odd_one else {})) for n in range(20_000)]
    decoder = Decoder(Locale(MarketSettings()))
    quick, general = decoder.decode("ticks", messages), decoder.decode_any("ticks", messages)
    assert quick.events.equals(general.events) and quick.rejects.equals(general.rejects)
    assert quick.events.height + quick.rejects.height == len(messages)
