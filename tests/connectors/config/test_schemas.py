import json
import tomllib
from pathlib import Path

import pytest
from jsonschema import Draft202012Validator

from connectors.cli.main import run
from connectors.codec.events import event_texts
from connectors.codec.records import record_messages
from connectors.config.schemas import all_schemas
from connectors.config.settings import load_settings
from engine.base.clock import MINUTE
from engine.base.jobs import InlineWorkers
from engine.market.events import Events
from engine.pipeline.engine import Engine
from engine.records.catalogue import TOPICS
from engine.simulator.desk import opening_book
from engine.simulator.market import Scenario, SimulatedMarket

EXAMPLES = sorted((Path(__file__).parents[3] / "config").glob("*.toml"))
SCHEMAS = all_schemas()


def errors(name, document):
    return [error.message for error in Draft202012Validator(SCHEMAS[name]).iter_errors(document)]


def test_the_command_writes_a_valid_schema_for_every_topic(tmp_path, capsys):
    assert run(["schema", "--out", str(tmp_path)]) == 0
    for name in (*TOPICS, "ticks", "quotes", "reference", "settings"):
        Draft202012Validator.check_schema(json.loads((tmp_path / f"{name}.schema.json").read_text()))
    capsys.readouterr()
    assert run(["schema", "risk"]) == 0 and json.loads(capsys.readouterr().out) == SCHEMAS["risk"]
    assert run(["schema", "rsk"]) == 2


def test_real_messages_in_and_out_follow_their_schemas():
    market = SimulatedMarket(Scenario(symbols=3, history_days=300))
    book = opening_book(market)
    events = Events.merge([book, next(market.days())]).split(book.last_ts() + 20 * MINUTE)[0]
    settings = load_settings(None, ["calendar=XNYS", "hedge.benchmark=INDEX", "risk.models=gjr"], {})
    records = Engine(settings, InlineWorkers(), market.history).process(events, events.last_ts())
    messages = {topic.name: record_messages(topic, frame)["value"] for topic, frame in records}
    messages |= {kind: event_texts(kind, getattr(events, kind)) for kind in ("ticks", "quotes", "reference")}
    assert messages.keys() >= {"risk", "vrp", "hedges", "surface", "books", "params"}
    for name, texts in messages.items():
        assert [errors(name, json.loads(text)) for text in (texts[0], texts[-1])] == [[], []], name
    wrong = json.loads(messages["risk"][0]) | {"measures": [{"var": "high"}]}
    assert errors("risk", wrong) and errors("ticks", {"ts": 1, "symbol": "A", "bid": 1})


@pytest.mark.parametrize("path", EXAMPLES, ids=lambda path: path.stem)
def test_the_examples_load_and_follow_the_schema(path):
    assert load_settings(path, (), {}).kafka.prefix == path.stem
    assert errors("settings", tomllib.loads(path.read_text())) == []
