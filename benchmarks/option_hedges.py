"""Each option hedge's squared error as a share of Black-Scholes', on SPX and in a simulated Heston market.

The long form adds the pricing models, through the whole engine, and more paths of the simulated market.
"""

from collections.abc import Iterator

import numpy as np
import polars as pl

from benchmarks.harness import DATA, Result, main
from connectors.config.settings import load_settings
from connectors.files.inputs import read_history
from engine.backtest.options import OptionScorer, ranking
from engine.base.clock import DAY
from engine.base.jobs import InlineWorkers
from engine.market.events import TICKS, Events
from engine.market.history import Prices
from engine.pipeline.engine import Engine
from engine.records.topic import Records
from tests.engine.options.helpers import NOW, desk_with, run_chains, spx_quotes, spx_spots
from tests.engine.options.heston_market import LEVERAGED, hedging_gains, heston_path, heston_stream

MODELS = ("heston", "merton", "hull-white", "duan")
DAYS, PAST_DAYS, FIRST_SEED = 250, 1500, 100


def run(full: bool) -> list[Result]:
    return [*_real(full), *_simulated(full)]


def _real(full: bool) -> Iterator[Result]:
    quotes, spots = spx_quotes(DATA), spx_spots(DATA)
    ratios = _ratios(run_chains(desk_with(rate=0.024), quotes, spots))
    sets = ["calendar=XNYS", "options.rate=0.024"]
    for model in MODELS if full else ():
        history = read_history([DATA / "options/spx_2019_history.csv"], load_settings(None, sets))
        events = Events(_ticks("SPX", list(spots), list(spots.values())), quotes)
        ratios[model] = _ratios(_replayed(events, history, model, sets))[model]
    for hedge, ratio in ratios.items():
        yield Result(
            f"SPX after ten days: {hedge}", ratio, at_most=1.05 if hedge == "minimum-variance" else None
        )


def _simulated(full: bool) -> Iterator[Result]:
    shares = []
    for seed in range(FIRST_SEED, FIRST_SEED + (5 if full else 1)):
        quotes = heston_stream(LEVERAGED, DAYS, seed)
        gains = hedging_gains(run_chains(desk_with(), quotes.drop("true_delta")), quotes)
        shares.append(gains["minimum-variance"] / gains["true"])
        if seed == FIRST_SEED:
            gains |= {model: _simulated_gain(quotes, model) for model in MODELS if full}
            yield from (
                Result(f"Heston market: {hedge}", 1 - gain)
                for hedge, gain in gains.items()
                if hedge != "chosen"
            )
    yield Result(
        "Heston market: share of the true delta's gain",
        np.median(shares),
        at_least=0.8,
        spread=(min(shares), max(shares)),
    )


def _simulated_gain(quotes: pl.DataFrame, model: str) -> float:
    """Return the share of the Black-Scholes hedge's squared error that a pricing model's delta removes.

    The daily models are fitted to another path of the same market, which ends where this one starts.
    """
    past, spots = heston_path(LEVERAGED, PAST_DAYS, 0)[0], heston_path(LEVERAGED, DAYS, FIRST_SEED)[0]
    history = _ticks("X", NOW + DAY * np.arange(-PAST_DAYS, 0), past * spots[0] / past[-1])
    events = Events(_ticks("X", NOW + DAY * np.arange(DAYS), spots), quotes.drop("true_delta"))
    return hedging_gains(_replayed(events, history, model, ["calendar=24/7"]), quotes)["chosen"]


def _ticks(symbol: str, ts: object, price: object) -> pl.DataFrame:
    columns = {"ts": ts, "symbol": symbol, "price": price, "official": False, "bar_close": True}
    return pl.DataFrame(columns).cast(dict(TICKS))


def _replayed(events: Events, history: Prices, model: str, sets: list[str]) -> Records:
    models = [
        "bar=1d",
        'risk.models=["gjr", "sv-particle"]',
        "risk.primary=gjr",
        f"options.hedges.model={model}",
    ]
    engine, last = (
        Engine(load_settings(None, sets + models), InlineWorkers(), history),
        events.quotes["ts"][-1],
    )
    records = engine.process(events, last)
    records.extend(engine.finish(last))
    return records


def _ratios(records: Records) -> dict[str, float]:
    scorer = OptionScorer()
    scorer.add(records)
    return dict(ranking(scorer.finish(lambda _: ()).errors).select("hedge", "later_ratio").rows())


if __name__ == "__main__":
    main(run)
