"""A service that an earlier release ran until the middle of a trading day is carried on by this one."""

import json
from logging import INFO

import polars as pl
import pytest

from connectors.cli.main import run
from engine.records.asset import ALERTS, PARAMS, RISK
from engine.records.books import BOOKS
from tests.connectors.migrations.sample import ENDED, KILLED, PHASES, SAMPLES, STOPPED

pytestmark = pytest.mark.parametrize("sample", SAMPLES, ids=repr)


MEASURE = ["id", "model", "horizon", "level"]  # a message with measures is several rows


def assert_carried_on(ours, released):
    """No record is lost or doubled, and the figures are the release's, within what processors differ by."""
    for topic, theirs in released:
        key = MEASURE if topic.measures else ["id"]
        assert not theirs.select(key).is_duplicated().any()
        assert sorted(ours[topic].select(key).rows()) == sorted(theirs.select(key).rows()), topic.name
    for topic, names in ((RISK, ("price", "var", "es")), (BOOKS, ("value", "pnl", "var"))):
        both = ours[topic].join(released[topic], on=MEASURE, suffix="_released")
        assert both["status"].equals(both["status_released"], check_names=False)
        for (model,), rows in both.group_by("model"):
            tolerance = 0.1 if model == "sv-particle" else 0.002
            for name in names:
                expected = pytest.approx(rows[f"{name}_released"].to_list(), rel=tolerance)
                assert rows[name].to_list() == expected, (topic.name, model, name)


@pytest.mark.parametrize("broker", ["in_memory", "on_kafka"])
@pytest.mark.parametrize("left", [STOPPED, KILLED])
def test_the_service_goes_on_with_no_record_lost_or_doubled(sample, left, broker, request, caplog):
    desk = request.getfixturevalue(broker)(*sample.sets, history=sample.history, usual=())
    past = PHASES[: PHASES.index(left) + 1]
    sample.load(desk, *past)
    sample.feed(desk, *PHASES[len(past) :])
    instance = desk.catch_up()
    assert instance.metric("recoveries_total") == 3 and instance.metric("bad_snapshots_total") == 0
    assert not [text for name, level, text in caplog.record_tuples if "connectors" in name and level > INFO]
    assert_carried_on(desk.published(), sample.published())


def test_the_sample_has_fits_and_alerts_on_both_sides_of_the_kill(sample):
    for phase in (KILLED, ENDED):
        assert sample.published(phase)[ALERTS].height and sample.published(phase)[PARAMS].height


def test_an_audit_follows_the_journal_of_the_release(sample, in_memory):
    desk = in_memory(*sample.sets, history=sample.history, usual=())
    sample.load(desk, *PHASES)
    assert_carried_on(desk.audited(), sample.published())


def test_a_replay_goes_on_from_the_state_file(sample, tmp_path):
    ticks = sample.messages(KILLED, ENDED, topic="ticks")["value"]
    (tmp_path / "ticks.ndjson").write_bytes(b"\n".join(ticks))
    state, config = (str(sample.folder / name) for name in ("state.bin", "settings.toml"))
    flags = ["--from-state", state, "--config", config, "--out", str(tmp_path), "--set", "workers=0"]
    assert run(["replay", str(tmp_path / "ticks.ndjson"), *flags]) == 0
    ours = pl.read_parquet(tmp_path / "risk.parquet").filter(model="gjr", symbol="INDEX", horizon="1d")
    both = ours.join(sample.published()[RISK], on=MEASURE, suffix="_released")
    assert both.height == ours.height >= 20
    assert both["var"].to_list() == pytest.approx(both["var_released"].to_list(), rel=0.02)


def test_a_replay_adopts_the_parameter_file(sample, tmp_path):
    files = [str(sample.folder / name) for name in ("history.parquet", "parameters.ndjson")]
    sets = ["--set", "calendar=XNYS", "--set", "risk.models=gjr", "--set", "workers=0"]
    assert run(["replay", *files, "--out", str(tmp_path), *sets]) == 0
    params = pl.read_parquet(tmp_path / "params.parquet").filter(pl.col("ts") == pl.col("ts").max())
    adopted = {
        symbol: json.loads(text) for symbol, text in params.filter("adopted")["symbol", "params"].rows()
    }
    offered = [json.loads(line) for line in (sample.folder / "parameters.ndjson").read_text().splitlines()]
    assert adopted == {record["symbol"]: record["fit"]["params"] for record in offered}
