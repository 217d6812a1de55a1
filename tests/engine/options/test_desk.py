"""Output is a function of the quotes and the settings."""

import json
from concurrent.futures import Future

import numpy as np
import polars as pl
import pytest

from engine.base.clock import DAY, MINUTE
from engine.base.serialization import pack, unpack
from engine.options.desk import OptionsDesk
from engine.options.settings import OptionsSettings
from engine.records.asset import PARAMS
from engine.records.hedges import HEDGES
from engine.records.options import SURFACE
from engine.records.topic import Records
from tests.engine.options.helpers import NOW, Quiet, black_chain, desk_with, publish, reference
from tests.engine.options.heston_market import LEVERAGED, heston_chain, heston_stream

SETTINGS = {"calibrate": ["merton"], "rate": 0.01}
REFERENCE = pl.concat(
    [
        reference(type="rate", tenor_days=30.0, rate=0.002),
        reference(type="dividend", symbol="X", amount=0.01),
        reference(
            type="position",
            symbol="X",
            book="b",
            quantity=1.0,
            expiry=NOW + 44 * DAY,
            strike=97.3,
            is_call=True,
        ),
    ]
)


@pytest.fixture(scope="module")
def stream():
    """A chain, then a random half of it each minute, quote by quote."""
    chains = heston_stream(LEVERAGED, 10, 3, MINUTE).drop("true_delta").partition_by("ts")
    halves = (chain.sample(fraction=0.5, shuffle=True, seed=seed) for seed, chain in enumerate(chains[1:]))
    return [
        chains[0],
        *(half.with_columns(ts=pl.col("ts") - pl.int_range(pl.len()).reverse()) for half in halves),
    ]


def run(stream, batch=10**9, restart=False):
    desk, records, smiles = desk_with(**SETTINGS), Records(), []
    desk.set_reference(REFERENCE)
    for quotes in stream:
        for part in quotes.iter_slices(batch):
            desk.ingest(part)
            if restart:
                state, desk = unpack(pack(desk.snapshot())), desk_with(**SETTINGS)
                desk.restore(state)
        new, new_smiles = desk.publish(quotes["ts"].max(), lambda _: Quiet())
        records.extend(new)
        smiles.append(new_smiles)
    return {topic.name: frame for topic, frame in records} | {"smiles": pl.concat(smiles)}, desk.left_out


@pytest.fixture(scope="module")
def plain(stream):
    frames, left_out = run(stream)
    assert frames.keys() == {"vrp", "surface", "hedges", "params", "smiles"}
    assert (frames["hedges"]["hedge_delta"] != frames["hedges"]["delta"]).any()
    return frames, left_out


@pytest.mark.parametrize("way", [{"batch": 7}, {"batch": 200, "restart": True}])
def test_batches_and_restarts_change_nothing(stream, plain, way):
    frames, left_out = run(stream, **way)
    assert left_out == plain[1]
    assert all(frame.equals(frames[name]) for name, frame in plain[0].items())


def test_other_underlyings_change_nothing(stream, plain):
    mixed = [pl.concat([black_chain(symbol="A", ts=quotes["ts"][0]), quotes]) for quotes in stream]
    frames, _ = run(mixed)
    assert all(frame.equals(frames[name].filter(symbol="X")) for name, frame in plain[0].items())


def test_ids_are_distinct(plain):
    assert all(plain[0][name]["id"].is_unique().all() for name in ("vrp", "surface", "hedges", "params"))


def test_dropping_replaced_quotes_early_changes_nothing(monkeypatch):
    quotes = pl.concat([black_chain(0.3, ts=NOW - 1), black_chain(0.2, days=(21, 60))])
    expected = publish(desk_with(), quotes)[0][SURFACE]
    monkeypatch.setattr("engine.options.desk._MAX_WAITING", 100)
    assert publish(desk_with(), quotes)[0][SURFACE].equals(expected)


def chain_at(ts):
    return heston_chain(LEVERAGED, (14, 30, 90, 180, 365), range(60, 140, 2), ts=ts).drop("true_delta")


def test_calibration_recovers_hestons_parameters_and_takes_effect_five_minutes_later():
    desk = desk_with(hedges={"model": "heston"})
    early, waiting, due, again = (publish(desk, chain_at(NOW + n * MINUTE))[0] for n in (0, 4, 5, 20))
    assert [records[PARAMS].height for records in (early, waiting, due, again)] == [0, 0, 1, 0]
    assert [records[HEDGES]["model"][0] for records in (waiting, due)] == ["black-scholes", "heston"]
    decision = due[PARAMS].row(0, named=True)
    assert (decision["model"], decision["adopted"], decision["effective"]) == ("heston", True, decision["ts"])
    assert json.loads(decision["params"]) == pytest.approx(vars(LEVERAGED), rel=1e-5)


class Stalled:
    def submit(self, jobs):
        return [Future() for _ in jobs]


def test_a_late_calibration_holds_the_desk_and_a_published_one_is_not_decided_again():
    first, successor = (
        desk_with(calibrate=["merton"]),
        OptionsDesk(OptionsSettings(calibrate=["merton"]), Stalled(), 0),
    )
    publish(first, chain_at(NOW))
    successor.restore(first.snapshot())
    assert successor.ready(NOW + 4 * MINUTE) and not successor.ready(NOW + 5 * MINUTE)
    published = publish(first, chain_at(NOW + 5 * MINUTE))[0]
    successor.recall(published)
    assert successor.ready(NOW + 5 * MINUTE)
    assert publish(successor, chain_at(NOW + 5 * MINUTE))[0][PARAMS].equals(published[PARAMS])


def test_a_chain_too_thin_to_calibrate_says_why():
    desk = desk_with(hedges={"model": "heston"})
    for ts in (NOW, NOW + 5 * MINUTE):
        records, _ = publish(desk, black_chain(days=(30,), ts=ts))
    assert records[PARAMS].select("adopted", "reason").row(0) == (False, "too few quotes or expiries")
    assert set(records[HEDGES]["model"]) == {"black-scholes"}


def test_a_split_drops_the_old_quotes_and_moves_the_held_strikes():
    desk = desk_with(hedges={"contracts": "held"})
    desk.set_reference(REFERENCE.filter(type="position").with_columns(strike=100.0, expiry=NOW + 45 * DAY))
    publish(desk, black_chain())
    desk.ingest(black_chain(ts=NOW + 1))
    desk.set_reference(reference(type="split", symbol="X", ratio=3.0))
    strikes = np.round(np.arange(80, 121) / 3, 2)
    records, _ = publish(desk, black_chain(spot=100 / 3, strikes=strikes, ts=NOW + MINUTE))
    assert records[SURFACE]["strike"].max() <= 40
    assert records[HEDGES]["strike"].to_list() == [33.33]
