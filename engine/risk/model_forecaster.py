"""A model of the catalogue as a forecaster."""

import numpy as np

from engine.base.arrays import Floats, Ints
from engine.base.state import Removal, State
from engine.base.threads import in_parts
from engine.models.base import Filters, Model
from engine.risk.fitted_filters import FittedFilters
from engine.risk.forecaster import Forecaster
from engine.risk.mixtures import mixture_curves, tail_table
from engine.risk.paths import errors_of, simulated_curves
from engine.risk.quantile_curves import MEASURE_COUNT, PROBABILITIES, SCORES, Levels
from engine.risk.refits import FilteredWindow
from engine.risk.residuals import MIN_RESIDUALS
from engine.risk.variance_guards import apply_guards
from engine.risk.window import CloseBatch, Window

# The shape of a long horizon's distribution moves far more slowly than its scale. It is simulated at each
# fit, and again when the volatility has moved by this factor; the scale follows every close.
RESIMULATE_AT = 1.75
SYMBOLS_A_THREAD = 256


class ModelForecaster(Forecaster):
    """The forecaster of one model of the catalogue, with each symbol's parameters and filter state."""

    def __init__(self, model: Model, window: Window, horizons: tuple[int, ...], behind_books: bool) -> None:
        super().__init__(window, horizons)
        self.model = model
        self.keys = self.column("keys", 0, dtype=np.uint64)
        self.simulated_at = self.column("simulated_at", np.nan)  # the volatility behind the curves
        self.fitted = FittedFilters(model, len(horizons) - 1)
        self.keeps_residuals = behind_books or not self.fitted.is_mixture

    @property
    def filters(self) -> Filters:
        return self.fitted.filters

    def grow(self, count: int) -> None:
        super().grow(count)
        self.fitted.grow(count)
        if self.keeps_residuals:
            self.residuals.grow(count)

    def remove(self, removal: Removal) -> None:
        super().remove(removal)
        self.fitted.remove(removal)
        if self.keeps_residuals:
            self.residuals.remove(removal)

    def install(self, row: int, filtered_window: FilteredWindow) -> None:
        """Adopt parameters, with the window as filtered by them."""
        fitted = self.fitted
        fitted.reserve(np.array([row]), 1)
        place = fitted.starts[row]
        fitted.params[place], fitted.state[place] = filtered_window.params, filtered_window.state
        fitted.keys[place] = self.keys[row]
        self.ready[row] = True
        self.simulated_at[row] = np.nan
        if self.keeps_residuals:
            self.residuals.load(row, filtered_window.sigmas)
        if fitted.is_mixture:
            fitted.tables[place] = tail_table(self.model, filtered_window.params)

    def step(self, closes: CloseBatch) -> None:
        if self.keeps_residuals:
            self.residuals.push(closes, self.sigmas[closes.rows, 0])
        places, returns, steps = self.fitted.starts[closes.rows], closes.returns, closes.steps
        in_parts(
            lambda part: self.model.step(self.filters, places[part], returns[part], steps[part]),
            len(places),
            SYMBOLS_A_THREAD,
        )

    def forecast(self, rows: Ints, guard_values: Floats) -> None:
        variances = self.daily_variances(rows, guard_values, int(self.horizons[-1]))
        self.sigmas[rows] = np.sqrt(variances.cumsum(axis=1)[:, self.horizons - 1])
        if len(self.horizons) > 1:
            moved = np.abs(np.log(self.sigmas[rows, 0] / self.simulated_at[rows]))
            due = rows[~(moved < np.log(RESIMULATE_AT))].tolist()
            in_parts(lambda part: self._simulate(due[part]), len(due), 1)

    def daily_variances(self, rows: Ints, guard_values: Floats, days: int) -> Floats:
        places = self.fitted.starts[rows]
        variances = np.array(self.model.expected_variance(self.filters, places, days), np.float64, order="C")
        apply_guards(variances, guard_values, self.model.conditional)
        return variances

    def long_curves(self, rows: Ints) -> Floats:
        return self.fitted.entries("curves", rows, np.zeros_like(rows))  # NaN for a blend's unfitted member

    def next_day(self, rows: Ints, levels: Levels) -> Floats:
        places = self.fitted.starts[rows]
        if self.fitted.is_mixture and (mixture := self.model.mixture(self.filters, places)):
            own_variances = self.model.expected_variance(self.filters, places, 1)[:, 0]
            own_sigmas, tables = np.sqrt(own_variances, dtype=np.float64), self.fitted.tables[places]
            return levels.of_curves(mixture_curves(mixture, own_sigmas, tables), self.sigmas[rows, 0])
        if (enough := self.residuals.counts[rows] >= MIN_RESIDUALS).all():
            return super().next_day(rows, levels)
        # Parameters from outside can come before there is a history to take residuals from.
        measures, early = np.empty((len(rows), levels.count, MEASURE_COUNT)), rows[~enough]
        measures[enough] = super().next_day(rows[enough], levels)
        curves = np.array([self._error_curve(row) for row in early])
        measures[~enough] = levels.of_curves(curves, self.sigmas[early, 0])
        return measures

    def snapshot(self) -> State:
        names = list(self.model.parameter_names)
        return super().snapshot() | {"parameter_names": names, "fitted": self.fitted.snapshot()}

    def restore(self, state: State) -> None:
        """Load a snapshot, but keep the present `keys`, since the seed may have changed."""
        if not self.keeps_residuals:
            state = state | {"residuals": self.residuals.snapshot()}
        super().restore(state | {"keys": None})
        self.fitted.restore(state["fitted"] | {"keys": self.keys[self.ready]})

    def _simulate(self, rows: list[int]) -> None:
        for row in rows:
            if self.fitted.draws_its_scale or self.residuals.counts[row] < MIN_RESIDUALS:
                errors = errors_of(self._error_curve(row))
            else:
                errors = self.residuals.sample(row).astype(np.float64)
            place, horizons = int(self.fitted.starts[row]), self.horizons[1:]
            self.fitted.curves[place] = simulated_curves(self.model, self.filters, place, errors, horizons)
            self.simulated_at[row] = self.sigmas[row, 0]

    def _error_curve(self, row: int) -> Floats:
        if self.model.dist == "normal":
            return SCORES
        params = self.fitted.params[self.fitted.starts[row]]
        return self.model.errors.quantile(PROBABILITIES, *self.model.shape(params))
