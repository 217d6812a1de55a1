"""One single-asset filter for each column.

Parameters are [column, (the model's own..., first variance)] and state is [column, (the model's own...,
RiskMetrics variance)]. A column that could not be fitted, such as a newly listed asset, has NaN for the
model's own parameters, and goes by its RiskMetrics variance.
"""

import numpy as np

from engine.base.arrays import Floats
from engine.base.jit import kernel
from engine.models.base import Filters, Model

DECAY = 0.94
MIN_SHARE = 1e-6  # of the first variance, for a price that stands still


class Margins:
    """The marginal volatilities of a joint model: one single-asset model, run on each column of returns."""

    def __init__(self, model: Model) -> None:
        self.model = model

    def filter(self, params: Floats, returns: Floats) -> tuple[Floats, Floats]:
        """Return the last state, and the returns divided by their predicted volatilities."""
        state = np.zeros((len(params), self.model.state_size + 1))
        variances = _riskmetrics(params[:, -1].copy(), params[:, -1].copy(), np.ascontiguousarray(returns))
        state[:, -1] = variances[-1]
        for column in _fitted(params):
            filtered = self.model.filter(params[column, :-1].copy(), returns[:, column].copy(), np.uint64(0))
            state[column, :-1], variances[:, column] = filtered.state, filtered.variance
        return state, returns / np.sqrt(variances[:-1])

    def step(self, params: Floats, state: Floats, returns: Floats) -> Floats:
        """Update `state` in place, and return the day's returns divided by their predicted volatilities."""
        residuals, rows = returns / np.sqrt(self.variance(params, state)), _fitted(params)
        if len(rows):
            filters = _filters(params, state)
            self.model.step(filters, rows, returns[rows], np.zeros(len(rows), np.int64))
            state[:, :-1] = filters.state
        state[:, -1] = _riskmetrics(state[:, -1].copy(), params[:, -1].copy(), returns[None].copy())[-1]
        return residuals

    def variance(self, params: Floats, state: Floats) -> Floats:
        """Return each column's predicted variance for the next day."""
        variance, rows = state[:, -1].copy(), _fitted(params)
        if len(rows):
            variance[rows] = self.model.expected_variance(_filters(params, state), rows, 1)[:, 0]
        return variance


def _fitted(params: Floats) -> np.ndarray:
    return np.flatnonzero(np.isfinite(params[:, 0]))


def _filters(params: Floats, state: Floats) -> Filters:
    return Filters(params[:, :-1].copy(), state[:, :-1].copy(), np.zeros(len(params), np.uint64))


@kernel
def _riskmetrics(start: Floats, first: Floats, returns: Floats) -> Floats:
    variances = np.empty((len(returns) + 1, len(start)))
    for column in range(len(start)):
        variances[0, column] = start[column]
    for day in range(len(returns)):
        for column in range(len(start)):
            variance, square = variances[day, column], returns[day, column] ** 2
            if not np.isnan(square):
                variance = max(DECAY * variance + (1 - DECAY) * square, MIN_SHARE * first[column])
            variances[day + 1, column] = variance
    return variances
