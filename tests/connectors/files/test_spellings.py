"""Numbers and times as people write them."""

import datetime as dt
from zoneinfo import ZoneInfo

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from connectors.files.cells.datetimes import read_stamps
from connectors.files.cells.numbers import read_numbers
from connectors.files.formats import text
from tests.connectors.files.helpers import close, ns, read, refusal

NEW_YORK = "America/New_York"


@given(
    st.integers(-(10**12), 10**12),
    st.sampled_from([(".", ","), (".", "'"), (".", ""), (",", "."), (",", "\u202f"), (",", "")]),
    st.sampled_from(["{}", " {} ", "${}", "{} €", "USD {}"]),
    st.sampled_from(["-{}", "({})", "{}-", "−{}"]),
)
def test_a_number_survives_any_usual_spelling(cents, marks, currency, negative):
    digits = f"{abs(cents) // 100:,}".replace(",", marks[1]) + f"{marks[0]}{abs(cents) % 100:02}"
    cell = currency.format(negative.format(digits) if cents < 0 else digits)
    assert read_numbers(pl.Series([cell]), marks[0]).to_list() == [cents / 100]


@pytest.mark.parametrize("cell", ["1,5", "12,34.5", "1.2.3", "about 5", "5%", "1.2K", "#DIV/0!", "5 6"])
def test_what_is_no_number_is_not_made_into_one(cell):
    assert read_numbers(pl.Series([cell, "$2"]), ".").to_list() == [cell, "2.0"]


FORMS = [
    ("%Y-%m-%dT%H:%M:%S", None),
    ("%Y/%m/%d %H:%M:%S", None),
    ("%Y%m%d %H%M%S", None),
    ("%Y%m%d-%H:%M:%S.000", None),
    ("%Y年%m月%d日 %H:%M:%S", None),
    ("%d.%m.%Y %H:%M:%S", "dmy"),
    ("%d/%m/%y %H:%M:%S", "dmy"),
    ("%m/%d/%Y %I:%M:%S %p", "mdy"),
    ("%d-%b-%Y %H:%M:%S", None),
    ("%d%b%Y %H:%M:%S", None),
    ("%A, %B %d, %Y at %I:%M:%S%p", None),
    ("%a %b %d %H:%M:%S %Y", None),
]


@given(st.lists(st.datetimes(dt.datetime(1969, 1, 1), dt.datetime(2068, 12, 31)), min_size=1, max_size=5))
def test_a_time_survives_any_usual_spelling(times):
    expected = [ns(time.isoformat(timespec="seconds")) for time in times]
    for form, order in FORMS:
        stamps = read_stamps(pl.Series([time.strftime(form) for time in times]), order)
        assert stamps.clock.tolist() == expected and stamps.local.all(), form


@pytest.mark.parametrize(
    "cell",
    [
        *(
            "1710340200",
            "1710340200000",
            "1710340200000000",
            "1710340200000000000",
            "1710340200.0",
            "1.7103402e9",
        ),
        *("2024-03-13T14:30Z", "2024-03-13 20:00:00+05:30", "2024-03-13T10:30:00-0400", "20240313T143000Z"),
        *("13 mars 2024 à 10:30 UTC−4", "13. März 2024 15:30 MEZ", "Mar 13th, 2024 10:30 a.m. EDT"),
        *("Wed Mar 13 2024 10:30:00 GMT-0400 (Eastern Daylight Time)", "Mar 13 2024 @ 10:30 ET"),
        *("20240313 10:30:00 US/Eastern", "202403131430", "45364.6041666667"),
    ],
)
def test_one_instant_in_many_spellings(file, cell):
    assert read(file("ts;price", f"{cell};5")).prices == [(ns("2024-03-13 14:30"), "X", 5.0)]


def test_nanoseconds_are_exact(file):
    got = read(file("ts,price", "2024-03-13T14:30:00.123456789Z,5", "2024-03-13T14:30:01Z,5"))
    assert (got.ticks["ts"] - ns("2024-03-13 14:30")).to_list() == [123456789, 10**9]


