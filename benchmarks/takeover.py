"""How soon a killed instance's successor publishes, with 1,000 symbols ticking once a second.

The successor is a new process that takes every partition and the book stage. The long form has the
default models with full windows; the short one has one model and a year's history.
"""

import threading
import time
from contextlib import closing

import polars as pl

from benchmarks.fleet import TIMEOUT_SECONDS, desk_on, own_kafka, wait_past
from benchmarks.harness import CORES, Result, main, on_cores
from connectors.service.state import snapshots
from engine.base.clock import SECOND
from engine.market.events import Events
from engine.simulator.desk import opening_book
from engine.simulator.market import Scenario, SimulatedMarket
from tests.connectors.service.fleet import Fleet
from tests.connectors.service.helpers import Desk

SYMBOLS, SQUEEZE = 1_000, 13
SETS = ("calendar=XNYS", "hedge.benchmark=INDEX", "bar=5s")


def ticks_of(market: SimulatedMarket) -> Events:
    """Return half an hour of a tick a second, made by squeezing a day of slower ticks."""
    opens, ticks = market.next_open, next(market.days()).ticks
    return Events(ticks.with_columns(ts=opens + 1 + (pl.col("ts") - opens) // SQUEEZE))


def feed_live(desk: Desk, events: Events, stop: threading.Event) -> None:
    while not stop.wait(1.0):
        now, events = events.split(events.ticks["ts"][0] // SECOND * SECOND + SECOND)
        desk.feed(now)


def measure(full: bool) -> list[Result]:
    days, models = (3_000, ()) if full else (260, ('risk.models=["gjr"]',))
    market = SimulatedMarket(
        Scenario(symbols=SYMBOLS, history_days=days, tick_every=SQUEEZE * SECOND, chains=0, strays=0)
    )
    opens, book, stop = market.next_open, opening_book(market), threading.Event()
    opening, rest = Events.merge([book, ticks_of(market)]).split(opens + 6 * SECOND)
    with (
        own_kafka() as kafka,
        desk_on(kafka, *SETS, *models, history=market.history) as (desk, folder),
        closing(Fleet(desk, folder)) as fleet,
    ):
        tasks = range(desk.partitions + 1)
        desk.feed(opening)
        fleet.start("--until-caught-up").join(TIMEOUT_SECONDS)  # fits the models
        instance = fleet.start()
        instance.wait_to_say("assigned")
        feeder = threading.Thread(target=feed_live, args=(desk, rest.split(opens + 10 * SECOND)[1], stop))
        feeder.start()
        try:
            checkpoints = wait_past(desk, fleet, dict.fromkeys(tasks, opens + (60 if full else 15) * SECOND))
            instance.kill()
            fleet.start().wait_to_say("assigned")
            assigned = time.monotonic()
            # A whole bar more, since the dead instance may have committed once after these checkpoints.
            wait_past(
                desk,
                fleet,
                {task: checkpoint.published_until + 5 * SECOND for task, checkpoint in checkpoints.items()},
            )
            seconds = time.monotonic() - assigned
        finally:
            stop.set()
            feeder.join()
    megabytes = (
        sum(checkpoint.snapshots[0].chunks for checkpoint in checkpoints.values())
        * snapshots.CHUNK_BYTES
        / 1e6
    )
    note = f"{SYMBOLS} symbols, {days} days of history, at most {megabytes:.0f} MB of snapshots"
    return [Result("seconds from assignment to a new bar on every task", seconds, at_most=10, note=note)]


def run(full: bool) -> list[Result]:
    return on_cores(CORES, measure, full)


if __name__ == "__main__":
    main(run)
