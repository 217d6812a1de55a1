import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st
from polars.testing import assert_frame_equal
from pydantic import ValidationError

from engine.base.clock import DAY, HOUR, MINUTE
from engine.options.settings import OptionsSettings
from engine.records.hedges import HEDGES
from engine.records.options import SURFACE, VRP
from tests.engine.options.helpers import NOW, black_chain, desk_with, publish, published, reference, skewed

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")

CLEAN = black_chain(skewed, (21, 45), range(70, 116), spread=0.02)
TARGET = (pl.col("expiry") == NOW + 21 * DAY) & (pl.col("strike") == 99) & pl.col("is_call")


def counts(desk):
    return {reason: count for reason, count in desk.left_out.items() if count and reason != "one_sided"}


@pytest.mark.parametrize(
    ("reason", "change"),
    [
        ("crossed", {"bid": 2.6, "ask": 2.2}),
        ("one_sided", {"bid": 0.0}),
        ("one_sided", {"ask": 0.0}),
        ("stale", {"ts": NOW - HOUR}),
        ("expired", {"expiry": NOW - DAY}),
        ("below_intrinsic", {"strike": 60.0, "bid": 35.0, "ask": 36.0}),
        ("above_bound", {"strike": 60.0, "bid": 101.0, "ask": 102.0}),
        ("outlier", {"bid": 24.0, "ask": 24.5}),
    ],
)
def test_a_bad_quote_is_counted_once_and_spoils_nothing(reason, change):
    bad = CLEAN.filter(TARGET).with_columns(**change).cast(CLEAN.schema)
    before, after = desk_with(), desk_with()
    expected = publish(before, CLEAN.remove(TARGET))[0]
    found = publish(after, pl.concat([bad, CLEAN.remove(TARGET)]))[0]
    for topic in (VRP, SURFACE, HEDGES):
        assert_frame_equal(found[topic], expected[topic], rel_tol=1e-6)
    for desk in (before, after):
        publish(desk, CLEAN.tail(1).with_columns(ts=NOW + MINUTE))
    assert after.left_out == before.left_out | {reason: before.left_out[reason] + 1}


def test_one_wrong_quote_at_the_money_does_not_move_the_forward():
    wrong = CLEAN.with_columns(pl.col("bid", "ask") + 0.4 * TARGET)
    assert published(wrong)[SURFACE]["forward"].to_numpy() == pytest.approx(100, abs=1e-9)


def test_strikes_that_a_later_chain_no_longer_lists_go_once_the_market_has_moved():
    desk = desk_with()
    publish(desk, CLEAN)
    later = black_chain(skewed, (21, 45), range(60, 101), spot=88.0, ts=NOW + MINUTE, spread=0.02)
    surface = publish(desk, later)[0][SURFACE]
    assert surface["forward"].to_numpy() == pytest.approx(88, abs=1e-6)
    assert surface["iv"].to_numpy() == pytest.approx(published(later)[SURFACE]["iv"].to_numpy(), abs=1e-3)


def test_quotes_stand_while_the_market_does_and_until_they_are_old():
    desk = desk_with()
    whole = publish(desk, CLEAN)[0][SURFACE].height
    assert publish(desk, CLEAN.head(1).with_columns(ts=NOW + 10 * MINUTE))[0][SURFACE].height == whole
    assert "stale" not in counts(desk)
    records, smiles = publish(desk, CLEAN.head(1).with_columns(ts=NOW + 20 * MINUTE))
    assert records[SURFACE].is_empty() and smiles.is_empty()
    assert records[VRP]["implied_vol"].is_null().all()
    assert counts(desk)["stale"] == (CLEAN["bid"][1:] > 0).sum()


