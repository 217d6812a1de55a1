"""A sequencer with a log of ticks in front of it."""

import numpy as np
import polars as pl

from engine.base import serialization
from engine.base.clock import DAY, LATEST, MILLISECOND, MINUTE, SECOND
from engine.market.events import TICKS
from engine.market.ordering.decisions import PLACE_BITS, Input
from engine.market.ordering.input_queue import Arrivals
from engine.market.ordering.sequencer import Sequencer
from engine.market.ordering.verdicts import HELD, OrderingLimits

LIMITS = OrderingLimits(250 * MILLISECOND, 10 * SECOND, DAY, 5 * SECOND, 30 * MINUTE, 50_000, 60 * DAY)
T0 = 16_000 * DAY
NOW = 20_000 * DAY


def at(seconds):
    return T0 + round(seconds * SECOND)


class Log:
    """Gives a sequencer ticks by their seconds after T0. A tick's price is its offset."""

    def __init__(self, limits=LIMITS):
        self.sequencer = Sequencer(limits)
        self.refused, self.released, self.applied, self.stamps, self.alerts = {}, [], {}, {}, {}

    def arrivals(self, seconds, appended=NOW, symbols="A", bar_close=False, official=False):
        offsets = self.sequencer.offsets[Input.TICKS] + np.arange(len(seconds))
        columns = (
            np.broadcast_to(each, len(seconds)) for each in (symbols, offsets * 1.0, official, bar_close)
        )
        events = pl.DataFrame([[at(each) for each in seconds], *map(np.array, columns)], TICKS, orient="col")
        return Arrivals(events, offsets << PLACE_BITS, np.zeros(len(seconds), int) + appended)

    def give(self, seconds, *more, **named):
        return self.admit(self.arrivals(seconds, *more, **named))

    def live(self, ticks):
        """Each tick is its arrival, its symbol and its stamp."""
        arrived, symbols, stamps = zip(*ticks, strict=True)
        return self.give(stamps, np.array([at(each) for each in arrived]), symbols)

    def admit(self, arrivals):
        end = int(arrivals.positions[-1] >> PLACE_BITS) + 1
        self._note([self.sequencer.admit(Input.TICKS, arrivals, end)])
        return self

    def _note(self, found):
        for findings in filter(None, found):
            offsets = (findings.arrivals.positions >> PLACE_BITS).tolist()
            assert not self.refused.keys() & set(offsets)
            for offset, verdict, _, alert in zip(offsets, *findings.judgement, strict=True):
                self.refused |= {offset: verdict} if verdict > HELD else {}
                self.alerts |= {offset: alert} if alert else {}

    def settle(self, reached=0, final=False):
        self._note(self.sequencer.settle(Input.TICKS, reached, final))
        return self

    def release(self, until=None, limit=10**6):
        until = self.sequencer.bound(Input.TICKS) if until is None else until
        while (before := self.sequencer.clock) < until:
            for offset, ts, stamp in (
                self.sequencer.release(until, limit).ticks["offset", "ts", "stamp"].rows()
            ):
                assert before < ts <= self.sequencer.clock
                self.released.append(offset)
                self.applied[offset], self.stamps[offset] = ts, stamp
        return self

    def end(self):
        return self.settle(final=True).release(LATEST)

    @property
    def outcome(self):
        return self.released, self.applied, self.stamps, self.refused, self.alerts


def reborn(sequencer, limits=LIMITS):
    successor = Sequencer(limits)
    successor.restore(serialization.unpack(serialization.pack(sequencer.snapshot())))
    successor.recall([])
    successor.decisions = sequencer.decisions
    return successor
