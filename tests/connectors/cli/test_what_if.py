import datetime as dt
import json

import numpy as np
import polars as pl
import pytest

from connectors.cli.main import run
from connectors.cli.what_if import parse_trade
from engine.api.what_if import what_if
from engine.base.errors import InputError
from engine.books.what_if import Trade

MODEL = ["--set", 'risk.models=["ewma"]', "--set", "risk.levels=[0.99]"]


@pytest.fixture(scope="module")
def closes():
    draws = np.random.default_rng(0).standard_normal((2, 400))
    dates = np.busday_offset("2020-01-01", np.arange(400))
    prices = 100 * np.exp(0.01 * np.cumsum([draws[0], draws[0] + draws[1] / 2], axis=1))
    return pl.DataFrame({"date": dates, "SPY": prices[0], "IBM": prices[1]})


@pytest.fixture(scope="module")
def files(closes, tmp_path_factory):
    folder = tmp_path_factory.mktemp("what_if")
    closes.head(395).write_csv(folder / "history.csv")
    closes.tail(5).write_csv(folder / "closes.csv")
    rows = [f"{closes['date'][395]},position,{rest}" for rest in ("desk/ann,IBM,1000", "desk/bo,SPY,50")]
    (folder / "positions.csv").write_text("\n".join(["ts,type,book,symbol,quantity", *rows]))
    return [
        str(folder / "closes.csv"),
        str(folder / "positions.csv"),
        "--history",
        str(folder / "history.csv"),
    ]


def answer(capsys, *words):
    assert run(["what-if", *words, *MODEL, "--json"]) == 0
    return [json.loads(line) for line in capsys.readouterr().out.splitlines()]


def test_the_command_and_the_function_agree_on_a_hedge(closes, files, capsys):
    own, desk = answer(capsys, *files, "--book", "desk/ann", "--trade", "SPY=-900")
    settings = {"risk": {"models": ["ewma"], "levels": [0.99]}}
    expected = what_if(closes, {"IBM": 1000}, {"SPY": -900}, settings).row(0, named=True)
    assert (own.pop("book"), desk["book"]) == ("desk/ann", "desk")
    assert own == pytest.approx(expected)
    assert own["var_after"] < 0.7 * own["var_before"] < desk["var_before"]


def test_a_saved_state_gives_the_same_answer(files, capsys, tmp_path):
    state, trade = str(tmp_path / "state"), ["--book", "desk", "--trade", "IBM 2021-12-17 90 put=10x100"]
    assert run(["replay", *files, *MODEL, "--out", str(tmp_path), "--save-state", state]) == 0
    capsys.readouterr()
    (row,) = answer(capsys, "--from-state", state, *trade)
    assert [row] == answer(capsys, *files, *trade)
    assert row["var_change"] < 0
    assert row["status"] == "filled"


@pytest.mark.parametrize(
    ("words", "cause"),
    [
        (["--trade", "SPY=1"], "--book: desk, desk/ann, desk/bo"),
        (["--trade", "SPY=1", "--book", "dsk"], "no book 'dsk'"),
        (["--trade", "SPX=1", "--book", "desk"], "SPX: the input has no such symbol"),
        (["--trade", "SPY 2019-01-18 90 put=1", "--book", "desk"], "expired"),
        (["--trade", "SPY"], "is not like"),
        (["--trade", "SPY=nan"], "not a number"),
    ],
)
def test_a_question_without_an_answer_gets_one_line(files, capsys, words, cause):
    assert run(["what-if", *files, *MODEL, *words]) == 2
    assert cause in capsys.readouterr().err


def test_instruments_are_written_as_contributions_name_them():
    expiry = dt.datetime(2019, 6, 21, 20, tzinfo=dt.UTC)
    assert parse_trade("SPX 2019-06-21T20:00:00Z 2900 put=-1e1") == Trade("SPX", -10, expiry, 2900, "put")
    assert parse_trade("EURUSD=X=5") == Trade("EURUSD=X", 5)


def test_the_function_adds_up_repeated_holdings_and_refuses_bad_closes(closes):
    settings = {"risk": {"models": ["ewma"]}}
    twice = what_if(closes, [Trade("IBM", 4), Trade("IBM", 6)], {"IBM": -10}, settings)
    assert twice["var_before"].to_list() == what_if(closes, {"IBM": 10}, (), settings)["var_after"].to_list()
    assert twice["var_after"].to_list() == [0, 0]
    with pytest.raises(InputError, match="IBM has a price that is not positive"):
        what_if(closes.with_columns(IBM=0.0), {"IBM": 1})
