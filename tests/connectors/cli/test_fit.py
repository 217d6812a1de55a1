import json
from xml.etree import ElementTree

import numpy as np
import polars as pl
import pytest

from connectors.cli.main import run
from engine.estimation.fit import fit
from engine.models.catalogue import model_named
from tests.engine.models.garch.helpers import stock_like

RETURNS = stock_like()[:900]
DAYS = np.busday_offset("2018-01-01", np.arange(len(RETURNS) + 1))
CLOSES = 100 * np.exp(np.append(0, RETURNS.cumsum()))
ONLY_GJR = ["--set", "risk.models=['gjr']"]


@pytest.fixture
def closes(tmp_path):
    late = [None] * 300 + CLOSES[:-300].tolist()
    pl.DataFrame({"date": DAYS, "A": CLOSES, "<b>B": late, "FLAT": 5.0}).write_csv(tmp_path / "closes.csv")
    return str(tmp_path / "closes.csv")


def objects(capsys):
    return [json.loads(line) for line in capsys.readouterr().out.splitlines()]


def test_the_benchmark_through_the_command(data, capsys):
    file = str(data / "returns" / "dmbp.csv")
    assert run(["fit", file, "--model", "garch", "--mean", "constant", "--returns", "--json"]) == 0
    (found,) = objects(capsys)
    assert [found[name] for name in ("model", "method", "dist", "n", "converged")] == [
        "garch",
        "ml",
        "normal",
        1974,
        True,
    ]
    assert (round(found["loglik"], 3), round(found["params"]["alpha"], 4)) == (-1106.608, 0.1531)
    assert (round(found["std_errors"]["beta"], 5), round(found["robust_std_errors"]["beta"], 5)) == (
        0.03355,
        0.07246,
    )


@pytest.mark.parametrize("inline_seconds", [3.0, 0.0], ids=["inline", "in processes"])
def test_each_symbol_is_fitted_on_its_own_log_returns(closes, capsys, monkeypatch, inline_seconds):
    monkeypatch.setattr("connectors.app.fit.each.OFFLINE_INLINE_SECONDS", inline_seconds)
    assert run(["fit", closes, "--model", "gjr", "--dist", "t", "--json"]) == 0
    found = {each["symbol"]: each for each in objects(capsys)}
    for symbol, returns in (("A", RETURNS), ("<b>B", RETURNS[:-300])):
        assert found[symbol]["params"] == pytest.approx(
            fit(model_named("gjr", "t"), returns).params, rel=1e-5
        )
    assert (found["FLAT"]["converged"], found["FLAT"]["reason"]) == (False, "the series is constant")


def test_the_tables_give_estimates_checks_and_what_cannot_be_trusted(closes, capsys):
    assert run(["fit", closes, "--model", "garch", "--column", "A"]) == 0
    text = capsys.readouterr().out
    assert f"{fit(model_named('garch'), RETURNS).params['beta']:.4f}"[:-1] in text
    assert all(
        word in text for word in ("robust error", "BIC", "persistence", "Ljung-Box", "ARCH-LM", "Jarque-Bera")
    )
    assert run(["fit", closes, "--model", "garch"]) == 0
    lines = capsys.readouterr().out.splitlines()
    assert [("NOT TO BE TRUSTED" in line) == line.startswith("FLAT") for line in lines] == [True] * 4


def test_plots_are_well_formed_and_keep_a_symbol_as_text(closes, tmp_path):
    for name in ("plot.svg", "plot.html"):
        assert run(["fit", closes, "--model", "sv-kalman", "--plot", str(tmp_path / name)]) == 0
        assert "<b>B" not in (tmp_path / name).read_text()
    titles = [each.text for each in ElementTree.parse(tmp_path / "plot.svg").iterfind(".//{*}title")]
    assert (
        sum("volatility by" in title for title in titles)
        == sum("quantiles" in title for title in titles)
        == 2
    )
    assert "in hindsight" in (tmp_path / "plot.html").read_text()


def test_a_replay_adopts_a_parameter_file_from_the_time_of_its_last_return(closes, tmp_path, capsys):
    file = str(tmp_path / "parameters.ndjson")
    assert run(["fit", closes, "--model", "gjr", "--column", "A", "--json", "--out", file]) == 0
    (offered,) = objects(capsys)
    assert run(["replay", closes, file, "--out", str(tmp_path / "out"), *ONLY_GJR]) == 0
    decided = pl.read_parquet(tmp_path / "out" / "params.parquet").filter(pl.col("symbol") == "A")
    (last,) = [row for row in decided.to_dicts() if json.loads(row["params"]) == offered["params"]][-1:]
    assert (last["adopted"], last["day"]) == (True, DAYS[-1].item())


def test_a_fit_to_hourly_bars_is_not_handed_to_the_daily_models(tmp_path, capsys):
    hours = np.datetime64("2024-01-01T01:00", "ms") + np.arange(len(CLOSES)) * np.timedelta64(1, "h")
    pl.DataFrame({"ts": hours, "close": CLOSES}).write_csv(file := tmp_path / "bars.csv")
    assert run(["fit", str(file), "--model", "gjr", "--out", str(tmp_path / "p.ndjson")]) == 2
    assert "--set bar=1d" in capsys.readouterr().err


def test_the_service_adopts_sound_published_parameters_and_refuses_those_in_percent(
    closes, tmp_path, kafka_sets, capsys
):
    pl.DataFrame({"date": DAYS[1:], "A": 100 * RETURNS}).write_csv(percent := tmp_path / "percent.csv")
    (ticks := tmp_path / "ticks.csv").write_text(f"ts,symbol,price\n2021-06-16T15:00:00Z,A,{CLOSES[-1]}\n")
    assert (
        run(
            ["fit", closes, "--model", "gjr", "--mean", "constant", "--column", "A", "--publish", *kafka_sets]
        )
        == 0
    )
    assert run(["fit", str(percent), "--model", "gjr", "--returns", "--publish", *kafka_sets]) == 0
    assert run(["feed", str(ticks), *kafka_sets]) == 0
    service = ["--history", closes, "--until-caught-up", "--set", "http.port=0", *ONLY_GJR, *kafka_sets]
    assert run(["run", *service]) == 0
    capsys.readouterr()
    assert run(["tail", "params", "--from-start", "--until-caught-up", "--json", *kafka_sets]) == 0
    decisions = objects(capsys)
    assert [each["adopted"] for each in decisions if "mu" in each["params"]] == [True]
    assert [each["adopted"] for each in decisions if each["params"]["omega"] > 1e-3] == [False]


@pytest.mark.parametrize(
    ("arguments", "hint"),
    [
        (["--model", "gjrr"], "did you mean 'gjr'"),
        (["--model", "gjr", "--method", "mcmc"], "choose from ml"),
        (["--model", "auto", "--method", "qml"], "its method is ml"),
        (["--model", "sv-switching", "--method", "gmm"], "gmm"),
        (["--model", "gjr", "--column", "Z"], 'no series "Z"'),
        (["--model", "gjr", "--returns"], "looks like prices"),
        (["--model", "gjr", "--plot", "plot.png"], ".html or .svg"),
        (["--model", "gjr", "--out", "absent/p.ndjson"], "folder does not exist"),
        (["--model", "gjr", "--column", "FLAT", "--publish"], "no fit can be trusted"),
    ],
)
def test_a_mistake_is_one_line_and_status_2(closes, capsys, arguments, hint):
    assert run(["fit", closes, *arguments]) == 2
    assert hint in capsys.readouterr().err.splitlines()[-1]
