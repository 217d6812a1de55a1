import json

import numpy as np
import polars as pl
import pytest

from connectors.codec.events import encode_events
from connectors.codec.field_map import FieldMap
from connectors.codec.records import decode_records, encode_records
from engine.base.errors import InputError
from engine.market.events import TICKS
from engine.records.asset import PARAMS, RISK
from engine.records.catalogue import TOPICS
from engine.records.topic import FLAG, NUMBER, TEXT
from tests.connectors.codec.helpers import FIT, QUOTE, REFERENCE_RECORDS, T0, TICK, decode


def strict_json(message):
    return json.loads(message, parse_constant=pytest.fail)


@pytest.mark.parametrize("first_ts", [T0, -(10**18), 86_400 * 10**9])
def test_ticks_come_back_bit_for_bit(first_ts):
    random = np.random.default_rng(1)
    count = 20_000
    columns = {
        "ts": first_ts + random.integers(0, 10**15, count),
        "symbol": random.choice(["A", 'B,"x":null', "é\\"], count),
        "price": np.exp(random.uniform(-40, 40, count)),
        "official": random.random(count) < 0.1,
        "bar_close": random.random(count) < 0.1,
    }
    ticks = pl.DataFrame(columns, TICKS)
    encoded = encode_events("ticks", ticks)
    assert decode("ticks", *encoded.values).events.drop("message", "item").equals(ticks)
    assert [key.decode() for key in encoded.keys] == ticks["symbol"].to_list()
    assert [strict_json(value)["price"] for value in encoded.values] == ticks["price"].to_list()


@pytest.mark.parametrize(
    ("kind", "messages"),
    [
        ("quotes", [QUOTE, QUOTE | {"right": "put", "style": "american", "bid": None}]),
        (
            "reference",
            [
                *REFERENCE_RECORDS[2:],
                REFERENCE_RECORDS[0],
                REFERENCE_RECORDS[1] | {"right": "c"},
                {"type": "parameters", "symbol": "A"} | FIT,
            ],
        ),
    ],
)
def test_quotes_and_reference_records_come_back(kind, messages):
    events = decode(kind, *({"ts": T0} | message for message in messages)).events
    assert events.height == len(messages)
    assert decode(kind, *encode_events(kind, events).values).events.equals(events)


def test_events_are_written_as_the_field_map_reads_them():
    ticks, fields = decode("ticks", TICK).events, {"ticks": {"ts": "d.T", "symbol": "s", "price": "d.x.p"}}
    (message,) = encode_events("ticks", ticks, FieldMap(**fields)).values
    assert json.loads(message) == {"d": {"T": T0, "x": {"p": 10.5}}, "s": "AAA"}
    assert decode("ticks", message, fields=fields).events.equals(ticks)
    with pytest.raises(InputError, match="no place to write price"):
        encode_events("ticks", ticks, FieldMap(ticks={"bid": "price.bid", "ask": "price.ask"}))


def test_measures_nest_in_one_message_and_unknown_is_null():
    frame = RISK.frame(
        ts=T0 + 5, day=19675, symbol=["A", "A", "B"], level=[0.99, 0.975, 0.99], var=[0.1, np.nan, 0.3]
    )
    encoded = encode_records(RISK, frame.with_columns(es=float("inf")))
    first = strict_json(encoded.values[0])
    assert encoded.keys == [b"A", b"B"]
    assert (first["ts"], first["day"], first["schema"]) == ("2023-11-14T22:13:20.000000005Z", "2023-11-14", 1)
    assert [(m["level"], m["var"], m["es"]) for m in first["measures"]] == [
        (0.99, 0.1, None),
        (0.975, None, None),
    ]


def test_parameters_are_objects_on_the_wire():
    frame = PARAMS.frame(ts=T0, day=1, symbol="A", params=json.dumps({"nu": 5.0, "mu": np.nan}))
    message = strict_json(encode_records(PARAMS, frame).values[0])
    assert (message["params"], message["std_errors"]) == ({"nu": 5.0, "mu": None}, None)


@pytest.mark.parametrize("topic", TOPICS.values(), ids=TOPICS)
def test_every_topic_comes_back_as_the_frame_it_was(topic):
    samples = {
        TEXT: ['<b>,"params":}\n', None, "é"],
        NUMBER: [0.1 + 0.2, np.nan, 1e22],
        FLAG: [True, None, False],
    }
    samples[pl.Date()] = [19675, None, -1]
    values = {
        name: ['{"a": 1.0}', None, "{}"] if field.is_json else samples.get(field.dtype, [T0 + 1, None, 7])
        for name, field in (topic.fields | topic.measures).items()
    }
    frame = topic.frame(ts=[T0, T0 + 1, -1], day=[1, None, -1], **values)
    assert decode_records(topic, encode_records(topic, frame).values).equals(frame)
    assert decode_records(topic, encode_records(topic, topic.empty).values).schema == frame.schema
