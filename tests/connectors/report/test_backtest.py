import re

import numpy as np
import polars as pl
import pytest

from connectors.cli.main import run
from tests.engine.risk.helpers import gjr_series, weekdays

NAME = "<b>A&B"
SETS = ["--set", 'risk.models=["gjr","historical"]', "--set", "refit.every=250", "--set", "workers=0"]


def write_closes(path, columns):
    prices = {name: 100 * np.exp(returns.cumsum()) for name, returns in columns.items()}
    days = weekdays(len(next(iter(columns.values())))).astype("M8[D]")
    pl.DataFrame({"date": days, **prices}).write_csv(path)
    return str(path)


def backtest(out, *arguments):
    assert run(["backtest", *arguments, "--out", str(out), *SETS]) == 0
    assert sorted(path.name for path in out.iterdir()) == ["report.html", "scores.parquet"]
    return pl.read_parquet(out / "scores.parquet"), (out / "report.html").read_text("utf-8")


def test_scores_are_those_of_the_replayed_records_and_the_report_stands_alone(tmp_path, monkeypatch):
    monkeypatch.setattr("connectors.app.symbol_store.ROWS_IN_MEMORY", 5000)
    names = [NAME, *"BCDE"]
    closes = write_closes(tmp_path / "c.csv", {name: gjr_series(600, k)[0] for k, name in enumerate(names)})
    scores, html = backtest(tmp_path / "out", closes)
    assert run(["replay", closes, "--out", str(tmp_path / "replay"), *SETS]) == 0
    risk = pl.read_parquet(tmp_path / "replay" / "risk.parquet").filter(symbol=NAME, model="gjr", level=0.975)
    risk = risk.with_columns(gain=pl.col("price").shift(-1) / pl.col("price") - 1).filter(status="ok")[:-1]
    long, short = scores.filter(symbol=NAME, model="gjr", level=0.975).rows(named=True)
    assert (long["observations"], long["breaches"]) == (risk.height, (-risk["gain"] > risk["var"]).sum())
    assert (short["side"], short["breaches"]) == ("short", (risk["gain"] > risk["var_short"]).sum())
    assert scores.height == 5 * 2 * 2 * 2
    assert re.findall(r'<section id="(\w+)"', html)[:4] == ["verdict", "returns", "volatility", "league"]
    assert f"Breach ({scores.filter(symbol=NAME, model='gjr', level=0.99)['breaches'][0]})" in html
    assert NAME not in html
    assert not re.search(r"\bsrc=|href=\"[^#]|url\(|@import", html)


def test_an_announced_split_changes_no_score(tmp_path):
    returns = gjr_series(400)[0]
    plain, _ = backtest(tmp_path / "plain", write_closes(tmp_path / "a.csv", {"A": returns}))
    returns[300] -= np.log(2)
    split = tmp_path / "split.csv"
    split.write_text(f"ts,type,symbol,ratio\n{weekdays(301).astype('M8[D]')[-1]},split,A,2\n")
    closes = write_closes(tmp_path / "b.csv", {"A": returns})
    adjusted, _ = backtest(tmp_path / "told", closes, str(split))
    assert adjusted["alpha_criterion"].to_list() == pytest.approx(
        plain["alpha_criterion"].to_list(), rel=1e-6
    )
    assert "look like splits" in backtest(tmp_path / "untold", closes)[1]


def test_a_failing_model_gets_a_red_verdict(tmp_path, capsys):
    returns = 0.002 * np.random.default_rng(0).standard_normal(700) * np.exp(np.arange(700) / 200)
    backtest(
        tmp_path / "out", write_closes(tmp_path / "c.csv", {"A": returns}), "--set", "risk.primary=historical"
    )
    assert "historical badly understated risk" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("days", "headline"), [(1, "No symbol's VaR could be tested"), (60, "No model was fitted")]
)
def test_too_little_data_is_said_and_is_no_pass(tmp_path, capsys, days, headline):
    scores, html = backtest(tmp_path / "out", write_closes(tmp_path / "c.csv", {"A": gjr_series(days)[0]}))
    assert headline in capsys.readouterr().out
    assert 'class="verdict unknown"' in html
    assert set(scores["model"]) <= {"warming"}


def test_an_output_folder_that_is_a_file_is_refused(tmp_path, capsys):
    closes = write_closes(tmp_path / "c.csv", {"A": gjr_series(5)[0]})
    assert run(["backtest", closes, "--out", closes]) == 2
    assert "cannot write" in capsys.readouterr().err
