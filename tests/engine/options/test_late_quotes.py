"""Quotes that reach the desk out of time order, or all behind the clock."""

import numpy as np
import polars as pl
import pytest

from engine.base.clock import DAY, MINUTE, SECOND
from engine.records.hedges import HEDGES
from engine.records.options import SURFACE, VRP
from tests.engine.options.helpers import (
    NOW,
    SMALL,
    black_chain,
    desk_with,
    publish,
    publish_at,
    published,
    reference,
    restarted,
)


@pytest.mark.parametrize("seed", range(4))
def test_the_newest_stamp_stands_whatever_the_order_and_the_batches(seed):
    versions = [black_chain(0.2 + n / 500, ts=NOW - n // 2 * SECOND, **SMALL) for n in range(6)]
    quotes = pl.concat(versions).sample(fraction=0.7, shuffle=True, seed=seed)
    standing = {}
    for row in quotes.iter_rows(named=True):
        contract = row["expiry"], row["strike"], row["is_call"]
        if row["ts"] >= standing.get(contract, row)["ts"]:
            standing[contract] = row
    expected = published(pl.DataFrame(list(standing.values()), quotes.schema).sort("ts"))[SURFACE]

    assert publish_at(desk_with(), NOW, quotes)[SURFACE].equals(expected)
    desk = desk_with()
    for part in quotes.iter_slices(40):
        desk.ingest(part)
        desk = restarted(desk)
    assert publish_at(desk, NOW)[SURFACE].equals(expected)


def test_older_quotes_do_not_replace_those_already_published():
    desk = desk_with()
    publish(desk, black_chain(0.2, **SMALL))
    older = black_chain(0.4, ts=NOW - MINUTE, **SMALL)
    assert not publish_at(desk, NOW + MINUTE, older)
    one_new = black_chain(0.2, ts=NOW + SECOND, **SMALL).head(1)
    surface = publish_at(desk, NOW + 2 * MINUTE, older, one_new)[SURFACE]
    assert surface.height == 22 and surface["iv"].to_numpy() == pytest.approx(0.2, abs=1e-4)


def test_a_late_pair_does_not_set_the_forward():
    desk = desk_with()
    publish(desk, black_chain(spread=0.02, **SMALL))
    late = black_chain(days=(21,), strikes=[101], spot=99.0, spread=0.02, ts=NOW - 10 * MINUTE)
    forwards = publish_at(desk, NOW + MINUTE, late)[SURFACE]["forward"].to_numpy()
    assert forwards == pytest.approx(100, abs=1e-6)


def test_a_chain_fifteen_minutes_behind_a_live_price_gives_the_figures_of_its_own_moment():
    desk = desk_with()
    for minute, spot in enumerate([100.0, 100.4, 99.7]):
        stamp = NOW + minute * MINUTE
        records = publish_at(desk, stamp + 15 * MINUTE, black_chain(spot=spot, ts=stamp), price=spot * 1.02)
        assert records[SURFACE]["iv"].to_numpy() == pytest.approx(0.2, abs=1e-4)
        assert records[HEDGES]["spot"].to_numpy() == pytest.approx(spot)
        assert records[VRP]["implied_vol"].to_numpy() == pytest.approx(0.2, abs=5e-3)
    assert desk.left_out["stale"] == 0


def test_a_forgotten_underlying_leaves_nothing_but_its_dividends():
    held = {"book": "b", "quantity": 1.0, "expiry": NOW + 9 * DAY, "strike": 97.0, "is_call": True}
    dividend = reference(type="dividend", symbol="X", amount=0.5)
    desk, only_told = desk_with(), desk_with()
    for symbol in ("X", "Y"):
        desk.set_reference(reference(type="position", symbol=symbol, **held))
        publish(desk, black_chain(symbol=symbol, **SMALL))
    desk.ingest(black_chain(symbol="Y", ts=NOW + 1, **SMALL))
    for each in (desk, only_told):
        each.set_reference(dividend)
    for symbol in ("X", "Y", "never seen"):
        desk.forget(symbol)
    assert desk.snapshot()["waiting"].is_empty()
    np.testing.assert_equal(desk.snapshot()["listings"], only_told.snapshot()["listings"])


def test_a_quote_from_before_a_split_is_left_out_when_it_comes_after_it():
    desk = desk_with()
    desk.set_reference(reference(type="split", symbol="X", ratio=2.0, ts=NOW + MINUTE))
    desk = restarted(desk)
    halved = black_chain(days=(21,), strikes=range(45, 56), spot=50.0, ts=NOW + MINUTE)
    records = publish_at(
        desk, NOW + 2 * MINUTE, black_chain(**SMALL), halved, black_chain(symbol="Y", **SMALL)
    )
    highest = records[SURFACE].group_by("symbol").agg(pl.col("strike").max())
    assert dict(highest.iter_rows()) == {"X": 55, "Y": 110} and desk.left_out["stale"] == 44


def test_an_older_quote_does_not_take_the_place_of_one_that_a_move_made_stale():
    desk, wing = desk_with(), pl.col("strike") == 110
    publish(desk, black_chain(**SMALL))
    moved = publish(desk, black_chain(spot=102.0, ts=NOW + MINUTE, **SMALL).filter(~wing))[0]
    assert moved[SURFACE].filter(wing).is_empty()
    assert not publish_at(restarted(desk), NOW + 2 * MINUTE, black_chain(ts=NOW - 1, **SMALL).filter(wing))
