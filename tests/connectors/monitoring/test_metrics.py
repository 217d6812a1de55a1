import time

from prometheus_client.parser import text_string_to_metric_families

from connectors.kafka.interface import Partition
from connectors.monitoring.health import Health
from connectors.monitoring.metrics import Metrics, TaskMetrics
from engine.base.clock import EARLIEST, SECOND
from engine.pipeline.asset.stage import StageStats
from engine.records.asset import ALERTS, PARAMS, REJECTED, RISK
from engine.records.topic import Records

SYMBOL = 'A"}\n<b>'


def busy(per_symbol=False):
    metrics, records = Metrics(Health(), per_symbol), Records()
    records.add(REJECTED, REJECTED.frame(ts=0, reason=["late", "late", "bad_json"], symbol=SYMBOL))
    records.add(ALERTS, ALERTS.frame(ts=0, kind=["var_breach", "stale"], symbol=SYMBOL))
    records.add(PARAMS, PARAMS.frame(ts=0, adopted=[True, False, True], symbol=SYMBOL))
    measures = {"primary": [True, True, False], "var": [0.01, 0.02, 0.03], "horizon": "1d", "level": 0.99}
    records.add(RISK, RISK.frame(ts=[0, 1, 1], symbol=SYMBOL, **measures))
    metrics.published(records)
    stats = StageStats(symbols=5, stale_symbols=2, late_fits=1, quotes_left_out={"crossed": 4})
    task = TaskMetrics(time.time_ns() - 60 * SECOND, {Partition("p.ticks", 0): 7}, stats)
    metrics.report({"0": task, "books": TaskMetrics(EARLIEST, {})})
    return metrics


def scraped(metrics):
    families = text_string_to_metric_families(metrics.exposition().decode())
    return {
        (sample.name.removeprefix("riskfeed_"), *sample.labels.values()): sample.value
        for family in families
        for sample in family.samples
    }


def test_records_and_stages_are_counted_with_no_label_per_symbol():
    samples = scraped(busy())
    expected = {
        ("rejects_total", "late"): 2,
        ("rejects_total", "too_deep"): 0,
        ("breaches_total",): 1,
        ("alerts_total", "stale"): 1,
        ("refits_total", "adopted"): 2,
        ("refits_total", "refused"): 1,
        ("late_fits_total", "0"): 1,
        ("stale_symbols", "0"): 2,
        ("quotes_left_out_total", "0", "crossed"): 4,
        ("consumer_lag_messages", "0", "p.ticks"): 7,
    }
    assert {key: samples[key] for key in expected} == expected
    assert 60 <= samples["watermark_lag_seconds", "0"] < 120
    assert ("watermark_lag_seconds", "books") not in samples
    assert not any(SYMBOL in key for key in samples)


def test_symbols_can_be_asked_for_and_go_with_their_partition():
    metrics = busy(per_symbol=True)
    assert scraped(metrics)["symbol_var", "1d", "0.99", SYMBOL] == 0.02
    metrics.report({})
    assert not any(SYMBOL in key or "p.ticks" in key for key in scraped(metrics))
