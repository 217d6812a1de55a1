"""What the GARCH family shares. A member gives its parameters and its one-day recursion, `update`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from engine.base.arrays import Floats, Ints
from engine.models.base import Filtered, Filters, Model
from engine.models.distributions import SLACK, Parameter
from engine.models.garch.strata import STRATA, shuffle, typical_errors
from engine.models.garch.sweep import (
    ANCHOR,
    INITIAL_VARIANCE,
    MU,
    OWN,
    RETURNS,
    VARIANCE,
    VARIANCES,
    Sweep,
    Update,
    sweep_of,
)

Values = Mapping[str, float]
CONVERTED = np.nan  # the unit of a parameter that the model's own `rescaled` converts
MISSING = np.full(1, np.nan)
STATE_AT_ONCE = 2**17  # numbers, over all the paths that are simulated together


@dataclass(frozen=True)
class ParameterConstraint:
    """A linear restriction: the weighted sum of some parameters is at most `most`."""

    text: str
    weights: Values
    most: float = 0.0


class GarchFamily(Model):
    """A model whose next variance is a function of past returns.

    Its columns are `mu`, `initial_variance`, its own `parameters` in order, and the errors' shape.
    A parameter whose bounds meet is a constant. The days before the first return count as missing
    returns of the initial variance; where that is 0, the series' own mean square is taken.
    """

    update: ClassVar[Update]
    parameters: Sequence[Parameter]
    limits: Sequence[ParameterConstraint] = ()
    state_size = OWN
    lags = 1
    linear = True  # whether predicting over missing days gives the expected variance exactly
    shape_moves_variance = False
    mixes = False  # whether a return's density is a mixture, which its variance alone does not give
    fits_mean = True
    sampled: tuple[str, ...] = ()  # constants that are read off the sample
    parent = ""  # a simpler model whose fit `starts` builds on

    def __init__(self, dist: str = "normal") -> None:
        self.dist = dist
        columns = (*self.parameters, *self.errors.parameters)
        self.estimated = tuple(column for column in columns if column.lower < column.upper)
        self.parameter_names = ("mu", "initial_variance", *(column.name for column in columns))
        constants = {column.name: column.start for column in columns if column.lower == column.upper}
        self.defaults = {"mu": 0.0, "initial_variance": 0.0} | constants

    def starts(self, parent: Values) -> list[dict[str, float]]:
        """Return the points where searches begin, as changes to the parameters' own starts.

        `parent` has the estimates of the parent model, if there is one. The search that ends highest wins.
        """
        return [dict(parent)]

    def read_sample(self, params: Floats, returns: Floats) -> None:
        """Fill the `sampled` columns of `params`, which has shape [lane, column], during a fit."""

    def prepare(self, params: Floats, state: Floats, length: int) -> None:
        """Fill the model's own columns of a new state, for a series of `length` returns.

        `params` and `state` have shape [lane, column].
        """

    def regime_scales(self, state: Floats, uniforms: Floats) -> Floats | float:
        """Draw a regime for each lane, and return its volatility as a multiple of the whole mixture's.

        Only a model that `mixes` has regimes.
        """
        return 1.0

    def on_average(self, params: Floats) -> Floats:
        """Adjust `params` so that a missing day is an average one, for a `linear` model's forecasts.

        The caller passes a copy, which may be changed in place.
        """
        return params

    def typical_errors(self, params: Floats) -> Floats:
        return typical_errors(self.dist, tuple(map(float, self.shape(params))))

    def named(self, params: Floats) -> dict[str, float]:
        """Return a row of parameters as values by name."""
        return dict(zip(self.parameter_names, params.tolist(), strict=True))

    def rescaled(self, values: Values, scale: float) -> dict[str, float]:
        """Return the parameters of the same model for returns multiplied by `scale`."""
        units = {"mu": 1, "initial_variance": 2} | {own.name: own.unit for own in self.parameters}
        return {name: value * scale ** units.get(name, 0) for name, value in values.items()}

    def check_params(self, params: Floats) -> str:
        if complaint := super().check_params(params):
            return complaint
        if params[INITIAL_VARIANCE] < 0:
            return "initial_variance is negative"
        values = self.named(params)
        for column in (*self.parameters, *self.errors.parameters):
            if column.name not in self.sampled and not column.admits(values[column.name]):
                return f"{column.name} = {values[column.name]:.6g} is out of range"
        for limit in self.limits:
            total = sum(weight * values[name] for name, weight in limit.weights.items())
            if total > limit.most + SLACK * sum(abs(values[name]) for name in limit.weights) + 1e-14:
                return f"the parameters break {limit.text}"
        return ""

    @property
    def sweep(self) -> Sweep:
        """The compiled loop that runs this model's `update`."""
        own = len(self.parameters) + self.shape_moves_variance * len(self.errors.parameters)
        return sweep_of(type(self).update, own, self.state_size)

    def eve(self, params: Floats, length: int) -> Floats:
        """Return the state on the day before the first of `length` returns, for each row of `params`."""
        state = np.zeros((len(params), self.state_size))
        state[:, :OWN] = params[:, INITIAL_VARIANCE, None]
        self.prepare(params, state, length)
        for _ in range(self.lags - 1):
            self.sweep(params, state, in_every_lane(MISSING, len(params)), state[:, :1], VARIANCES)
            state[:, VARIANCE] = state[:, ANCHOR]
        return state

    def trace(self, params: Floats, returns: Floats, recorded: int = VARIANCES) -> tuple[Floats, Floats]:
        """Filter `returns` with each row of `params`, and return the record and the last states.

        The record has shape [lane, return + 1]: a value before the first return, and one after each.
        `recorded` chooses the value, which by default is the next return's variance.
        """
        state, record = self.eve(params, len(returns)), np.empty((len(params), len(returns) + 1))
        self.sweep(
            params, state, in_every_lane(np.concatenate((MISSING, returns)), len(params)), record, recorded
        )
        return record, state

    def log_densities(self, params: Floats, returns: Floats, variance: Floats | None = None) -> Floats:
        """Return each return's log density given those before it, with shape [lane, return].

        A missing return has 0.
        """
        variance = (self.trace(params, returns)[0] if variance is None else variance)[:, :-1]
        errors = (returns - params[:, MU, None]) / np.sqrt(variance)
        densities = self.errors.log_density(errors, *self.shape(params[:, None])) - 0.5 * np.log(variance)
        return np.where(np.isnan(returns), 0.0, densities)

    def filter(self, params: Floats, returns: Floats, key: np.uint64, first_step: int = 0) -> Filtered:
        lane, returns = np.array(params, np.float64, ndmin=2), np.asarray(returns, np.float64)
        if not lane[0, INITIAL_VARIANCE] > 0:
            shocks = returns[np.isfinite(returns)] - lane[0, MU]
            lane[0, INITIAL_VARIANCE] = np.mean(np.square(shocks)) if shocks.any() else 1e-4
        variance, state = self.trace(lane, returns)
        return Filtered(
            state[0], variance[0], lambda: float(self.log_densities(lane, returns, variance).sum())
        )

    def step(self, filters: Filters, rows: Ints, returns: Floats, steps: Ints) -> None:
        state = filters.state[rows]
        self.sweep(filters.params[rows], state, returns[:, None], state[:, :1], VARIANCES)
        filters.state[rows] = state

    def expected_variance(self, filters: Filters, rows: Ints, days: int) -> Floats:
        expected = np.empty((len(rows), days))
        expected[:, :1] = filters.state[rows, VARIANCE, None]
        if days > 1 and self.linear:
            missing = np.full((len(rows), days - 1), np.nan)
            self.sweep(
                self.on_average(filters.params[rows]),
                filters.state[rows],
                missing,
                expected[:, 1:],
                VARIANCES,
            )
        elif days > 1:
            for place, row in enumerate(rows):
                expected[place, 1:] = self._mean_over_paths(filters.params[row], filters.state[row], days - 1)
        return expected

    def _mean_over_paths(self, params: Floats, state: Floats, days: int) -> Floats:
        errors, paths, means = self.typical_errors(params), np.tile(state, (STRATA, 1)), np.empty(days)
        for day in range(days):
            uniforms = (shuffle(2 * day + 1) + 0.5) / STRATA
            self._draw_day(params, paths, errors[shuffle(2 * day)], uniforms)
            means[day] = paths[:, VARIANCE].mean()
        return means

    def simulate(self, filters: Filters, row: int, shocks: Floats, key: np.uint64) -> Floats:
        params, errors, returns = filters.params[row], np.asarray(shocks, np.float64), np.empty(shocks.shape)
        at_once = STATE_AT_ONCE // self.state_size
        for first in range(0, shocks.shape[1], at_once):
            block, drawn = errors[:, first : first + at_once], returns[:, first : first + at_once]
            paths = np.tile(filters.state[row], (block.shape[1], 1))
            if not self.mixes:
                self.sweep(in_every_lane(params, len(paths)), paths, block.T, drawn.T, RETURNS)
                continue
            regimes = np.random.Generator(np.random.Philox([int(key), first]))
            for day in range(len(block)):
                drawn[day] = self._draw_day(params, paths, block[day], regimes.random(len(paths)))
        return returns

    def _draw_day(self, params: Floats, paths: Floats, errors: Floats, uniforms: Floats) -> Floats:
        scaled, drawn = errors * self.regime_scales(paths, uniforms), np.empty((len(paths), 1))
        self.sweep(in_every_lane(params, len(paths)), paths, scaled[:, None], drawn, RETURNS)
        return drawn[:, 0]


def in_every_lane(values: Floats, lanes: int) -> Floats:
    """Return a view of `values` with shape [lane, value].

    `np.broadcast_to` does the same, but takes as long as filtering two years of returns.
    """
    return np.ndarray((lanes, len(values)), np.float64, np.ascontiguousarray(values), strides=(0, 8))
