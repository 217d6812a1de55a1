from dataclasses import replace

from connectors.app.backtest import Backtester
from connectors.report.verdict import _cautions
from engine.pipeline.settings import EngineSettings
from engine.records.asset import ALERTS
from engine.records.topic import Records


def test_faults_of_the_feed_are_a_caution_of_their_own(tmp_path):
    records, kinds = Records(), ["feed", "feed", "feed", "suspect_split"]
    records.add(ALERTS, ALERTS.frame(ts=[1, 2, 3, 4], day=0, kind=kinds, symbol=["A", None, None, "B"]))
    backtest = Backtester(EngineSettings(), tmp_path).finish(lambda _: [], lambda *_: None)
    splits, faults = _cautions(replace(backtest, records=records))
    assert splits.endswith(": B on 1970-01-01.")
    assert "A on 1970-01-01" in faults and faults.count("several symbols on 1970-01-01") == 1
