"""What the daily clock asks of a model that it runs for every symbol."""

from abc import ABC, abstractmethod

import numpy as np

from engine.base.arrays import Floats, Ints
from engine.base.state import ColumnStore, State
from engine.risk.quantile_curves import MEASURE_COUNT, Levels
from engine.risk.residuals import Residuals
from engine.risk.window import CloseBatch, Window


class Forecaster(ColumnStore, ABC):
    """The base class of a single model and of the blend: forecasts for every symbol, one to a row.

    Its methods work only on rows that are `ready`.
    """

    def __init__(self, window: Window, horizons: tuple[int, ...]) -> None:
        super().__init__()
        self.window = window
        self.horizons = np.array(horizons)
        self.residuals = Residuals(window)
        self.ready = self.column("ready", False, dtype=np.bool_)  # has had its first fit
        self.sigmas = self.column("sigmas", np.nan, (len(horizons),))  # of the log return, by horizon

    @abstractmethod
    def step(self, closes: CloseBatch) -> None:
        """Take in a close. `forecast` must follow."""

    @abstractmethod
    def forecast(self, rows: Ints, guard_values: Floats) -> None:
        """Bring `sigmas` and the curves up to date."""

    @abstractmethod
    def daily_variances(self, rows: Ints, guard_values: Floats, days: int) -> Floats:
        """Return the variance of each of the coming days, with shape [row, day]."""

    @abstractmethod
    def long_curves(self, rows: Ints) -> Floats:
        """Return the quantile curves of the horizons beyond a day, with shape [row, horizon, knot]."""

    def next_day(self, rows: Ints, levels: Levels) -> Floats:
        """Return the one-day measures, with shape [row, level, measure]."""
        return self.residuals.measures(rows, levels, self.sigmas[rows, 0])

    def measures(self, rows: Ints, levels: Levels) -> Floats:
        """Return VaR, ES and the other measures, with shape [row, horizon, level, measure]."""
        measures = np.empty((len(rows), len(self.horizons), levels.count, MEASURE_COUNT))
        measures[:, 0] = self.next_day(rows, levels)
        if len(self.horizons) > 1:
            curves = self.long_curves(rows)
            for horizon in range(1, len(self.horizons)):
                measures[:, horizon] = levels.of_curves(curves[:, horizon - 1], self.sigmas[rows, horizon])
        return measures

    def snapshot(self) -> State:
        return super().snapshot() | {"residuals": self.residuals.snapshot()}

    def restore(self, state: State) -> None:
        super().restore(state | {"sigmas": None})
        self.residuals.restore(state["residuals"])
