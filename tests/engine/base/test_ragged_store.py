import numpy as np
import pytest

from engine.base.ragged import RaggedStore
from engine.base.serialization import pack, unpack
from engine.base.state import Removal


class Logs(RaggedStore):
    def __init__(self, limit):
        super().__init__(limit)
        self.values = self.ragged("values", -1.0, (2,))


@pytest.mark.parametrize("limit", [1, 40, 300])
def test_rows_hold_what_plain_dictionaries_would_whatever_is_done_in_between(limit):
    draws, store, expected = np.random.default_rng(limit), Logs(limit), []
    for step in range(400):
        expected += [{} for _ in range(draws.integers(3))]
        store.grow(len(expected))
        rows = np.flatnonzero(draws.random(len(expected)) < 0.2)
        indices = np.minimum(draws.geometric(0.03, len(rows)), limit) - 1
        store.reserve(rows, indices + 1)
        store.values[store.starts[rows] + indices] = step
        for row, index in zip(rows, indices, strict=True):
            expected[row][index] = step
        if step % 13 == 0:
            removal = Removal.of(np.flatnonzero(draws.random(len(expected)) < draws.random()), len(expected))
            store.remove(removal)
            expected = removal.applied(expected)
        if step % 11 == 0:
            store.release(rows := np.flatnonzero(draws.random(len(expected)) < draws.random()))
            for row in rows:
                expected[row] = {}
        if step % 7 == 0:
            before, store = store, Logs(limit)
            store.restore(unpack(pack(before.snapshot())))
            store = store if step % 2 else before
        for row, entries in enumerate(expected):
            found = store.entries("values", np.full(limit, row), np.arange(limit))
            assert {index: found[index, 1] for index in np.flatnonzero(found[:, 0] != -1)} == entries
        assert len(store.values) <= 2 * store.lengths.sum()


def test_a_snapshot_does_not_show_the_order_in_which_rows_grew():
    stores = Logs(100), Logs(100)
    for store, order in zip(stores, (range(40), range(39, -1, -1)), strict=True):
        store.grow(40)
        for row in order:
            store.reserve(np.array([row]), row + 1)
            store.values[store.span(row)] = row
    assert pack(stores[0].snapshot()) == pack(stores[1].snapshot())
