import numpy as np
import polars as pl
import pytest

from engine.records.asset import ALERTS
from tests.engine.books.helpers import Feed, assert_same_records, at, in_pieces, stage_of


def prices(first, end):
    return {f"S{number:02d}": 100 for number in range(first, end)}


def times(records):
    return records[ALERTS].filter(kind="feed")["ts"].dt.epoch("ns").to_list()


@pytest.mark.parametrize(
    ("stale", "total", "raised"),
    [(1, 1, 0), (2, 2, 1), (2, 4, 0), (3, 4, 1), (4, 12, 0), (5, 20, 1), (5, 21, 0)],
)
def test_it_takes_five_symbols_and_a_quarter_or_most_of_a_small_desk(stale, total, raised):
    feed = Feed().mark(at(1), **prices(0, total)).mark(at(2), stale=True, **prices(0, stale))
    assert len(times(feed.run())) == raised


def outages():
    feed = Feed().mark(at(1), **prices(0, 24)).mark(at(2), stale=True, **prices(0, 7))
    feed.mark(at(3), **prices(3, 7)).mark(at(4), stale=True, **prices(3, 12))  # down to an eighth only
    return feed.mark(at(5), **prices(2, 12)).mark(at(6), stale=True, **prices(10, 14))


def test_it_comes_again_only_after_the_share_has_fallen_under_an_eighth():
    records = outages().run()
    assert times(records) == [at(2), at(6)]
    assert records[ALERTS].select("symbol", "book", "state", "message").row(0) == (
        None,
        None,
        "raised",
        "7 of 24 symbols are stale at once (S00, S01, S02, S03, S04 and 2 more): look at the feed",
    )
    assert_same_records(in_pieces(outages().summary(), [at(hour) for hour in range(1, 6)]), records)


def test_a_recovery_does_not_repeat_what_was_published():
    summary, stage = outages().summary(), stage_of()
    stage.recall(stage_of().process(summary.split(at(3))[0]))
    assert times(stage.process(summary)) == [at(6)]


def test_delistings_neither_raise_it_nor_hide_an_outage():
    feed = Feed()
    for gone in range(12):  # one in three days, which leaves 4 of 16
        feed.mark(at(1, 3 * gone), **prices(gone, 16))
        feed.mark(at(24, 3 * gone), stale=True, day_return=np.nan, **prices(0, gone + 1))
    assert times(feed.mark(at(2, 40), stale=True, **prices(12, 15)).run()) == [at(2, 40)]


def test_an_outage_that_became_permanent_does_not_hide_the_next():
    feed = Feed().mark(at(1), **prices(0, 12)).mark(at(2), stale=True, **prices(0, 6))
    assert times(feed.mark(at(2, 5), stale=True, **prices(6, 10)).run()) == [at(2), at(2, 5)]


@pytest.mark.parametrize(("stopped", "total", "raised"), [(3, 8, 0), (3, 3, 1), (6, 20, 1)])
def test_a_few_daily_series_may_stop(stopped, total, raised):
    feed = Feed().mark(at(24), **prices(0, total))
    for day in range(1, 6):
        feed.mark(at(24, day), **prices(stopped, total))
        feed.mark(at(24, day), stale=True, day_return=np.nan, **prices(0, stopped))
    assert feed.run()[ALERTS].filter(pl.col("kind") == "feed").height == raised
