"""One model of several assets, running on one set of symbols: stepped at their closes, and refitted."""

from concurrent.futures import Future
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from engine.base.arrays import Array, Floats, Floats32, Ints
from engine.base.clock import EARLIEST
from engine.base.jobs import Workers
from engine.base.rng import stream_key
from engine.base.state import State
from engine.books.history import NO_DAY
from engine.books.market import BookMarketData
from engine.books.scenarios.sources import RISKMETRICS_DECAY
from engine.books.window.alignment import book_days, covers_more, on_days
from engine.estimation.multivariate.base import Panel
from engine.estimation.multivariate.fit import MIN_DAYS, JointFit, estimator_of, fit_jointly
from engine.estimation.result import Fit
from engine.models.multivariate.base import Arrays, correlation_of, with_variances
from engine.models.multivariate.catalogue import too_many


@dataclass(frozen=True)
class JointJob:
    """A job for a refit worker: fit one model of several assets to a window of their days."""

    model: str
    symbols: tuple[str, ...]
    values: Floats32  # [day, symbol]
    last_day: int
    previous: Any = None

    def run(self) -> JointFit:
        panel = Panel(self.values.astype(np.float64), self.symbols, previous=self.previous)
        return fit_jointly(self.model, panel, residuals=True)


@dataclass(frozen=True)
class GroupContext:
    """What all groups share: the market, the refit workers and the number of closes between refits."""

    market: BookMarketData
    workers: Workers
    refit_every: int


