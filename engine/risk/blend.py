"""`blend`: its members' volatilities, weighted by past quantile loss and recalibrated online.

    volatility = exp(tilt) × √(earnings cycle factor) × Σ weight × member's volatility

Without the tilt, that volatility has residuals of its own, so the blend is a two-step model like its
members. The tilt rises after each breach and falls a little on every other day. One tilt serves every
level, so levels cannot cross.
"""

from collections.abc import Sequence

import numpy as np

from engine.base.arrays import Bools, Floats, Ints
from engine.base.state import Removal, State
from engine.risk import blend_weights
from engine.risk.blend_weights import TAILS
from engine.risk.earnings_cycle import EarningsCycle
from engine.risk.forecaster import Forecaster
from engine.risk.model_forecaster import ModelForecaster
from engine.risk.residuals import MIN_RESIDUALS
from engine.risk.variance_guards import GREATEST_SIGMA
from engine.risk.window import CloseBatch, Window

MEMBERS = ("gjr", "score-t")


class Blend(Forecaster):
    """The `blend` model: a weighted mean of the volatilities of `gjr` and `score-t`, recalibrated online."""

    def __init__(self, members: Sequence[ModelForecaster], window: Window, horizons: tuple[int, ...]) -> None:
        super().__init__(window, horizons)
        self.members, self.earnings_cycle = members, EarningsCycle()
        self.used = self.column("used", False, (len(members),), np.bool_)
        self.losses = self.column("losses", 0.0, (len(members),))
        self.tilt = self.column("tilt", 0.0)

    def grow(self, count: int) -> None:
        super().grow(count)
        self.residuals.grow(count)
        self.earnings_cycle.grow(count)

    def remove(self, removal: Removal) -> None:
        super().remove(removal)
        self.residuals.remove(removal)
        self.earnings_cycle.remove(removal)

    def rebuild(self, row: int) -> None:
        """Learn again from the start of the window, after a member or a return has changed."""
        rows = np.array([row])
        self.used[row], self.losses[row] = self._usable(rows)[0], 0.0
        self.ready[row] = self.used[row].any()
        if not self.ready[row]:
            return
        returns, quantiles = self.window.series(row).returns, self._member_quantiles(rows)[0]
        sigmas = np.stack([each.residuals.past_sigmas(row) for each in self.members], 1, dtype=np.float64)
        blended = _mean(
            sigmas, blend_weights.weights_over(self.losses[row], self.used[row], returns, sigmas, quantiles)
        )
        blended *= np.sqrt(self.earnings_cycle.load(row, self.window.days_of(row), returns / blended))
        self.residuals.load(row, blended)
        self.tilt[row] = blend_weights.tilt_over(returns / blended, self.residuals.quantiles(rows, TAILS)[0])

    def step(self, closes: CloseBatch) -> None:
        """Update the weights, the tilt, the earnings cycle and the residuals with a close.

        Call it before the members' own steps, since it judges their forecasts of this close.
        """
        rows = closes.rows
        sigmas = np.stack([member.sigmas[rows, 0] for member in self.members], 1)
        untilted = self.sigmas[rows, 0] * np.exp(-self.tilt[rows])
        self.earnings_cycle.push(rows, closes.day, closes.returns / _mean(sigmas, self.weights(rows)))
        blend_weights.tilt_rows(
            self.tilt, rows, closes.returns / untilted, self.residuals.quantiles(rows, TAILS)
        )
        blend_weights.judge_rows(self.losses, rows, closes.returns, sigmas, self._member_quantiles(rows))
        self.residuals.push(closes, untilted)

    def catch_up(self, rows: Ints) -> None:
        """Take in the members that have only now gathered enough residuals.

        A row whose last residual has left the window has no quantiles, and goes back to warming.
        """
        emptied = self.ready[rows] & (self.residuals.counts[rows] == 0)
        for row in rows[emptied | (self._usable(rows) & ~self.used[rows]).any(axis=1)]:
            self.rebuild(row)

    def weights(self, rows: Ints) -> Floats:
        return blend_weights.weights_of(self.losses[rows], self.used[rows])

    def forecast(self, rows: Ints, guard_values: Floats) -> None:
        sigmas = np.stack([member.sigmas[rows] for member in self.members], -1)
        self.sigmas[rows] = self._combined(rows, sigmas, self.horizons)

    def daily_variances(self, rows: Ints, guard_values: Floats, days: int) -> Floats:
        sigmas = np.full((len(rows), days, len(self.members)), np.nan)
        for index, member in enumerate(self.members):
            used = self.used[rows, index]
            variances = member.daily_variances(rows[used], guard_values[used], days)
            sigmas[used, :, index] = np.sqrt(variances.cumsum(axis=1))
        totals = self._combined(rows, sigmas, np.arange(1, days + 1)) ** 2
        return np.diff(np.maximum.accumulate(totals, axis=1), prepend=0.0)

    def long_curves(self, rows: Ints) -> Floats:
        curves = np.stack([member.long_curves(rows) for member in self.members], -1)
        return _mean(curves, self.weights(rows)[:, None, None])

    def snapshot(self) -> State:
        return super().snapshot() | {"echo": self.earnings_cycle.snapshot()}

    def restore(self, state: State) -> None:
        super().restore(state)
        self.earnings_cycle.restore(state["echo"])

    def _combined(self, rows: Ints, sigmas: Floats, horizons: Ints) -> Floats:
        """Return the blend's standard deviation over each horizon, with shape [row, horizon].

        `sigmas` are those of the members, with shape [row, horizon, member].
        """
        cycle_factors = (
            self.earnings_cycle.factors(rows, int(horizons[-1])).cumsum(axis=1)[:, horizons - 1] / horizons
        )
        combined = (
            np.exp(self.tilt[rows, None])
            * np.sqrt(cycle_factors)
            * _mean(sigmas, self.weights(rows)[:, None])
        )
        return np.minimum(combined, GREATEST_SIGMA * np.sqrt(horizons))

    def _usable(self, rows: Ints) -> Bools:
        return np.stack([member.residuals.counts[rows] >= MIN_RESIDUALS for member in self.members], 1)

    def _member_quantiles(self, rows: Ints) -> Floats:
        return np.stack([member.residuals.quantiles(rows, TAILS) for member in self.members], 1)


def _mean(values: Floats, weights: Floats) -> Floats:
    """Return the weighted mean over the members on the last axis. A member of no weight may be NaN.

    The terms are added in one order whatever the shape.
    """
    terms = np.where(weights == 0, 0.0, weights * values)
    return sum((terms[..., index] for index in range(1, terms.shape[-1])), terms[..., 0])
