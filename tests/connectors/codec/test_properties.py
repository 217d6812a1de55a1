import datetime as dt
import json
import os
import subprocess
import sys
from pathlib import Path

from hypothesis import given
from hypothesis import strategies as st

from connectors.codec.reasons import RejectReason
from engine.base.clock import EPOCH
from tests.connectors.codec.fuzz import fuzz
from tests.connectors.codec.helpers import TICK, decode

ANY_JSON = st.recursive(
    st.none() | st.booleans() | st.integers(-(10**18), 10**18) | st.floats() | st.text(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(), inner, max_size=3),
    max_leaves=8,
)


def test_a_short_fuzzing_run_meets_only_clean_refusals():
    tally = fuzz(seed=1, rounds=12)
    assert tally["accepted"] > 100
    assert {
        RejectReason.BAD_JSON,
        RejectReason.MISSING_FIELD,
        RejectReason.BAD_TIME,
        RejectReason.BAD_VALUE,
    } <= tally.keys()


@given(
    st.lists(st.tuples(st.floats(1e-18, 1e18), ANY_JSON), min_size=1, max_size=5),
    st.sampled_from([None, 0, 2]),
    st.booleans(),
)
def test_unknown_fields_and_layout_change_nothing(rows, indent, escaped):
    ticks = [{"before": extra, **TICK, "price": price, "after": extra} for price, extra in rows]
    decoded = decode("ticks", json.dumps(ticks, indent=indent, ensure_ascii=escaped).encode())
    assert decoded.events["price"].to_list() == [price for price, _ in rows]


@given(st.integers(10**8, 4 * 10**9), st.integers(0, 10**9 - 1), st.integers(-12 * 60, 14 * 60))
def test_every_spelling_of_an_instant_gives_its_nanosecond(seconds, fraction, offset_minutes):
    zone = dt.timezone(dt.timedelta(minutes=offset_minutes))
    iso = (EPOCH + dt.timedelta(seconds=seconds)).astimezone(zone).isoformat()
    digits = f"{seconds}{fraction:09d}"
    spellings = [
        f'"{iso[:19]}.{fraction:09d}{iso[19:]}"',
        digits,
        *(f"{digits[:-n]}.{digits[-n:]}" for n in (3, 6, 9)),
    ]
    for text in spellings:
        message = b'{"symbol":"A","price":1,"ts":%b}' % text.encode()
        assert decode("ticks", message).events["ts"].to_list() == [int(digits)], text


UNDER_A_CAP = """
import re, resource
from tests.connectors.codec.helpers import TICK, decode

decode("ticks", TICK, b"{,}", TICK | {"price": 0})
used = int(re.search(r"VmData:\\s+(\\d+)", open("/proc/self/status").read())[1]) << 10
resource.setrlimit(resource.RLIMIT_DATA, (used + (384 << 20),) * 2)
MIB = 1 << 20
for message in (
    b'{"x":"' + b"y" * 64 * MIB + b'"}',
    b'{"x":' + b"[" * (MIB - 5),
    b'{"x":' * (MIB // 5),
    b"{}" * (MIB // 2),
    b"{\\n" * (MIB // 2),
    b'{"symbol":"' + b"A" * (MIB - 13) + b'"}',
    b'{"price":' + b"9" * 60_000 + b',"ts":1e9,"symbol":"A"}',
    b"{,}" * 20_000,
    b'{"x":[1e999]}' * 20_000,
):
    decoded = decode("ticks", TICK, message, TICK)
    print(decoded.events.height, decoded.rejects.height, *decoded.rejects["reason"].unique())
"""


def test_input_far_past_each_limit_is_refused_under_a_memory_cap():
    root, threads = Path(__file__).parents[3], {"POLARS_MAX_THREADS": "2"}
    said = subprocess.check_output(
        [sys.executable, "-c", UNDER_A_CAP], cwd=root, env=os.environ | threads, text=True
    )
    assert said.splitlines() == [
        "2 1 too_large",
        "2 1 too_deep",
        "2 1 too_deep",
        "2 1 too_large",
        "2 1 too_deep",
        "2 1 too_large",
        "2 1 bad_price",
        "2 20000 bad_json",
        "2 20000 bad_json",
    ]
