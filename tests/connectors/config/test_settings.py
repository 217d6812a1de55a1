import pytest
from hypothesis import given
from hypothesis import strategies as st

from connectors.config.setting_values import LARGEST_FILE
from connectors.config.settings import load_settings
from engine.base.errors import InputError


def load(*sets, config=None, **environment):
    return load_settings(config, sets, environment)


def refusal(*sets, **others):
    with pytest.raises(InputError) as caught:
        load(*sets, **others)
    return str(caught.value)


@pytest.fixture
def toml(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "desk.toml").write_bytes(text.encode(encoding))
        return tmp_path / "desk.toml"

    return write


def test_flags_override_variables_which_override_the_file(toml):
    config = toml("seed = 1\n[refit]\nwindow = 300\nevery = 3\ndelay = '3h'")
    settings = load("refit.every=5", config=config, RISKFEED_REFIT__EVERY="4", RISKFEED_REFIT__WINDOW="400")
    assert (settings.seed, settings.refit.window, settings.refit.every) == (1, 400, 5)
    assert settings.refit.delay == "3h"


@pytest.mark.parametrize("name", ["BRK.B", "eurUsd", "EURUSD=X", "^GSPC", "7203.T", "BTC/USD"])
def test_a_symbol_keeps_its_name_from_every_source(toml, name):
    for settings in (
        load(f"symbols.{name}.multiplier=5"),
        load(f'symbols."{name}".multiplier=5'),
        load(**{f"RISKFEED_SYMBOLS__{name}__MULTIPLIER": "5"}),
        load(config=toml(f'[symbols."{name}"]\nmultiplier = 5')),
    ):
        assert {name: symbol.multiplier for name, symbol in settings.symbols.items()} == {name: 5}


def test_an_unquoted_dotted_symbol_in_a_file(toml):
    assert list(load(config=toml("[symbols.BRK.B]\nmultiplier = 2")).symbols) == ["BRK.B"]


def test_values_are_toml_or_else_bare_text():
    settings = load("risk.levels=[0.95]", "bar=5m", "calendar=24/7", "hedge.benchmark=7203")
    assert (settings.risk.levels, settings.bar, settings.calendar) == ((0.95,), "5m", "24/7")
    assert settings.hedge.benchmark == "7203"
    assert load("risk.horizons=1d,10d").risk.horizons == load("risk.horizons=[1d, 10d]").risk.horizons
    assert load("risk.levels=0.9").risk.levels == (0.9,)


@pytest.mark.parametrize(
    ("flag", "words"),
    [
        ("risk.levles=[0.9]", "did you mean risk.levels?"),
        ("rsk.levels=[0.9]", "did you mean risk.levels?"),
        ("lateness=1s", "did you mean stream.lateness?"),
        ("symbols.BRK.B.calender=XNYS", "did you mean symbols.BRK.B.calendar?"),
        ("refit.window=ten", "--set: refit.window: should be a valid integer"),
        ("risk=1", "is a section"),
        ("bar", "write key=value"),
        ("input.timezone=Mars", "unknown time zone"),
    ],
)
def test_a_mistake_is_named(flag, words):
    assert words in refusal(flag)


def test_only_variables_that_must_be_ours_are_refused(caplog):
    assert "RISKFEED_RISK__LEVLES" in refusal(RISKFEED_RISK__LEVLES="[0.9]")
    assert load(RISKFEED_SERVICE_HOST="x", RISKFEED_KAFKA_PREFIX="y").kafka.prefix == "riskfeed"
    assert "did you mean RISKFEED_KAFKA__PREFIX?" in caplog.text
    assert "SERVICE_HOST" not in caplog.text


def test_a_secret_is_never_repeated(toml):
    messages = [
        refusal("kafka.pasword=hunter2"),
        refusal("kafka.password=hunter2"),
        refusal("kafka.password:hunter2"),
        refusal('kafka.password=["hunter2"]'),
        refusal(RISKFEED_KAFKA__PASWORD="hunter2"),
        refusal(config=toml("[kafka]\npassword = hunter2")),
        repr(load("http.token=hunter2")),
    ]
    assert not any("hunter2" in message for message in messages)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
def test_a_file_saved_on_windows(toml, encoding):
    config = toml('# Zürich\r\n[Input]\r\nSymbol = "Nestlé"\r\nbar-stamp = "start"\r\n', encoding)
    settings = load(config=config)
    assert (settings.input.symbol, settings.input.bar_stamp) == ("Nestlé", "start")


@pytest.mark.parametrize(
    ("line", "words"),
    [("bar = “1m”", "straight quotes"), ("bar = 1m", "needs quotes"), ("options.rate = 0,05", "a point")],
)
def test_broken_toml_names_the_line_and_the_likely_cause(toml, line, words):
    message = refusal(config=toml(f"seed = 1\n{line}\n"))
    assert "desk.toml" in message and "line 2" in message and words in message


def test_limits_of_size_and_nesting(toml, tmp_path):
    assert "nested" in refusal(config=toml("seed = " + "[" * 5000 + "]" * 5000))
    assert "nested" in refusal(config=toml("a." * 100 + "b = 1"))
    assert "at most" in refusal(config=toml("#" * (LARGEST_FILE + 1)))
    assert "No such file" in refusal(config=tmp_path / "absent.toml")


@given(
    st.lists(st.sampled_from(["risk", "levels", "symbols", "seed", ".", "=", '"', "[", "]", "{", "}", "1"]))
)
def test_any_flag_is_taken_or_cleanly_refused(pieces):
    try:
        settings = load("".join(pieces))
    except InputError as error:
        assert "\n" not in str(error)
    else:
        assert settings.bar == "1m"
