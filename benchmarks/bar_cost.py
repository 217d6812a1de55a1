"""What one symbol's bar costs in each stage, with the default models and a hedge ratio, for sizing."""

import statistics
import time
from collections import defaultdict

from benchmarks.feeds import random_walks
from benchmarks.harness import Result, main
from connectors.codec.records import encode_records
from connectors.service.tasks.summaries import summary_messages
from engine.base import serialization
from engine.base.clock import MINUTE
from engine.base.jobs import InlineWorkers
from engine.market.events import Events
from engine.pipeline.engine import Engine
from engine.pipeline.settings import EngineSettings
from engine.records.asset import RISK
from engine.records.hedges import HEDGES
from engine.records.summary import Summary
from engine.simulator.market import Scenario, SimulatedMarket

BARS = 30


def run(full: bool) -> list[Result]:
    symbols = 5_000 if full else 1_000
    market = SimulatedMarket(Scenario(symbols=symbols, history_days=300))
    settings = EngineSettings(calendar="XNYS", hedge={"benchmark": "INDEX"})
    engine, costs = Engine(settings, InlineWorkers(), market.history), defaultdict(list)
    events = Events(random_walks(market, symbols * BARS, BARS * MINUTE))
    for end in range(market.next_open + MINUTE, market.next_open + BARS * MINUTE, MINUTE):
        now, events = events.split(end)
        began = time.process_time()
        step = engine.assets[0].process(now, end)
        risk = encode_records(RISK, step.records[RISK]).values
        summary_messages(0, step.summary)
        costs["µs in the asset stage, encoding included"].append(1e6 * (time.process_time() - began))
        costs["bytes on `risk`"].append(sum(map(len, risk)))
        sent, began = serialization.pack(step.summary.to_state()), time.process_time()
        records = engine.book.process(Summary.from_state(serialization.unpack(sent)))
        encode_records(HEDGES, records[HEDGES])
        costs["µs in the book stage, encoding included"].append(1e6 * (time.process_time() - began))
    results = []
    for name, each in costs.items():
        settled = [cost / symbols for cost in each[2:]]  # the first bars make the fits and load the kernels
        spread = min(settled), max(settled)
        results.append(Result(f"a symbol's bar, {name}", statistics.median(settled), spread=spread))
    return results


if __name__ == "__main__":
    main(run)