class DependenceGroup:
    """A model of several assets on one set of symbols, with its parameters, state and refits.

    A fit on the days up to one close takes effect at the next. The first fit takes effect at once.
    """

    def __init__(self, model: str, symbols: tuple[str, ...], context: GroupContext) -> None:
        self.name, self.symbols, self._context = model, symbols, context
        self.rows = context.market.rows(symbols)
        estimator = estimator_of(model, residuals=True)
        # Such a model's margins are the asset stage's own filters, whose residuals it reads.
        self.on_residuals, self._model = estimator.takes_residuals, estimator.model
        self.params: Any = None
        self._state: Arrays = ()
        self.last_day, self._next_close = NO_DAY, EARLIEST
        self._until_fit = 0
        self._pending: tuple[JointJob, Future[JointFit]] | None = None
        self.inherited: Any = None  # the parameters of the group that this one replaces
        self.decided: list[tuple[int, Fit]] = []  # the fits not yet published, with their last days
        self.derived: dict[object, Any] = {}  # what others worked out from the present covariance

    def successor(self, symbols: tuple[str, ...]) -> Self:
        """Return the group that replaces this one when symbols join or leave, or their past is corrected."""
        group = type(self)(self.name, symbols, self._context)
        known = self.inherited if self.params is None else self.params
        if known is not None and not self._pending:  # with a refit due, it is fitted whole
            group.inherited, group._until_fit = known, self._until_fit
        return group

    def catch_up(self, ts: int) -> None:
        """Step over the days that have closed on every member's calendar by `ts`."""
        if ts < self._next_close:
            return
        market = self._context.market
        sessions = {each: int(each.session_of(ts + 1)) for each in map(market.calendar, self.rows.tolist())}
        self._next_close = min(int(each.closes[session]) for each, session in sessions.items())
        days = book_days(market.history, self.rows)
        days = days[days < min(each.days[session] for each, session in sessions.items())]
        new = days[days > self.last_day]
        if not len(new):
            return
        self._until_fit -= 0 if self.last_day == NO_DAY else len(new)
        self.last_day, self.derived = int(days[-1]), {}
        if self.params is None:
            self._start(days)
            return
        if not (self._pending and self._adopt(self._pending[1].result(), self._pending[0].last_day, days)):
            for day in self._values(new).astype(np.float64):
                self._state = self._model.step(self.params, self._state, day)
        self._pending = None
        if self._until_fit <= 0:
            self._until_fit = self._context.refit_every
            self._submit(JointJob(self.name, self.symbols, self._values(days), self.last_day))

    def covariance(self) -> Floats:
        """Return the covariance matrix of the next day's returns.

        Without a fit, it is RiskMetrics' correlation at the assets' own variances.
        """
        market = self._context.market
        if self.params is None:
            days = book_days(market.history, self.rows)
            recent = np.nan_to_num(
                on_days(market.history, market.history.returns, self.rows, days[days <= self.last_day])
            )
            moments: Array = (recent * RISKMETRICS_DECAY ** np.arange(recent.shape[1])[::-1]) @ recent.T
            return with_variances(correlation_of(moments), market.close_sigma[self.rows] ** 2)
        own = self._model.covariance(self.params, self._state)
        return with_variances(own, market.close_sigma[self.rows] ** 2) if self.on_residuals else own

    def shares_missed(self) -> Floats:
        """Return, for each symbol, the share of the group's days since its first on which it had no close."""
        if "missed" not in self.derived:
            history = self._context.market.history
            days = book_days(history, self.rows)
            closed = np.isfinite(on_days(history, history.returns, self.rows, days[days <= self.last_day]))
            listed = np.logical_or.accumulate(closed, axis=1).sum(axis=1)
            self.derived["missed"] = 1 - closed.sum(axis=1) / np.maximum(listed, 1)
        return np.asarray(self.derived["missed"])

    def _start(self, days: Ints) -> None:
        if self._until_fit > 0 and self.inherited is None:
            return
        every, inherited, self.inherited = self._context.refit_every, self.inherited, None
        if reason := too_many(self.name, len(self.symbols)):
            self.decided.append((self.last_day, Fit(self.name, "", "", len(days), False, reason)))
            self._until_fit = every
        elif len(days) >= MIN_DAYS:
            job = JointJob(self.name, self.symbols, self._values(days), self.last_day, inherited)
            self._adopt(self._context.workers.submit([job])[0].result(), self.last_day, days)
            if inherited is None:  # by a hash, which spreads all later fits over the days
                self._until_fit = 1 + int(stream_key(0, *self.symbols)) % every

    def _adopt(self, found: JointFit, last_day: int, days: Ints) -> bool:
        self.decided.append((last_day, found.summary))
        if found.params is not None:
            # In the memory order that a snapshot gives back: a matrix product's last bits depend on it.
            self.params = found.params._make(map(np.ascontiguousarray, found.params))
            self._state = self._model.filter(self.params, self._values(days).astype(np.float64))
        return found.params is not None

    def _submit(self, job: JointJob) -> None:
        self._pending = job, self._context.workers.submit([job])[0]

    def _values(self, days: Ints) -> Floats32:
        history = self._context.market.history
        if not self.on_residuals:
            return on_days(history, history.returns, self.rows, days).T.copy()
        residuals = on_days(history, history.residuals, self.rows, days)
        residuals[covers_more(history, self.rows, days)] = np.nan  # it would dilute the correlations
        return residuals.T.copy()

    def snapshot(self) -> State:
        pending = self._pending and [self._pending[0].values, self._pending[0].last_day]
        return {
            "model": self.name,
            "symbols": self.symbols,
            "params": self.params,
            "inherited": self.inherited,
            "state": [part.copy() for part in self._state],
            "counts": [self.last_day, self._next_close, self._until_fit],
            "pending": pending,
        }

    @classmethod
    def restored(cls, state: State, context: GroupContext) -> Self:
        group = cls(state["model"], tuple(state["symbols"]), context)
        group.params, group.inherited = (
            None if state[name] is None else group._model.params_type(*state[name])
            for name in ("params", "inherited")
        )
        group._state = tuple(part.copy() for part in state["state"])
        group.last_day, group._next_close, group._until_fit = state["counts"]
        if state["pending"]:
            group._submit(JointJob(group.name, group.symbols, *state["pending"]))
        return group
