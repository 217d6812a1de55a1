"""A seeded chaos run on Apache Kafka. The tests run a short one, and benchmarks/chaos.py a long one."""

import json
import random
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress

import polars as pl

from connectors.kafka.interface import Unavailable
from connectors.kafka.topics import partitions_of
from engine.base.clock import SECOND
from engine.market.events import Events
from tests.connectors.service.fleet import Fleet
from tests.connectors.service.helpers import DEADLINE_SECONDS, replayed, tick, wait_for


def script(kills):
    """Workers go from 1 to 3 to 2, with a third of the kills at each size."""
    first, second = kills // 3, (kills + 1) // 3
    return [
        *["kill"] * first,
        *("grow", "grow"),
        *["kill"] * second,
        *("freeze", "shrink", "restart_broker"),
        *["kill"] * (kills - first - second),
    ]


class Chaos:
    """Each fault comes a random moment after more input has been let in, and so amid work."""

    def __init__(self, desk, kafka, folder, seed):
        self._desk, self._kafka, self._folder, self._chance = desk, kafka, folder, random.Random(seed)
        self._pace_file = folder / "pace.json"

    def on_a_loaded_log(self, events, kills):
        """What was published, and what a replay gives."""
        desk, faults = self._desk, script(kills)
        desk.feed(events)
        topics = [desk.settings.kafka.topic(name) for name in ("ticks", "quotes")]
        ends = desk.broker.end_offsets([at for topic in topics for at in partitions_of(desk.broker, topic)])

        def let_in(step):
            self._follower([[*at, end * step // (len(faults) + 1)] for at, end in ends.items()])

        let_in(0)
        with closing(self._new_fleet("--until-caught-up")) as fleet:
            self._inflict(faults, let_in)
            survivors = fleet.running
            self._follower([])
            for process in survivors:
                process.join(5 * DEADLINE_SECONDS)
            fleet.check()
        return desk.published(), replayed(desk.settings, events, desk.history)

    def on_a_live_feed(self, events, kills):
        """What was published, and what `replay --from-kafka` gives."""
        desk, faults = self._desk, script(kills)
        slices, delayed = _slices(events, len(faults) + 1), []

        def let_in(step):
            # Some symbols and the positions lag, so that silence carries ticks and reference records.
            now, lags = slices[step - 1], pl.col("symbol").is_in(["ELM", "OAK"]) & (step % 3 == 1)
            desk.feed(Events.merge([*delayed, Events(now.ticks.filter(~lags), now.quotes)]))
            delayed[:] = [Events(now.ticks.filter(lags), reference=now.reference)]
            desk.send("ticks", [b"{", tick("AHEAD", 10**8)], step % desk.partitions)

        self._follower([])
        with closing(self._new_fleet()) as fleet:
            self._inflict(faults, let_in)
            let_in(len(slices))
            wait_for(lambda: fleet.check() or self._published_until(slices[-1].ticks["ts"][0]))
            for process in fleet.running:
                process.stop()
            fleet.check()
        return desk.published(), desk.audited()

    def on_an_uneven_feed(self, _, kills):
        """What a disordered, delayed and skewed feed in real time gives, and what its audit gives."""
        desk, done = self._desk, threading.Event()
        self._follower([])
        with closing(self._new_fleet()) as fleet, ThreadPoolExecutor(1) as thread:
            sending = thread.submit(self._send_unevenly, done)
            try:
                self._inflict(script(kills), lambda step: None)
            finally:
                done.set()
            ended = sending.result()
            wait_for(lambda: fleet.check() or self._published_until(ended))
            for process in fleet.running:
                process.stop()
            fleet.check()
        return desk.published(), desk.audited()

    def _send_unevenly(self, done):
        """Each symbol's stamps have their own error. What the broker does not take is sent again later."""
        errors = {"INDEX": 0, "ALDER": -0.3, "BIRCH": -1, "CEDAR": -900, "ELM": -600, "FIR": 8, "OAK": 0}
        desk, chance, unsent, producer = self._desk, random.Random(0), [], None
        prices = dict.fromkeys(errors, 100.0)
        position = {"ts": time.time_ns(), "type": "position", "book": "b", "quantity": 10}
        desk.send("reference", [json.dumps(position | {"symbol": name}).encode() for name in errors])
        while not done.wait(0.1) or unsent:
            for name, error in errors.items():
                prices[name] *= 1 + chance.gauss(0, 1e-4) - 0.05 * (chance.random() < 0.002)
                ts = time.time_ns() + round((error - chance.expovariate(10)) * SECOND)
                unsent.append(
                    (name.encode(), json.dumps({"ts": ts, "symbol": name, "price": prices[name]}).encode())
                )
            try:
                producer = producer or desk.broker.producer()
                producer.send(desk.settings.kafka.topic("ticks"), *zip(*unsent, strict=True))
                producer.flush()
                unsent.clear()
            except Unavailable:
                producer = producer and producer.close()
        producer.close()
        return time.time_ns()

    def _published_until(self, ts):
        with suppress(Unavailable):  # a dead worker's transaction is open
            checkpoints = self._desk.checkpoints().values()
            return len(checkpoints) > self._desk.partitions and all(
                checkpoint.published_until >= ts for checkpoint in checkpoints
            )
        return False

    def _new_fleet(self, *arguments):
        self._fleet = Fleet(self._desk, self._folder, *arguments, module=f"{__package__}.paced_run")
        self._start()
        return self._fleet

    def _start(self):
        return self._fleet.start(str(self._pace_file))

    def _follower(self, allowed):
        draft = self._pace_file.with_suffix(".new")
        draft.write_text(json.dumps(allowed))
        draft.replace(self._pace_file)

    def _inflict(self, faults, let_in):
        for step, fault in enumerate(faults, 1):
            self._fleet.check()
            victim = self._chance.choice(self._fleet.running)
            victim.wait_to_say("assigned")
            if self._chance.random() < 0.75:  # else it may still be recovering
                wait_for(lambda victim=victim: victim.get("/readyz")[0] == 200, "a worker to be ready")
            let_in(step)
            time.sleep(self._chance.expovariate(1 / 0.4))
            getattr(self, f"_{fault}")(victim)

    def _kill(self, victim):
        victim.kill()
        self._start()

    def _grow(self, _):
        self._start()

    def _shrink(self, victim):
        victim.stop()

    def _freeze(self, victim):
        """Until the others have its partitions."""
        others = [process for process in self._fleet.running if process is not victim]
        for process in others:
            process.wait_to_say("assigned")
        victim.popen.send_signal(signal.SIGSTOP)

        def taken_over():
            tasks = sum(process.get("/metrics")[1].count("\nriskfeed_symbols{") for process in others)
            return tasks == self._desk.partitions

        wait_for(taken_over, "a frozen worker's partitions to be taken over")
        victim.popen.send_signal(signal.SIGCONT)

    def _restart_broker(self, victim):
        self._kafka.stop(kill=True)
        try:
            wait_for(lambda: "unavailable" in victim.get("/readyz")[1], "/readyz to tell of the outage")
            assert victim.get("/healthz")[0] == 200
        finally:
            self._kafka.start()
        self._desk.reconnect()


def _slices(events, count):
    slices, times = [], events.ticks["ts"]
    for n in range(1, count + 1):
        now, events = events.split(times[len(times) * n // count - 1])
        slices.append(now)
    return slices
