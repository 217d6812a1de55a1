"""Quotes and reference records that pass validation and that no market would make."""

import numpy as np
import polars as pl
import pytest

from engine.base.clock import DAY
from engine.options.pricing.black import black_greeks
from engine.records.hedges import HEDGES
from engine.records.options import SURFACE
from tests.engine.options.helpers import NOW, SMALL, black_chain, desk_with, publish, published, reference


def test_an_expiry_without_time_value_does_not_spoil_those_after_it():
    last_instant = black_chain(1e-4, days=(1 / DAY,), strikes=[100])
    quotes = pl.concat([last_instant.with_columns(bid=2e-11, ask=2.1e-11), black_chain(**SMALL)])
    assert published(quotes)[SURFACE].equals(published(black_chain(**SMALL))[SURFACE])


@pytest.mark.parametrize("surface", ["svi", "nadaraya-watson", "local-polynomial", "least-squares-kernel"])
def test_a_far_strike_beside_a_tiny_volatility_gives_a_smile(surface):
    vol = np.array([1e-5, 1e-5, 3.0, 3.0])
    quotes = black_chain(days=(365,), strikes=[100, 2000])
    price = black_greeks(
        100.0, quotes["strike"].to_numpy(), 1.0, vol, quotes["is_call"].to_numpy(), 0.0
    ).price
    fitted = published(quotes.with_columns(bid=price, ask=price), surface=surface)[SURFACE]
    assert fitted.height == 2 and fitted["iv"].null_count() == 0


@pytest.mark.parametrize("ratio", [1e-18, 1e18])
def test_splits_that_take_a_strike_or_a_dividend_out_of_range_drop_it(ratio):
    desk, held = desk_with(), {"book": "b", "quantity": 1.0, "strike": 100.0, "is_call": True}
    desk.set_reference(reference(type="position", symbol="X", expiry=NOW + 30 * DAY, **held))
    desk.set_reference(reference(type="dividend", symbol="X", amount=1.0))
    desk.set_reference(pl.concat([reference(type="split", symbol="X", ratio=ratio)] * 20))
    assert publish(desk, black_chain(**SMALL))[0][HEDGES].equals(published(black_chain(**SMALL))[HEDGES])
