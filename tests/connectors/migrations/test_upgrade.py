"""The upgrade step itself, tried with an imaginary next version."""

import json

import numpy as np
import pytest

from connectors.cli.main import run
from connectors.migrations.migration import Migration
from connectors.migrations.upgrade import MIGRATIONS, Stored, upgrade
from engine.base import serialization
from engine.base.errors import InputError
from engine.base.state import ColumnStore
from tests.connectors.migrations.sample import KILLED, SAMPLES, STOPPED

OLDEST = SAMPLES[0]
NEXT = serialization.VERSION + 1


def test_every_version_but_the_first_has_a_migration():
    assert sorted(MIGRATIONS) == list(range(2, serialization.VERSION + 1))


def test_migrations_run_in_order_from_the_stored_version(monkeypatch):
    monkeypatch.setattr(serialization, "VERSION", 4)
    for version in (2, 3, 4):
        monkeypatch.setitem(MIGRATIONS, version, Migration(summary=lambda s, n=version: s["seen"].append(n)))
    assert upgrade(Stored.SUMMARY, {"seen": []}) == {"version": 4, "seen": [2, 3, 4]}
    assert upgrade(Stored.SUMMARY, {"version": 3, "seen": []}) == {"version": 4, "seen": [4]}
    assert upgrade(Stored.SUMMARY, {"version": 4, "seen": []}) == {"version": 4, "seen": []}


def test_the_service_and_the_commands_upgrade_all_that_they_read(in_memory, monkeypatch):
    seen = []
    shapes = {
        "asset_stage": "assets",
        "book_stage": "desk",
        "asset_task": "sequencer",
        "book_task": "homes",
        "checkpoint": "offsets",
        "journal_entry": "sequence",
        "summary": "marks",
    }
    changes = {part: lambda state, part=part: seen.append((part, shapes[part] in state)) for part in shapes}
    desk = in_memory(*OLDEST.sets, history=OLDEST.history, usual=())
    OLDEST.load(desk, STOPPED, KILLED)
    monkeypatch.setattr(serialization, "VERSION", NEXT)
    monkeypatch.setitem(MIGRATIONS, NEXT, Migration(**changes))
    desk.catch_up()
    assert set(seen) == {(part, True) for part in Migration._fields}
    seen.clear()
    desk.catch_up()  # from what the next version wrote
    assert not {"asset_stage", "book_stage", "summary"} & {part for part, _ in seen}
    assert what_if(OLDEST.folder / "state.bin") == 0
    assert {("asset_stage", True), ("book_stage", True)} <= set(seen)


def what_if(state):
    config = ["--config", str(OLDEST.folder / "settings.toml")]
    return run(["what-if", "--from-state", str(state), "--book", "desk", "--trade", "INDEX=1", *config])


def newer(topic, value):
    if topic == "marks":
        return json.dumps(json.loads(value) | {"version": NEXT}).encode()
    if topic == "summaries":
        return bytes([NEXT]) + value[1:]
    return serialization.pack(serialization.unpack(value) | {"version": NEXT})


@pytest.mark.parametrize("topic", ["marks", "state", "journal", "summaries"])
def test_the_service_refuses_a_newer_version_and_publishes_nothing(in_memory, topic):
    desk = in_memory(*OLDEST.sets, history=OLDEST.history, usual=())
    OLDEST.load(desk, STOPPED, KILLED)
    log = desk.broker.logs[desk.partition(topic)]
    log.messages = [each._replace(value=each.value and newer(topic, each.value)) for each in log.messages]
    before = desk.published()
    with pytest.raises(InputError, match=rf"{topic}\[0\].* has version {NEXT}, .*upgrade riskfeed"):
        desk.catch_up()
    assert all(frame.height == before[each].height for each, frame in desk.published())


def test_a_newer_state_file_is_refused_whatever_its_shape(tmp_path, monkeypatch, capsys):
    (tmp_path / "inside.bin").write_bytes(serialization.pack({"version": NEXT}))
    with monkeypatch.context() as patched:
        patched.setattr(serialization, "VERSION", NEXT)
        (tmp_path / "header.bin").write_bytes(serialization.pack({}))
    for name in ("inside.bin", "header.bin"):
        assert what_if(tmp_path / name) == 2
        error = capsys.readouterr().err
        assert name in error and f"has version {NEXT}" in error and "upgrade riskfeed" in error


class Prices(ColumnStore):
    def __init__(self):
        super().__init__()
        self.price = self.column("price", -1.0)


def test_a_column_that_a_snapshot_lacks_is_an_error_unless_a_migration_gives_it():
    with pytest.raises(KeyError, match="price"):
        Prices().restore({"count": 2, "old_name": np.ones(2)})
    prices = Prices()
    prices.restore({"count": 2, "price": None})
    assert prices.price[:2].tolist() == [-1, -1]
