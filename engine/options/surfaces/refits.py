"""One underlying's calibration of one model: begun each trading day, and in force a fixed time later."""

import json
from concurrent.futures import Future
from dataclasses import asdict
from typing import Any

import numpy as np

from engine.base.clock import MINUTE
from engine.base.jobs import Workers
from engine.base.state import State
from engine.options.columns import Columns
from engine.options.pricing.black import DAYS_A_YEAR
from engine.options.pricing.heston import Heston
from engine.options.pricing.implied import implied_std_dev
from engine.options.pricing.merton import Merton
from engine.options.settings import CalibratedModel
from engine.options.surfaces.calibration import MODELS, Calibration, CalibrationJob
from engine.options.surfaces.surface import Surface

DELAY = 5 * MINUTE
_ANCHOR_YEARS = 30 / DAYS_A_YEAR
_ANCHOR_STEPS = 4


class Refit:
    """The daily calibration of one model to one underlying: the model in force, and the job under way."""

    def __init__(self, name: CalibratedModel, workers: Workers) -> None:
        self.name, self._workers = name, workers
        self.model: Heston | Merton | None = None
        self._day: int | None = None  # of the last one begun
        self._due = 0
        self._pending: tuple[CalibrationJob, Future[Calibration]] | None = None
        self.recalled: dict[int, Calibration] = {}  # by the time at which each was published

    def ready(self, ts: int) -> bool:
        """Whether `decide` could run at `ts` without waiting for the job."""
        return self._pending is None or ts < self._due or ts in self.recalled or self._pending[1].done()

    def decide(self, ts: int) -> Columns | None:
        """Adopt or reject a calibration that has fallen due, and return its `params` record.

        This waits for the job if need be. It returns None if no calibration is due.
        """
        if self._pending is None or ts < self._due:
            return None
        result = self.recalled.pop(ts, None) or self._pending[1].result()
        self._pending, self.model = None, result.model or self.model
        return {
            "model": [self.name],
            "adopted": [result.model is not None],
            "reason": [result.reason],
            "n": [result.quotes],
            "params": [json.dumps(asdict(result.model) if result.model else {})],
        }

    def begin(self, surface: Surface, ts: int, day: int) -> None:
        """Submit the trading day's calibration, unless it has begun or an earlier one is still pending."""
        if self._pending is None and day != self._day:
            self._day, self._due = day, ts + DELAY
            self._submit(CalibrationJob.of(self.name, surface.chain))

    def recall(self, ts: int, record: dict[str, Any]) -> None:
        """Remember a `params` record that was published at `ts`, so that `decide` repeats it."""
        model = MODELS[self.name](**json.loads(record["params"])) if record["adopted"] else None
        self.recalled[ts] = Calibration(model, record["reason"], record["n"])

    def anchored(self, surface: Surface) -> Heston | Merton | None:
        """Return the model, with today's volatility moved so that it prices the 30-day option at the money.

        The other parameters last a day, but volatility does not. It is None until a calibration is adopted.
        """
        if (model := self.model) is None:
            return None
        one, quoted = np.ones(1), surface.chain.terms.years[surface.chain.quoted]
        years = float(np.clip(_ANCHOR_YEARS, quoted[0], quoted[-1]))
        target = surface.vol_and_slope(years * one, 0 * one)[0][0] ** 2 * years

        def variance(vol: float) -> float:
            return implied_std_dev(model.with_vol(vol).values(one, years, one > 0)[0], 1.0, 1.0, True)[0] ** 2

        vol = model.vol
        for _ in range(_ANCHOR_STEPS):  # Newton's method in variance, in which it is nearly linear
            level = variance(vol)
            step = 0.0201 * (target - level) / (variance(1.01 * vol) - level)
            vol *= float(np.sqrt(np.clip(np.nan_to_num(1.0 + step, nan=1.0), 0.25, 25.0)))
        return model.with_vol(vol)

    def _submit(self, job: CalibrationJob) -> None:
        self._pending = job, self._workers.submit([job])[0]

    def snapshot(self) -> State:
        return {
            "params": self.model and asdict(self.model),
            "day": self._day,
            "due": self._due,
            "targets": self._pending and self._pending[0].targets,
        }

    def restore(self, state: State) -> None:
        self.model = state["params"] and MODELS[self.name](**state["params"])
        self._day, self._due = state["day"], state["due"]
        if state["targets"] is not None:
            self._submit(CalibrationJob(self.name, state["targets"]))
