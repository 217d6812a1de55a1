"""Brokers and refit workers that fail on cue."""

import random
import threading
from concurrent.futures import Future


class Killed(BaseException):
    """Stands for SIGKILL: nothing in the service handles it."""


class Meddling:
    """A broker that calls `before(name)` ahead of each call to it or to its producers, and `after` behind."""

    def __init__(self, inner, before=lambda name: None, after=lambda name: None):
        self._inner, self._before, self._after = inner, before, after

    def __getattr__(self, name):
        def call(*arguments, **options):
            self._before(name)
            result = getattr(self._inner, name)(*arguments, **options)
            self._after(name)
            return _Producer(result, self._before, self._after) if name == "producer" else result

        return call


class _Producer(Meddling):
    def close(self):
        """A dead process aborts nothing: its transaction stays open."""


def dying(broker, writes):
    """It dies just before its writes' `writes`th call."""
    left = [writes]

    def before(name):
        left[0] -= name in ("send", "flush", "commit")
        if left[0] < 0:
            raise Killed

    return Meddling(broker, before)


def crash_until_done(desk, seed, *sets):
    chance, crashes = random.Random(seed), 0
    while True:
        try:
            desk.catch_up(*sets, broker=dying(desk.broker, chance.randrange(10, 50 + 10 * crashes)))
            return crashes
        except Killed:
            crashes += 1


class Gate:
    """Stops the thread that comes to it, until it is opened."""

    def __init__(self):
        self.reached, self.opened = threading.Event(), threading.Event()

    def wait(self):
        self.reached.set()
        assert self.opened.wait(300)


class SlowWorkers:
    """Jobs run at once until `hold` is set, and from then on only when `finish` is called."""

    def __init__(self):
        self.hold, self.waiting = False, []

    def submit(self, jobs):
        pairs = [(job, Future()) for job in jobs]
        self.waiting += pairs
        if not self.hold:
            self.finish()
        return [future for _, future in pairs]

    def finish(self):
        self.hold = False
        while self.waiting:
            job, future = self.waiting.pop()
            if future.set_running_or_notify_cancel():
                future.set_result(job.run())
