"""A model of the catalogue as a forecaster."""

import numpy as np

from engine.base.arrays import Floats, Ints
from engine.base.state import Removal, State
from engine.base.threads import in_parts
from engine.models.base import Filters, Model
from engine.risk.forecaster import Forecaster
from engine.risk.mixtures import SYMMETRIC, TABLE_SIZE, mixture_curves, tail_table
from engine.risk.paths import errors_of, simulated_curves
from engine.risk.quantile_curves import KNOT_COUNT, MEASURE_COUNT, PROBABILITIES, SCORES, Levels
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
        self.params = self.column("params", np.nan, (len(model.parameter_names),))
        self.state = self.column("state", 0, (model.state_size,), model.state_dtype)
        self.keys = self.column("keys", 0, dtype=np.uint64)
        self.curves = self.column("curves", np.nan, (len(horizons) - 1, KNOT_COUNT))
        self.simulated_at = self.column("simulated_at", np.nan)  # the volatility behind `curves`
        no_rows = np.empty(0, np.int64)
        self._draws_its_scale = model.mixture(self.filters, no_rows) is not None
        self.is_mixture = self._draws_its_scale and model.dist in SYMMETRIC
        self.tables = self.column("tables", np.nan, (TABLE_SIZE if self.is_mixture else 0,))
        self.keeps_residuals = behind_books or not self.is_mixture

    @property
    def filters(self) -> Filters:
        return Filters(self.params, self.state, self.keys)

    def grow(self, count: int) -> None:
        super().grow(count)
        if self.keeps_residuals:
            self.residuals.grow(count)

    def remove(self, removal: Removal) -> None:
        super().remove(removal)
        if self.keeps_residuals:
            self.residuals.remove(removal)

    def install(self, row: int, filtered_window: FilteredWindow) -> None:
        """Adopt parameters, with the window as filtered by them."""
        self.params[row], self.state[row] = filtered_window.params, filtered_window.state
        self.ready[row] = True
        self.simulated_at[row] = np.nan
        if self.keeps_residuals:
            self.residuals.load(row, filtered_window.sigmas)
        if self.is_mixture:
            self.tables[row] = tail_table(self.model, filtered_window.params)

    def step(self, closes: CloseBatch) -> None:
        if self.keeps_residuals:
            self.residuals.push(closes, self.sigmas[closes.rows, 0])
        if (ready := self.ready[closes.rows]).any():
            rows, returns, steps = closes.rows[ready], closes.returns[ready], closes.steps[ready]
            in_parts(
                lambda part: self.model.step(self.filters, rows[part], returns[part], steps[part]),
                len(rows),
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
        variances = np.array(self.model.expected_variance(self.filters, rows, days), np.float64, order="C")
        apply_guards(variances, guard_values, self.model.conditional)
        return variances

    def long_curves(self, rows: Ints) -> Floats:
        return self.curves[rows]

    def next_day(self, rows: Ints, levels: Levels) -> Floats:
        if self.is_mixture and (mixture := self.model.mixture(self.filters, rows)):
            own_sigmas = np.sqrt(self.model.expected_variance(self.filters, rows, 1)[:, 0], dtype=np.float64)
            return levels.of_curves(
                mixture_curves(mixture, own_sigmas, self.tables[rows]), self.sigmas[rows, 0]
            )
        if (enough := self.residuals.counts[rows] >= MIN_RESIDUALS).all():
            return super().next_day(rows, levels)
        # Parameters from outside can come before there is a history to take residuals from.
        measures, early = np.empty((len(rows), levels.count, MEASURE_COUNT)), rows[~enough]
        measures[enough] = super().next_day(rows[enough], levels)
        curves = np.array([self._error_curve(row) for row in early])
        measures[~enough] = levels.of_curves(curves, self.sigmas[early, 0])
        return measures

    def snapshot(self) -> State:
        return super().snapshot() | {"parameter_names": list(self.model.parameter_names)}

    def restore(self, state: State) -> None:
        if not self.keeps_residuals:
            state = state | {"residuals": self.residuals.snapshot()}
        super().restore(state)

    def _simulate(self, rows: list[int]) -> None:
        for row in rows:
            if self._draws_its_scale or self.residuals.counts[row] < MIN_RESIDUALS:
                errors = errors_of(self._error_curve(row))
            else:
                errors = self.residuals.sample(row).astype(np.float64)
            self.curves[row] = simulated_curves(self.model, self.filters, row, errors, self.horizons[1:])
            self.simulated_at[row] = self.sigmas[row, 0]

    def _error_curve(self, row: int) -> Floats:
        if self.model.dist == "normal":
            return SCORES
        return self.model.errors.quantile(PROBABILITIES, *self.model.shape(self.params[row]))