@pytest.mark.parametrize(
    "form",
    ["2024-03-%d 00:00:00", "2024-03-%d 00:00:00-04:00", "202403%d", "%d-Mar-24", "%d de marzo de 2024"],
)
def test_a_date_alone_or_at_midnight_is_that_days_close(file, form):
    got = read(file("Date,Close", f"{form % 13},5", f"{form % 14},6"), "calendar=XNYS")
    assert got.ticks["ts"].to_list() == [ns(f"2024-03-{day} 16:00", NEW_YORK) for day in (13, 14)]
    assert got.bar == "1d"


def test_an_ambiguous_order_of_day_and_month_is_the_users_to_settle(file):
    path = file("date,close", "03/04/2020,5", "04/04/2020,6")
    assert "03/04/2020" in refusal(path) and "input.date_order" in refusal(path)
    assert read(path, "input.date_order=dmy").prices[0][0] == close("2020-04-03")
    assert read(path, "input.date_order=mdy").prices[0][0] == close("2020-03-04")
    assert "different orders" in refusal(file("date,close", "13/04/2020,5", "04/14/2020,6"))


def test_one_late_row_settles_the_order_and_the_mark_for_all(file, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 20_000)
    early = [f"03/04/2020 10:{second // 60:02}:{second % 60:02};1,234" for second in range(3000)]
    got = read(file("ts;price", *early, "13/04/2020 10:00:00;1,5"))
    assert got.prices[0] == (ns("2020-04-03 10:00"), "X", 1.234)


def test_an_ambiguous_mark_is_the_users_to_settle(file):
    path = file("date;close", "2020-04-03;1.234", "2020-04-06;1.235")
    assert "input.decimal" in refusal(path)
    assert read(path, "input.decimal=,").prices[0][2] == 1234
    assert read(path, "input.decimal=.").prices[0][2] == 1.234


def test_zones_come_from_the_cell_the_header_the_setting_and_then_the_calendar(file):
    def first(header, *sets):
        return read(file(f"{header},symbol,price", "2024-03-13 10:30,A,5"), *sets).prices[0][0]

    assert first("ts") == first("Time (UTC)", "calendar=XNYS") == ns("2024-03-13 10:30")
    assert first("ts", "symbols.A.calendar=XNYS") == ns("2024-03-13 10:30", NEW_YORK)
    assert first("ts", "calendar=XNYS", "input.timezone=Asia/Tokyo") == ns("2024-03-13 10:30", "Asia/Tokyo")
    assert "input.timezone" in refusal(file("ts,price", "2024-03-13 10:30 IST,5"))


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize("minutes", [7, 60])
@pytest.mark.parametrize("by_symbol", [False, True])
def test_the_repeated_hour_is_placed_by_the_order_of_the_rows(
    file, monkeypatch, newest_first, minutes, by_symbol
):
    monkeypatch.setattr(text, "BLOCK_BYTES", 100)
    start = dt.datetime(2023, 11, 5, 3, tzinfo=dt.UTC)
    times = [start + dt.timedelta(minutes=step) for step in range(0, 360, minutes)]
    rows = [(time, symbol, price + 1.0) for price, time in enumerate(times) for symbol in "AB"]
    rows = sorted(rows, key=lambda row: row[by_symbol], reverse=newest_first)
    lines = [
        f"{time.astimezone(ZoneInfo(NEW_YORK)):%Y-%m-%d %H:%M},{symbol},{price}"
        for time, symbol, price in rows
    ]
    got = read(file("ts,symbol,close", *lines), f"input.timezone={NEW_YORK}")
    assert sorted(got.prices) == sorted((ns(time.isoformat()), symbol, price) for time, symbol, price in rows)


def test_the_skipped_hour_is_rejected_and_a_single_pass_is_warned_of(file, said):
    got = read(file("ts,price", "2023-03-12 02:30,5", "2023-11-05 01:30,6"), f"input.timezone={NEW_YORK}")
    assert got.prices == [(ns("2023-11-05 05:30"), "X", 6.0)]
    assert "daylight saving" in got.rejected["detail"].item()
    assert "taken as its first pass" in said.text