@pytest.mark.parametrize("requoted", [21, 200])
def test_an_expiry_that_was_not_requoted_keeps_its_own_spot_until_the_move_is_large(requoted):
    desk, terms = desk_with(), {"strikes": range(60, 150), "paid": 0.03}
    first = publish(desk, black_chain(days=(21, 45, 200), **terms))[0][HEDGES]
    records, smiles = publish(
        desk, black_chain(days=(requoted,), spot=99.5, ts=NOW + MINUTE, **terms), price=99.5
    )
    assert smiles["spot"].to_list() == pytest.approx(
        [99.5 if days == requoted else 100 for days in (21, 45, 200)]
    )
    before, after = (
        x.filter(pl.col("expiry").dt.epoch("ns") == NOW + 45 * DAY) for x in (first, records[HEDGES])
    )
    assert after["delta"].to_numpy() == pytest.approx(before["delta"].to_numpy(), abs=1e-5)
    _, smiles = publish(desk, black_chain(0.5, (requoted,), spot=90.0, ts=NOW + 2 * MINUTE, **terms))
    assert smiles["expiry"].to_list() == [NOW + requoted * DAY]


def test_expiry_day_down_to_its_last_minute():
    desk, days = desk_with(), (5 / 1440, 30)
    for minutes in (0, 4):
        quotes = black_chain(0.3, days, np.arange(99.7, 100.3, 0.02), ts=NOW + minutes * MINUTE)
        records, _ = publish(desk, quotes)
        for topic in (SURFACE, HEDGES):
            assert records[topic]["expiry"].n_unique() == 2
            assert records[topic]["iv"].to_numpy() == pytest.approx(0.3, abs=2e-3)
    records, _ = publish(desk, quotes.with_columns(ts=NOW + 5 * MINUTE))
    assert records[SURFACE]["expiry"].n_unique() == 1
    assert desk.left_out["expired"] > 0


def test_calls_alone_need_a_tick_and_say_that_parity_was_not_used():
    calls, desk = black_chain(0.2, (30,), range(90, 111), rate=0.04).filter("is_call"), desk_with(rate=0.04)
    assert publish(desk, calls)[0][SURFACE].is_empty()
    assert counts(desk) == {"no_forward": 21}
    surface = publish(desk, calls, price=100.0)[0][SURFACE]
    assert surface["iv"].to_list() == pytest.approx([0.2] * 21, abs=1e-4)
    assert not surface["by_parity"].any()


def test_rate_records_make_a_curve_with_flat_forward_rates():
    desk = desk_with(rate=0.09)
    desk.set_reference(
        pl.concat([reference(type="rate", tenor_days=d, rate=r) for d, r in ((30, 0.02), (90, 0.04))])
    )
    surface = publish(desk, black_chain(days=(10, 60, 200)))[0][SURFACE]
    expected = np.exp(-np.array([10 * 0.02, (30 * 0.02 + 90 * 0.04) / 2, 200 * 0.04]) / 365)
    assert surface["discount"].unique(maintain_order=True).to_numpy() == pytest.approx(expected)


def test_a_rate_in_percent_is_refused_with_a_hint():
    with pytest.raises(ValidationError, match=r"for 5% write 0\.05"):
        OptionsSettings(rate=5)


PRICES = st.sampled_from([0.0, 1e-9, 0.05, 1.0, 2.5, 11.0, 99.0, 1e7])
ROWS = st.tuples(
    st.sampled_from([-DAY, 1, MINUTE, 30 * DAY, 31 * DAY, 9000 * DAY]),
    st.sampled_from([1e-6, 50.0, 99.0, 100.0, 101.0, 120.0, 1e9]),
    st.booleans(),
    PRICES,
    PRICES,
)


@given(st.lists(ROWS, min_size=1, max_size=40), st.booleans(), st.booleans())
def test_no_quotes_raise_and_the_surface_never_holds_an_arbitrage(rows, american, among_good):
    odd = pl.DataFrame(
        [(NOW, "X", NOW + wait, *rest, american) for wait, *rest in rows], CLEAN.schema, orient="row"
    )
    desk = desk_with(rate=0.03)
    for quotes in (pl.concat([CLEAN, odd]) if among_good else odd, odd.with_columns(ts=NOW + MINUTE)):
        records, _ = publish(desk, quotes, price=100.0)
        assert records[SURFACE]["violation"].is_null().all()
        assert records[SURFACE]["iv"].is_not_null().all()
        assert records[HEDGES]["hedge_delta"].is_not_null().all()
