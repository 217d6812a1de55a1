import shlex

import pytest

from connectors.cli.main import run

SECRET = "Zq9xK2mw"
SASL = "--set kafka.security_protocol=SASL_PLAINTEXT --set kafka.username=me"


@pytest.fixture
def said(tmp_path, monkeypatch, capsys):
    """Runs a command with SECRET for each %, checks that it is not printed, and gives what was."""
    monkeypatch.chdir(tmp_path)

    def go(line, status=2):
        assert run(shlex.split(line.replace("%", SECRET))) == status
        printed = "".join(capsys.readouterr())
        assert SECRET.lower() not in printed.lower()
        return printed

    return go


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("check --set kafka.password %", "--set kafka.password: write key=value"),
        ("replay --out o --set kafka.password = %", "--set kafka.password: write key=value"),
        ("init --set kafka.password= %", "kafka.password has no value"),
        ("check --set=http.token=two %", "in quotes"),
        ("check --set kafka.prefix=a %", "unexpected extra argument"),
        ("replay --out o --set http.token=two %", "after --set http.token"),
        ("replay --out o --set http.token=two " + "%" * 40, "after --set http.token"),
        ("replay --out o --set notify.url=a https://example.org/%", "after --set notify.url"),
        ("schema --set http.token=two % --set log.level=debug", "after --set http.token"),
        ("schema --set %", "write key=value"),
        ("schema --set %==", "there is no setting"),
        ("schema --set kafka.password.%", "--set kafka.password: write"),
        ("schema --set kafka.password.%=1", "kafka.password takes a value"),
        ("schema --set kafka.password:%==", "did you mean kafka.password?"),
        ("schema --set 'kafka.password %=='", "did you mean kafka.password?"),
        ("schema --set notify.url:https://example.org/%?a=b", "did you mean notify.url?"),
        ("schema --set kafka.sasl.jaas.config=%", "there is no setting kafka.sasl"),
        ("schema --set kafka.timeout=%", "kafka.timeout: (not shown) is not a duration"),
        ("schema --set kafka.prefix=me:%", "prefix is no name"),
        ("schema --set kafka.topics.risk=me:%", "topics.risk is no name"),
        ("schema --set kafka.bootstrap_servers=me:%@127.0.0.1:9092", "HOST:PORT"),
        ("schema --set http.host=me:%@localhost", "http.host"),
        ("schema --set http.port=%", "http.port"),
        ("schema --set 'calendar=XNYS kafka.password=%'", "unknown calendar"),
        ("schema --config https://me:%@example.org/c.toml", "example.org/c.toml"),
        (f"check {SASL} --set kafka.password_file=%", "RISKFEED_KAFKA__PASSWORD"),
        ("check --set http.token_file=% --set log.level=debug", "http.token_file: cannot read"),
        ("check --set http.token_file=/%/a", "http.token_file: cannot read"),
        ("check --set notify.url_file=https://example.org/%", "notify.url_file: cannot read"),
    ],
)
def test_a_secret_in_the_wrong_place_is_not_printed_and_the_error_still_helps(said, line, words):
    assert words in said(line)


@pytest.mark.parametrize(
    "line",
    ["password = %", 'password = "%', "password: %", "password = {% = 1}", '"%" = 1', 'password = "\\%"'],
)
def test_nor_from_a_settings_file(said, tmp_path, line):
    (tmp_path / "c.toml").write_text(f"[kafka]\n{line.replace('%', SECRET)}\n")
    assert "c.toml" in said("schema --config c.toml")


@pytest.mark.parametrize("name", ["HTTP__TOKEN_FILE", "HTTP__TOKN", "HTTP", "KAFKA__TIMEOUT"])
def test_nor_from_a_variable(said, monkeypatch, name):
    monkeypatch.setenv(f"RISKFEED_{name}", SECRET)
    assert name.split("__")[0].lower() in said("check")


def test_a_mistyped_path_is_shown_and_init_keeps_only_paths(said, tmp_path):
    assert f"{tmp_path}/tokn" in said(f"check --set http.token_file={tmp_path}/tokn")
    printed = said(f"init - --set http.token_file={tmp_path}/later --set notify.url_file=%", status=0)
    assert f'token_file = "{tmp_path}/later"' in printed and "notify.url_file names no file" in printed
