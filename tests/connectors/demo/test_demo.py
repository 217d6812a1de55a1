from contextlib import closing

import polars as pl
import pytest

from connectors.app.demo import on_unused_topics
from connectors.cli.main import run
from connectors.config.settings import load_settings
from connectors.kafka.memory import MemoryBroker
from connectors.kafka.topics import ensure_topics
from engine.base.errors import InputError


def test_the_demo_crashes_alerts_and_takes_its_book_over_the_limit(tmp_path, capsys):
    assert run(["demo", "--out", str(tmp_path)]) == 0
    shown = capsys.readouterr().out
    assert "ALERT var_breach INDEX is down" in shown and "desk/options" in shown
    assert [line.split()[0] for line in shown.splitlines() if "over limit" in line] == ["desk"]
    topics = {path.stem: pl.read_parquet(path) for path in tmp_path.glob("*.parquet")}
    assert all(topics[name].height for name in ("vrp", "surface", "hedges", "contributions", "params"))
    assert topics["risk"]["id"].n_unique() >= 12 * 389 and set(topics["risk"]["status"]) == {"ok"}
    assert set(topics["rejected"]["reason"]) == {"stray_print"}
    assert set(topics["vrp"].filter(tenor_days=30)["method"]) == {"cboe"}
    crash = pl.datetime(2025, 3, 12, 17, 4, time_zone="UTC")
    assert topics["alerts"].filter(pl.col("ts") < crash).is_empty()
    assert topics["alerts"].filter(kind="limit", book="desk", state="raised").height == 1
    index = topics["risk"].filter("primary", symbol="INDEX", level=0.99).sort("ts")
    assert index["var"][-1] > 1.3 * index["var"][0]


def test_the_demo_never_writes_among_other_ticks():
    broker = MemoryBroker()

    def use(prefix):
        ensure_topics(broker, load_settings(sets=[f"kafka.prefix={prefix}"]).kafka)
        with closing(broker.producer()) as producer:
            producer.send(f"{prefix}.ticks", [b"A"], [b"{}"])
            producer.flush()

    use("riskfeed-demo")
    assert on_unused_topics(load_settings(), broker).kafka.prefix == "riskfeed-demo-2"
    use("desk")
    with pytest.raises(InputError, match=r"desk\.ticks already has ticks"):
        on_unused_topics(load_settings(sets=["kafka.prefix=desk"]), broker)
