"""A price's time at the very start of 1970 is a field that nobody set."""

import pytest

from connectors.codec.events import encode_events
from tests.connectors.codec.helpers import POSITION, QUOTE, TICK, decode

UNSET = [0, 1, -1, 86_399, 0.0, "0", "1970-01-01T00:00:00Z", "1969-12-31T19:00:00-05:00", "1970-01-01"]
TRUE = ["1962-01-02", "1969-12-31", "1969-12-31T21:00:00Z", "1970-01-02", "1970-01-02T00:00:00Z", 19700105]


@pytest.mark.parametrize(("kind", "event"), [("ticks", TICK), ("quotes", QUOTE)])
def test_it_is_refused_and_true_prices_of_those_years_pass(kind, event):
    decoded = decode(kind, *(event | {"ts": ts} for ts in UNSET + TRUE))
    assert decoded.rejects.select("message", "reason").rows() == [(n, "bad_time") for n in range(len(UNSET))]
    assert all("unset" in detail for detail in decoded.rejects["detail"])
    assert decoded.rejects["ts"].is_null().all()
    events = decoded.events.drop("message", "item")
    assert events.height == len(TRUE)
    assert decode(kind, *encode_events(kind, events).values).events.drop("message", "item").equals(events)


def test_the_fast_parser_refuses_it_too():
    assert decode("ticks", TICK | {"ts": 0}, TICK).rejects["reason"].to_list() == ["bad_time"]


def test_a_reference_record_may_have_it():
    assert decode("reference", POSITION | {"ts": 0}).events["effective"].to_list() == [0]
