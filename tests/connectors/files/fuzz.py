"""Damages sample files at random. Each must be read as valid events, or refused in one line.

The long run: python -m tests.connectors.files.fuzz COUNT [FIRST_SEED]
"""

import logging
import random
import sys
import tempfile
import traceback
from collections import Counter
from pathlib import Path

from connectors.config.settings import load_settings
from connectors.files.series import read_series
from engine.base.errors import InputError
from tests.connectors.files.helpers import read, settings
from tests.connectors.files.test_formats import FORMS

TEXTS = [
    "ts,symbol,price,official\n2024-03-13T14:30:00.5Z,A,1.5,\n2024-03-13T14:30:01Z,B,2,true\n",
    "<DATE>\t<TIME>\t<CLOSE>\n2023.11.05\t01:00\t1.1\n2023.11.05\t01:00\t1.2\n2023.11.05\t02:00\t1.3\n",
    '"Date","Price","High","Low"\n"25/11/2022","4,026.12","$5","3"\n"23 Nov 2022","4,027.26","5","3"\n',
    "date,A,B\n2024-03-13,1,\n2024-03-14,2,.\n2024-03-15,3,4\n",
    "Price,Close,Low\nTicker,A,A\nDate,,\n2024-03-13,2,1\n",
    "1752364800000000,2,3,1,2,9,1752368399999999\n1752368400000000,2,3,1,2,9,1752371999999999\n",
    "Mar 22 2020 @ 18:24 ET,x\nCalls,Bid,Ask,Strike,Puts,Bid,Ask\n"
    "SPX200417C01500000,1,2,1500,SPX200417P01500000,3,4\n",
    "quote_date,root,expiration,strike,option_type,bid_1545,ask_1545\n2019-05-14,SPXW,2019-05-15,17,C,1,2\n",
    "book;symbol;side;qty\nb;A;short;1.500,5\nb;SPY240419P00500000;long;(2)\n",
    '{"ts":"2024-03-13","type":"split","symbol":"A","ratio":"2:1"}\n'
    '{"ts":1710340200,"type":"parameters","symbol":"A","fit":{"model":"gjr","params":{}}}\n',
    'bar = "5m"\n[risk]\nlevels = [0.99]\n[symbols.BRK.B]\nmultiplier = 2\n',
]
SAMPLES = [*FORMS.values(), *(text.encode() for text in TEXTS * 4)]
PIECES = [
    *(bytes([byte]) for byte in b',;\t \n\r"\0.-:/{}[]#*^$\\\xff\xe9'),
    *(b"9" * 25, b"1e999", b"NaN", b"0000", b"9999", b"\\ud800", b"null", b"true", "٣²".encode()),
    *(
        b"ts",
        b"date",
        b"time",
        b"symbol",
        b"close",
        b"strike",
        b"type",
        b"quantity",
        b"root",
        b"line",
        b"^.*$",
    ),
]
SETS = [(), ("input.timezone=America/New_York", "input.bar_stamp=start"), ("calendar=XNYS",)]


def damaged(dice):
    data = bytearray(dice.choice(SAMPLES))
    for _ in range(dice.choice([1, 1, 2, 3, 8])):
        at, span = dice.randrange(len(data) + 1), dice.choice([0, 1, 1, 4, 20])
        start = dice.randrange(len(data) + 1)
        choices = [
            b"",
            dice.choice(PIECES),
            dice.choice(PIECES),
            dice.randbytes(span),
            data[start : start + 30],
        ]
        data[at : at + span] = dice.choice(choices)
    return bytes(data)


def trial(seed, folder):
    """Whether the file was read. Any error but a clean refusal is let through."""
    dice = random.Random(seed)
    path = Path(folder, "fuzz.csv")
    path.write_bytes(data := damaged(dice))
    try:
        if b"[risk]" in data:
            load_settings(path, (), {})
        elif seed % 5 == 0:
            read_series([path], settings(), returns=seed % 2 == 0)
        else:
            got = read(path, *dice.choice(SETS), untimed_at=10**18)
            assert got.ticks["price"].is_finite().all() and (got.ticks["price"] > 0).all()
            for frame in (got.ticks, got.quotes):
                assert frame["ts"].is_sorted() and not any(frame.null_count().row(0))
    except InputError as error:
        assert "fuzz.csv" in str(error)
        return False
    return True


if __name__ == "__main__":
    logging.disable()
    count, first = int(sys.argv[1]), int(sys.argv[2]) if len(sys.argv) > 2 else 0
    outcomes = Counter()
    with tempfile.TemporaryDirectory() as folder:
        for seed in range(first, first + count):
            try:
                outcomes["read" if trial(seed, folder) else "refused"] += 1
            except BaseException as error:  # a panic in polars is not an Exception
                if isinstance(error, KeyboardInterrupt):
                    raise
                outcomes["failed"] += 1
                print(f"seed {seed}: {traceback.format_exc()}", flush=True)
    print(dict(outcomes))
    sys.exit(bool(outcomes["failed"]))
