import datetime as dt

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from connectors.files.past_rows import PastRowFilter
from engine.base.clock import DAY
from tests.connectors.files.helpers import read

NOW = ["2025-03-10T14:00:00Z,A,100", "2025-03-10T14:01:00Z,A,101"]


@pytest.mark.parametrize("stamp", ["1970-01-02T00:00:01Z", "2000-01-01T00:00:00Z", "2023-03-10T14:00:00Z"])
@pytest.mark.parametrize("place", range(3))
def test_one_row_of_three_that_is_years_early_is_rejected(file, stamp, place):
    found = read(file("ts,symbol,price", *NOW[:place], f"{stamp},A,7", *NOW[place:]))
    assert found.ticks["price"].to_list() == [100, 101]
    assert found.rejected.select("offset", "reason").rows() == [(place + 2, "bad_time")]


def test_stamps_of_zero_and_one_are_rejected(file):
    good = [f"{1741615200 + n},A,100" for n in range(3)]
    found = read(file("ts,symbol,price", "0,A,7", "1,A,7", *good))
    assert (found.ticks["price"].to_list(), found.rejected["offset"].to_list()) == ([100] * 3, [2, 3])


def test_a_wrong_date_that_every_symbol_shares_is_rejected(file):
    days = ["1970-01-01", "2025-03-10", "2025-03-11"]
    found = read(file("date,symbol,close", *(f"{day},S{n},5" for day in days for n in range(20))))
    assert (found.ticks.height, found.rejected.height) == (40, 20)


def daily(symbol, start, days):
    return [f"{dt.date.fromisoformat(start) + dt.timedelta(n)},{symbol},5" for n in range(days)]


@pytest.mark.parametrize(
    "rows",
    [
        [f"{year}-12-31,A,5" for year in range(1990, 2025)],
        [f"{year}-12-31,A,5" for year in (2010, 2013, 2014, 2015, 2016)],
        [f"{year}-12-31,A,5" for year in (1990, 1995, 2000, 2005, *range(2010, 2020))],
        daily("OLD", "2018-01-01", 900) + daily("NEW", "2020-01-01", 2000),
        daily("A", "2008-09-15", 4) + daily("A", "2020-03-02", 30),
        daily("A", "2008-09-15", 1) + daily("A", "2020-03-02", 1),
        [f"2019-01-02,S{n},5" for n in range(5)] + [f"2024-01-02,S{n},5" for n in range(9)],
    ],
    ids=[
        "yearly",
        "years missing",
        "sparse at first",
        "earlier start",
        "two crises",
        "two rows",
        "snapshots",
    ],
)
def test_a_true_history_passes(file, rows):
    found = read(file("date,symbol,close", *rows))
    assert (found.ticks.height, found.rejected.height) == (len(rows), 0)


def screened(days, size):
    rows = pl.DataFrame({"ts": [day * DAY for day in days]}).with_row_index("line")
    screen = PastRowFilter()
    passed = [screen.screen(chunk) for chunk in rows.iter_slices(size)]
    last, strays = screen.finish() or (rows.clear(), rows.clear())
    return pl.concat([*passed, last]).sort("ts", maintain_order=True).rows(), sorted(strays.rows())


@given(
    st.lists(st.sampled_from([0, 1, 9000, 19_700]), max_size=4),
    st.lists(st.integers(20_000, 20_012), min_size=1, max_size=15),
    st.randoms(),
)
def test_chunks_change_no_verdict_and_lose_no_row(early, recent, random):
    random.shuffle(days := early + recent)
    passed, strays = screened(days, len(days))
    assert screened(days, 1) == screened(days, 3) == (passed, strays)
    assert sorted(line for line, _ in passed + strays) == list(range(len(days)))
    assert all(ts <= 9000 * DAY for _, ts in strays)
