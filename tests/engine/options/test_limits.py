"""The limits on contracts, expiries, holdings and rate tenors."""

import json
import random

import numpy as np
import polars as pl
import pytest

from engine.base.clock import DAY, MINUTE
from engine.options.chains.admission import MAX_CONTRACTS, MAX_EXPIRIES
from engine.options.pricing.rates import MAX_TENORS, RateCurve
from engine.records.asset import REJECTED
from engine.records.hedges import HEDGES
from engine.records.options import SURFACE
from tests.engine.options.helpers import (
    NOW,
    SMALL,
    black_chain,
    desk_with,
    publish_at,
    quotes_of,
    reference,
    restarted,
)


def standing(desk):
    board = desk.snapshot()["listings"]["X"]["board"]
    return {
        row[:3]: row[3]
        for row in zip(*(board[name] for name in ("expiry", "strike", "is_call", "ts")), strict=True)
    }


def unbid(days, strikes, ts=NOW):
    return quotes_of(np.asarray(days), np.asarray(strikes, float), True, np.zeros(len(strikes)), ts=ts)


@pytest.mark.parametrize("seed", range(6))
def test_places_go_to_the_first_contracts_whatever_the_batches(seed, monkeypatch):
    monkeypatch.setattr("engine.options.chains.admission.MAX_CONTRACTS", 30)
    monkeypatch.setattr("engine.options.chains.admission.MAX_EXPIRIES", 4)
    monkeypatch.setattr("engine.options.desk._MAX_WAITING", 10)
    draw, desks, expected = random.Random(seed), [desk_with(), desk_with()], {}
    for ts in range(NOW, NOW + 4 * MINUTE, MINUTE):
        days = [draw.randrange(1, 4 + seed) for _ in range(draw.choice([12, 25]))]
        quotes = unbid(days, [draw.randrange(1, 12) for _ in days], ts)
        refused = []
        for contract in quotes.select("expiry", "strike", "is_call").iter_rows():
            after = {*expected, contract}
            if len(after) <= 30 and len({each[0] for each in after}) <= 4:
                expected[contract] = ts
            else:
                refused.append(contract[1])
        for part in quotes.iter_slices(7):
            desks[1].ingest(part)
            desks[1] = restarted(desks[1])
        whole, pieces = publish_at(desks[0], ts, quotes)[REJECTED], publish_at(desks[1], ts)[REJECTED]
        assert whole.equals(pieces)
        assert [json.loads(payload)["strike"] for payload in whole["payload"]] == refused[:1]
        assert standing(desks[0]) == standing(desks[1]) == expected


def test_a_flood_of_contracts_gets_one_record_and_the_known_go_on():
    desk = desk_with()
    publish_at(desk, NOW, black_chain(0.2, **SMALL))
    desk.ingest(unbid(np.full(250_000, 60), np.arange(1, 250_001), NOW + 1))
    desk.ingest(black_chain(0.3, ts=NOW + 2, **SMALL))
    assert desk.snapshot()["waiting"].height == MAX_CONTRACTS + 1 + 44
    records = publish_at(desk, NOW + MINUTE)
    assert records[REJECTED].select("reason", "symbol").rows() == [("too_many", "X")]
    assert records[SURFACE]["iv"].to_numpy() == pytest.approx(0.3, abs=1e-4)
    assert len(standing(desk)) == MAX_CONTRACTS


def test_an_expiry_that_has_passed_frees_its_place():
    desk, days = desk_with(stale_after="9d"), np.arange(1, MAX_EXPIRIES + 2)
    assert publish_at(desk, NOW, unbid(days, 0 * days + 100))[REJECTED].height == 1
    assert publish_at(desk, NOW + DAY, unbid(days[-1:], [100], NOW + DAY))[REJECTED].is_empty()
    assert {contract[0] for contract in standing(desk)} == set(NOW + days[1:] * DAY)


def held(strike, days=45, symbol="X", ts=NOW, quantity=1.0):
    contract = {"expiry": NOW + days * DAY, "strike": float(strike), "is_call": True}
    return reference(type="position", symbol=symbol, book="b", quantity=quantity, ts=ts, **contract)


def test_holdings_past_the_limit_are_reported_once(monkeypatch):
    monkeypatch.setattr("engine.options.hedging.holdings.MAX_HELD", 2)
    desk = desk_with(hedges={"contracts": "held"})
    desk.set_reference(pl.concat([*map(held, (96, 98, 100, 102, 96)), held(98, quantity=0.0), held(104)]))
    desk = restarted(desk, hedges={"contracts": "held"})
    first, second = (publish_at(desk, ts, black_chain(ts=ts, **SMALL)) for ts in (NOW, NOW + MINUTE))
    assert [json.loads(payload)["strike"] for payload in first[REJECTED]["payload"]] == [100]
    assert first[HEDGES]["strike"].to_list() == [96, 104] and second[REJECTED].is_empty()


def test_expired_holdings_leave_though_their_underlying_is_never_quoted():
    desk = desk_with()
    for day in range(20):
        desk.set_reference(held(100, day + 1, f"S{day}", NOW + day * DAY))
    assert list(desk.snapshot()["listings"]) == ["S19"]


def test_the_tenor_that_was_set_longest_ago_makes_room():
    curve = RateCurve(0.0)
    for tenor in (*range(1, MAX_TENORS + 1), 1, MAX_TENORS + 1):
        curve.set(tenor, 0.01)
    assert set(curve.by_tenor_days) == set(range(1, MAX_TENORS + 2)) - {2}
