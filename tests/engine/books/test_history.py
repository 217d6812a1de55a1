import tracemalloc

import numpy as np
import pytest

from engine.base.serialization import pack, unpack
from engine.books.history import BookHistory
from tests.engine.books.helpers import Feed, at, shocks, stage_of


@pytest.mark.parametrize("seed", range(3))
def test_windows_agree_with_plain_lists_whatever_is_done_to_them(seed):
    random, window, count = np.random.default_rng(seed), 40, 8
    history, truth = BookHistory(window), [{} for _ in range(count)]
    history.grow(count)
    for day in range(600):
        rows = np.flatnonzero(random.random(count) < 0.8)
        values = random.standard_normal(len(rows)).astype(np.float32)
        history.append(rows, np.full(len(rows), day), values, 2 * values)
        for row, value in zip(rows, values, strict=True):
            truth[row][day] = value
        row, chance = random.integers(count), random.random()
        if chance < 0.03:
            days = np.arange(day - random.integers(60), day + 1)
            values = random.standard_normal(len(days)).astype(np.float32)
            history.replace(row, days, values, 2 * values)
            truth[row] |= dict(zip(days.tolist(), values, strict=True))
        elif chance < 0.05:
            history.forget(np.array([row]))
            truth[row] = {}
        elif chance < 0.07:
            state, history = unpack(pack(history.snapshot())), BookHistory(window)
            history.restore(state)
        for row, closes in enumerate(truth):
            expected = [(each, closes[each], 2 * closes[each]) for each in sorted(closes)[-window:]]
            assert list(zip(*history.series(row), strict=True)) == expected


@pytest.mark.parametrize("window", [10, 70, 170, 500])
def test_a_snapshot_opens_under_another_length_of_window(window):
    before, history, firsts = BookHistory(200), BookHistory(window), np.array([0, 170, 295, 300])
    before.grow(len(firsts))

    def close(store, day):
        rows = np.flatnonzero(firsts <= day)
        store.append(rows, np.full(len(rows), day), day + rows / 4, -day - rows / 4)

    for day in range(300):
        close(before, day)
    history.restore(unpack(pack(before.snapshot())))
    assert history.lengths.max() <= window + 64
    for day in range(300, 900):
        close(history, day)
        for row, first in enumerate(firsts):
            days, returns, residuals = history.series(row)
            assert min(window, 200, day + 1 - first) <= len(days) <= window
            assert days.tolist() == list(range(day + 1 - len(days), day + 1))
            assert returns.tolist() == (-residuals).tolist() == (days + row / 4).tolist()


def test_a_row_that_a_restatement_empties_takes_any_day():
    history, row, one = BookHistory(40), np.array([0]), np.ones(1, np.float32)
    history.grow(1)
    history.append(row, np.array([9]), one, one)
    assert history.replace(0, np.array([9]), np.nan * one, one)
    history.append(row, np.array([9]), 2 * one, 3 * one)
    assert list(zip(*history.series(0), strict=True)) == [(9, 2, 3)]


@pytest.mark.parametrize("model", ["kalman", "dcc"])
def test_a_new_symbol_costs_under_2_kib_beside_long_histories(model):
    old, new, count = Feed(), Feed(), 2000
    for name, residuals in zip("IJAB", shocks(4, 3000), strict=True):
        old.past(name, residuals)
    prices = dict.fromkeys("IJ", 100) | {f"N{number}": 10 for number in range(count)}
    summary = new.mark(at(1, 1), **prices).mark(at(24, 1), **prices).summary()
    stage = stage_of(hedge={"benchmark": "I", "factors": ["J"], "model": model})
    stage.process(old.mark(at(1), I=100, J=100, A=1).mark(at(24), I=100, J=100, A=1).summary())
    stored = array_bytes(stage.snapshot())
    tracemalloc.start()
    try:
        stage.process(summary)
        assert tracemalloc.get_traced_memory()[0] < 2048 * count
    finally:
        tracemalloc.stop()
    assert array_bytes(stage.snapshot()) - stored < 1024 * count


def array_bytes(node):
    if isinstance(node, dict | list | tuple):
        return sum(map(array_bytes, node.values() if isinstance(node, dict) else node))
    return getattr(node, "nbytes", 0)
