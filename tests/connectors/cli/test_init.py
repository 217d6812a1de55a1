import re
from pathlib import Path

import pytest

from connectors.cli.main import run
from connectors.config.settings import Settings, load_settings

EXAMPLES = sorted((Path(__file__).parents[3] / "config").glob("*.toml"))


def test_the_defaults_that_it_shows_are_the_real_ones(tmp_path):
    path = tmp_path / "riskfeed.toml"
    assert run(["init", str(path)]) == 0
    assert load_settings(path, (), {}).model_dump() == Settings().model_dump()
    without_examples = re.sub(r"(?m)^# \[.*\n(#.*\n)*", "", path.read_text())
    uncommented, count = re.subn(r"(?m)^# (\w+ = .+)", r"\1", without_examples)
    path.write_text(uncommented)
    assert count > 40 and load_settings(path, (), {}).model_dump() == Settings().model_dump()


@pytest.mark.parametrize("example", EXAMPLES, ids=lambda path: path.stem)
def test_given_settings_are_filled_in_but_no_secret(tmp_path, example):
    path, sets = tmp_path / "desk.toml", ["options.dividends.BRK.B.2024-06-03=0.5"]
    assert (
        run(["init", str(path), "--config", str(example), "--set", *sets, "--set", "http.token=hunter2"]) == 0
    )
    assert load_settings(path, (), {}).model_dump() == load_settings(example, sets, {}).model_dump()
    assert "hunter2" not in path.read_text() and '"BRK.B"' in path.read_text()


def test_an_existing_file_is_kept(tmp_path):
    (path := tmp_path / "riskfeed.toml").write_text("seed = 7")
    assert run(["init", str(path)]) == 2 and path.read_text() == "seed = 7"
