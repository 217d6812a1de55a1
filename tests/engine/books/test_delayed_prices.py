import numpy as np
import pytest

from engine.base.clock import MINUTE
from engine.records.books import BOOKS
from engine.records.hedges import HEDGES
from tests.engine.books.helpers import SIGMA, Feed, assert_same_records, at, in_pieces, shocks

A, B = shocks(2, 300)


def stamps(books):
    return books["price_ts"].dt.epoch("ns").to_list()


def test_a_book_has_the_stamp_of_its_oldest_price_or_exchange_rate():
    feed = Feed().hold("A", 1).hold("SAP", 1).hold("UNPRICED", 1, book="other")
    feed.mark(at(1), SAP=1, EURUSD=1).mark(at(1), A=1, fields={"price_ts": at(0.75)})
    feed.mark(at(1), I=1, fields={"price_ts": at(0.5)})  # a hedge, which the value does not rest on
    feed.mark(at(2), A=1, SAP=1).mark(at(3), A=1, SAP=1, EURUSD=1)
    books = feed.run(symbols={"SAP": {"currency": "EUR"}}, hedge={"benchmark": "I"})[BOOKS]
    assert stamps(books.filter(book="desk")) == [at(0.75), at(1), at(3)]
    assert set(stamps(books.filter(book="other"))) == {None}


@pytest.mark.parametrize(("delay", "last", "paid"), [(0, 30, 10), (15, 30, 11), (15, 10, 10)])
def test_an_option_settles_on_the_price_at_its_expiry_however_late_that_comes(delay, last, paid):
    """The price is 100 plus the minute, is struck a second before the minute ends, and may stop."""
    feed = Feed().past("A", A).option("A", 1, at(1) + 10 * MINUTE, 100.0, True, trade_price=0.0)
    for minute in range(-20, last + 1):
        stamp = at(1) + minute * MINUTE
        feed.mark(stamp + delay * MINUTE, A=100 + minute, fields={"price_ts": stamp - 10**9})
    book = feed.mark(at(5), A=500).last(bar="1m")
    assert (book["value"], book["pnl"]) == (0, pytest.approx(paid))


def test_a_split_adjusts_a_price_that_was_struck_before_it_and_came_after():
    feed = Feed().hold("A", 10).hold("B", 1).mark(at(1), A=100, B=1)
    feed.mark(at(2), A=100, fields={"price_ts": at(1.6)})
    book = feed.record("split", at(2.5), at(1.8), symbol="A", ratio=2.0).mark(at(3), B=1).last()
    assert (book["value"], book["pnl"]) == (1001, 0)


@pytest.mark.parametrize("order", [1, -1])
def test_a_mark_outside_hours_beside_a_stale_one_gives_its_price_and_leaves_it_stale(order):
    feed = Feed().past("A", A).past("I", B).hold("A", 1).mark(at(1), A=100, I=100).mark(at(2), I=100)
    for mark in [{"A": 90, "fields": {"in_session": False}}, {"A": 100, "stale": True}][::order]:
        feed.mark(at(2), **mark)
    records = feed.run(hedge={"benchmark": "I"})
    assert records[BOOKS].select("value", "status").rows() == [(100, "ok"), (90, "stale")]
    assert records[HEDGES].filter(kind="beta").height == 1


def test_a_close_that_is_corrected_in_the_day_gives_the_risk_of_the_right_close():
    def feed_of(first):
        feed = Feed().past("A", first).past("I", B).hold("A", 1).hold("I", -1).mark(at(1), A=100, I=100)
        return feed.past("A", A, ts=at(1.5)).mark(at(2), A=101, I=100)

    corrected = feed_of(np.append(A[:-1], 0.1 / SIGMA))
    books, right = (feed.books(hedge={"benchmark": "I"}) for feed in (corrected, feed_of(A)))
    assert books["var"][0] != right["var"][0] and books.row(1) == right.row(1)
    assert_same_records(in_pieces(corrected.summary(), [at(1), at(1.5)]), corrected.run())
