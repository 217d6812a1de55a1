import polars as pl
import pytest

from engine.base.serialization import pack, unpack
from engine.records.asset import ALERTS
from engine.records.books import BOOKS
from engine.records.topic import Records
from tests.engine.books.helpers import SIGMA, Feed, at, shocks, stage_of

Z = shocks(1, 500)[0]
SHARES = [0.5, 0.85, 0.79, 0.85, 1.02, 0.97, 1.03, 0.9, 0.7, 1.2, 0.3]  # of the limit, hour by hour


def feed():
    return Feed().past("A", Z).hold("A", 100)


def with_limit(nudge=1.0):
    f = feed().record("limit", at(0.5), book="desk", horizon="1d", level=0.99, amount=limit_amount())
    for hour, share in enumerate(SHARES, 1):
        f.mark(at(hour), SIGMA * share * nudge, A=100)
    return f


def limit_amount():
    return feed().mark(at(1), A=100).last()["var"]


def states(records):
    return records[ALERTS].select(pl.col("ts").dt.hour(), "state").rows()


def test_a_loss_past_the_closes_var_is_raised_once_a_day_for_each_level():
    f = feed().mark(at(24), A=100)
    for hour, price in enumerate([99, 98.2, 99.5, 95, 90], 1):
        f.mark(at(hour, 1), 5 * SIGMA, A=price)
    records = f.mark(at(24, 1), A=90).mark(at(1, 2), A=80).run(risk={"levels": [0.99, 0.9]})
    alerts = records[ALERTS]
    assert alerts.select(pl.col("ts").dt.hour(), "level").rows() == [(2, 0.9), (4, 0.99), (1, 0.99), (1, 0.9)]
    assert alerts["threshold"][1] == records[BOOKS]["var"][0]
    assert alerts["observed"][1] == pytest.approx(500)
    assert alerts["id"].is_unique().all()


def test_a_gap_down_on_a_books_first_day_is_held_to_the_var_from_before_it():
    alerts = feed().mark(at(1), 5 * SIGMA, A=96).run()[ALERTS]
    assert alerts["threshold"].item() == limit_amount()


def test_a_book_that_is_loaded_piece_by_piece_is_held_to_its_whole_var():
    f = Feed().past("A", Z).hold("A", 1).mark(at(1), A=100).hold("A", 100, at(1.5)).mark(at(2), A=99)
    assert f.run()[ALERTS].is_empty()


def test_a_limit_warns_raises_and_clears_without_chatter():
    records = with_limit().run()
    assert states(records) == [
        (2, "warning"), (5, "raised"), (8, "cleared"), (9, "cleared"), (10, "raised"), (11, "cleared")
    ]  # fmt: skip
    assert (records[ALERTS]["threshold"] / limit_amount()).to_list() == pytest.approx([0.8, 1, 1, 0.8, 1, 1])
    assert (records[BOOKS]["limit"] == limit_amount()).all()


def test_a_limit_clears_when_it_is_lifted_or_the_book_is_sold():
    def limit(ts, amount):
        f.record("limit", ts, book="desk", horizon="5d", level=0.95, amount=amount)  # published by no setting

    f = feed()
    limit(at(0.5), 1), limit(at(1.5), 1e6), limit(at(2.5), 1)
    f.hold("A", 0, at(3.5))
    for hour in range(1, 6):
        f.mark(at(hour), OTHER=100)
    assert states(f.run()) == [(1, "raised"), (2, "cleared"), (3, "raised"), (4, "cleared")]


@pytest.mark.parametrize("saved", [0.3, 1, 5, 8])
@pytest.mark.parametrize("published", [8, 9, 10])
def test_recovery_neither_loses_nor_doubles_an_alert_though_its_figures_differ(saved, published):
    def crashing(nudge):
        return (
            with_limit(nudge)
            .mark(at(6.5), SIGMA, A=97 if nudge == 1 else 99.9)
            .mark(at(12), 1e-4, A=90)
            .summary()
        )

    first, whole = stage_of(), stage_of().process(crashing(1.0))
    before, rest = crashing(1.0).split(at(saved))
    sent = first.process(before)
    state = pack(first.snapshot())
    since = first.process(rest.split(at(published))[0])

    second = stage_of()
    second.restore(unpack(state))
    second.recall(since)
    third = stage_of()  # what has been recalled outlives another restart
    third.restore(unpack(pack(second.snapshot())))
    recovered = Records()
    for part in (sent, since, third.process(crashing(0.999).split(at(saved))[1])):
        recovered.extend(part)
    assert recovered[ALERTS]["id"].to_list() == whole[ALERTS]["id"].to_list()
    assert "var_breach" in whole[ALERTS]["kind"]
