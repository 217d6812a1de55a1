"""Each stated limit, tried in a process that has too little memory to read past it."""

import gzip
import io
import json
import os
import subprocess
import sys
import zipfile
from pathlib import Path

import polars as pl
import pytest
import zstandard

from connectors.files import limits
from tests.connectors.files.test_formats import CLEAN, FORMS, zipped

MIB = limits.MIB
ROW = b"1700000000,A,1\n"

# The cap is on top of what the interpreter and its libraries have taken by then.
CAPPED = """
import json, pathlib, resource, sys
from connectors.files.inputs import open_inputs
from connectors.config.settings import Settings, load_settings
from engine.base.errors import InputError

def outcome(path):
    try:
        if path.endswith(".toml"):
            return str(load_settings(pathlib.Path(path)))
        with open_inputs([path], Settings()) as inputs:
            reasons = [reason for frame in inputs.rejected() for reason in frame["reason"]]
            return f"read {sum(map(len, inputs.batches()))}, rejected {reasons}"
    except InputError as error:
        return str(error)

outcome(sys.argv[1])
used = int(next(line for line in open("/proc/self/status") if "VmData" in line).split()[1]) << 10
resource.setrlimit(resource.RLIMIT_DATA, (used + (600 << 20),) * 2)
print(json.dumps({path: outcome(path) for path in sys.argv[2:]}))
"""


def bomb_in_zip():
    """One entry that declares 3 GiB, as a bomb must."""
    data = bytearray(zipped({"a.csv": CLEAN}))
    entry = data.index(b"PK\x01\x02")
    data[entry + 24 : entry + 28] = (3 << 30).to_bytes(4, "little")
    return bytes(data)


def workbook_with(part, content):
    with zipfile.ZipFile(io.BytesIO(FORMS["xlsx"])) as book:
        return zipped({name: book.read(name) for name in book.namelist()} | {part: content})


def constant_parquet():
    buffer = io.BytesIO()
    rows = pl.LazyFrame().select(ts=pl.repeat(1_700_000_000, 40_000_000), price=1.0)
    rows.sink_parquet(buffer, row_group_size=4_000_000, statistics=False, data_page_size=64 * MIB)
    return buffer.getvalue()


def cases():
    laughs = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(10))
    sheet = "xl/worksheets/sheet3.xml"
    return {
        "bomb.gz": (gzip.compress(ROW * (4 * MIB // len(ROW))) * 500, "more than 250 times its size"),
        "bomb.zst": (zstandard.compress(ROW * (4 * MIB // len(ROW))) * 500, "more than 250 times its size"),
        "bomb.zip": (bomb_in_zip(), "more than 250 times its size"),
        "bomb.parquet": (constant_parquet(), "more than 250 times its size"),
        "nested.gz": (gzip.compress(gzip.compress(FORMS["gzip"])), "nested more than 2 deep"),
        "many.zip": (
            zipped({str(n): "" for n in range(limits.ARCHIVE_MEMBERS + 1)}),
            "more than 50,000 files",
        ),
        "line.gz": (gzip.compress(b"ts,price\n" + b"1" * 4 * MIB) * 500, "a line longer than 1 MiB"),
        "columns.csv": ((b"1," * limits.COLUMNS + b"1\n") * 3, "more than 20,000 columns"),
        "array.json": (b"[" + b'{"a":1},\n' * 2 * MIB + b"]", "at most 16 MiB"),
        "deep.json": (b"[" + b'{"a":' * MIB, "nested more than 16 deep"),
        "deep.jsonl": (
            b'{"ts":1700000000,"price":1}\n' + b'{"a":' * 100_000 + b"\n",
            "rejected ['too_deep']",
        ),
        "strings.xlsx": (
            workbook_with("xl/sharedStrings.xml", os.urandom(MIB) + bytes(limits.WORKBOOK_PART_BYTES)),
            "too large to load",
        ),
        "entities.xlsx": (
            workbook_with(sheet, f'<!DOCTYPE a [<!ENTITY e0 "ha">{laughs}]><worksheet>&e10;</worksheet>'),
            "the workbook is damaged",
        ),
        "deep.toml": (b"seed = " + b"[" * 100_000, "nested more than 16 deep"),
        "dotted.toml": (b"a." * 100_000 + b"b = 1", "nested more than 16 deep"),
        "large.toml": (b"#" * (4 * MIB + 1), "at most 4 MiB"),
    }


def run_capped(folder, paths):
    (folder / "clean.csv").write_text(CLEAN, encoding="utf-8")
    command = [sys.executable, "-c", CAPPED, folder / "clean.csv", *paths]
    environment = os.environ | {"POLARS_MAX_THREADS": "2"}
    done = subprocess.run(
        command, capture_output=True, text=True, env=environment, cwd=Path(__file__).parents[3]
    )
    assert done.returncode == 0, done.stderr[-2000:]
    return json.loads(done.stdout)


pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="the memory cap is Linux's")


def test_past_a_limit_a_file_is_refused_within_the_cap(tmp_path):
    expected = {}
    for name, (content, words) in cases().items():
        (tmp_path / name).write_bytes(content)
        expected[str(tmp_path / name)] = words
    outcomes = run_capped(tmp_path, expected)
    assert {path: said for path, said in outcomes.items() if expected[path] not in said} == {}


def test_a_file_larger_than_the_cap_is_sorted_within_it(tmp_path):
    """Twenty million ticks take 650 MB as events."""
    count, path = 20_000_000, tmp_path / "ticks.parquet"
    # In the order of the symbols, so that every part overlaps every other in time.
    row = pl.int_range(count)
    ticks = pl.LazyFrame().select(
        ts=1_700_000_000_000 + row % 1_000_000, symbol=(row // 1_000_000), price=1.0
    )
    ticks.sink_parquet(path, compression="lz4")
    assert run_capped(tmp_path, [path]) == {str(path): f"read {count}, rejected []"}
