import itertools
from contextlib import closing

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from connectors.files import external_sort, limits, spill
from connectors.files.inputs import open_inputs
from tests.connectors.files.helpers import read, refusal, settings


@pytest.fixture(autouse=True, scope="module")
def little_memory():
    """So that a few rows are spilled to disk and merged in several passes."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(spill, "MEMORY_BYTES", 200)
        for name, value in {"RUN_ROWS": 6, "BLOCK_ROWS": 3, "FAN_IN": 2}.items():
            patch.setattr(external_sort, name, value)
        yield


@given(st.lists(st.lists(st.integers(0, 12), max_size=9), max_size=12))
def test_the_sort_is_stable_and_splits_no_instant(chunks):
    numbers = itertools.count()
    rows = [[(ts, next(numbers)) for ts in chunk] for chunk in chunks]
    with closing(spill.SpillBuffer()) as room:
        sorter = external_sort.ExternalSorter(room)
        for chunk in rows:
            sorter.add(pl.DataFrame(chunk, {"ts": pl.Int64, "n": pl.Int64}, orient="row"))
        frames = list(sorter.frames())
    assert [row for frame in frames for row in frame.rows()] == sorted(itertools.chain(*rows))
    assert all(first["ts"][-1] < second["ts"][0] for first, second in itertools.pairwise(frames))


def test_kinds_and_files_are_merged_in_time_order(file):
    def stamps(step):
        return [1700000000 + second * step % 23 for second in range(23)]

    paths = [
        file("ts,symbol,price", *(f"{ts},A,1" for ts in stamps(5)), name="first.csv"),
        file("ts,symbol,bid,ask", *(f"{ts},A240419C00005000,1,2" for ts in stamps(7)), name="quotes.csv"),
        file("ts,symbol,price", *(f"{ts},A,2" for ts in stamps(3)), name="second.csv"),
    ]
    with open_inputs(paths, settings()) as inputs:
        batches = list(inputs.batches())
    assert len(batches) > 2 and sum(map(len, batches)) == inputs.count == 69
    for batch in batches:
        assert batch.ticks["ts"].to_list() == sorted(2 * batch.quotes["ts"].to_list())
        assert batch.ticks["price"].to_list() == [1, 2] * batch.quotes.height
    assert batches[-1].last_ts() == inputs.last_ts == 1700000022 * 10**9


def test_a_file_that_is_newest_first_is_turned_over_with_its_ties(file):
    lines = [f"{1700000000 + price // 2},{price}" for price in range(1, 20)]
    assert read(file("ts,price", *reversed(lines))).ticks["price"].to_list() == list(range(1, 20))


def test_one_instant_holds_a_limited_number_of_events(file, monkeypatch):
    monkeypatch.setattr(limits, "EVENTS_AT_ONE_INSTANT", 10)
    assert "more than 10 events are stamped 2023-11-14" in refusal(file("ts,price", *["1700000000,1"] * 30))
