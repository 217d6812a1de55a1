"""What models of several assets publish at a close: pairs' correlations, and assets' hedge ratios."""

from itertools import combinations

import numpy as np

from engine.base.arrays import Ints
from engine.books.dependence.group import DependenceGroup
from engine.books.dependence.groups import DependenceGroups, Purpose
from engine.books.market import BookMarketData
from engine.books.record_buffer import BookRecordBuffer
from engine.books.settings import BookStageSettings
from engine.models.multivariate.base import correlation_of
from engine.records.correlations import CORRELATIONS
from engine.records.hedges import HEDGES

_MIN_DAYS = 5  # the closes that a symbol needs before anything is published for it
_SETTLED_DAYS = 60  # with fewer, its correlations are mostly those of the others
_MAX_MISSED = 0.05  # of a symbol's days: another country's holidays are fewer


class Pairs:
    """The publisher of pairs' correlations and assets' hedge ratios from models of several assets."""

    def __init__(self, settings: BookStageSettings, market: BookMarketData, groups: DependenceGroups) -> None:
        self._settings, self._market, self._groups = settings, market, groups
        self.published: dict[str, int] = {}  # each purpose's last day

    def close(self, ts: int, closed: Ints, output: BookRecordBuffer) -> None:
        """Publish the correlations and hedge ratios that the closes of the `closed` rows bring up to date."""
        names = {self._market.symbols[row] for row in closed.tolist()}
        told: set[frozenset[str]] = set()
        for basket in self._settings.correlations.pairs:
            new = [pair for pair in combinations(basket, 2) if frozenset(pair) not in told]
            told.update(map(frozenset, new))
            if new and not names.isdisjoint(basket):
                self._correlations(ts, basket, new, output)
        hedge = self._settings.hedge
        if hedge.model != "kalman":
            rows = closed if names.isdisjoint(hedge.regressors) else np.arange(self._market.count)
            rows = rows[self._market.history.held[rows] >= _MIN_DAYS]
            assets = {self._market.symbols[row] for row in rows.tolist()}
            for name in sorted(assets - set(hedge.regressors)):
                self._hedge(ts, name, output)

    def forget(self, symbols: set[str]) -> None:
        for symbol in symbols:
            self.published.pop(f"hedge:{symbol}", None)

    def _correlations(
        self, ts: int, basket: tuple[str, ...], pairs: list[tuple[str, str]], output: BookRecordBuffer
    ) -> None:
        model = self._settings.correlations.model
        if not (group := self._stepped(Purpose(model, "basket", ",".join(basket)), basket)):
            return
        covariance = group.covariance()
        correlation = correlation_of(covariance)
        for symbol, against in pairs:
            at = group.symbols.index(symbol), group.symbols.index(against)
            if status := self._status(group, list(at)):
                figures = {"correlation": correlation[at], "covariance": covariance[at], "status": status}
                output.add(
                    CORRELATIONS,
                    ts=ts,
                    day=group.last_day,
                    symbol=symbol,
                    against=against,
                    model=model,
                    **figures,
                )

    def _hedge(self, ts: int, symbol: str, output: BookRecordBuffer) -> None:
        model, against = self._settings.hedge.model, list(self._settings.hedge.regressors)
        group = self._stepped(Purpose(model, "hedge", symbol), (symbol, *against))
        if not group or not (status := self._status(group, slice(None))):
            return
        covariance, places = group.covariance(), [group.symbols.index(name) for name in against]
        ratio = np.linalg.lstsq(
            covariance[np.ix_(places, places)], covariance[places, group.symbols.index(symbol)]
        )[0]
        record = {"kind": "beta", "symbol": symbol, "against": against, "model": model, "status": status}
        output.add(HEDGES, ts=ts, day=group.last_day, ratio=ratio, **record)

    def _stepped(self, purpose: Purpose, symbols: tuple[str, ...]) -> DependenceGroup | None:
        """Return the purpose's group if it has taken in a day since it was last published, or else None."""
        rows = self._market.rows(symbols)  # first, since a new symbol makes the history grow
        if (self._market.history.held[rows] >= _MIN_DAYS).sum() < 2:
            return None
        group, key = self._groups.serving(purpose, symbols), f"{purpose.kind}:{purpose.name}"
        if group.last_day <= self.published.get(key, group.last_day - 1):
            return None
        self.published[key] = group.last_day
        return group

    def _status(self, group: DependenceGroup, places: list[int] | slice) -> str | None:
        rows = group.rows[places]
        days = self._market.history.held[rows].min()
        if days < _MIN_DAYS:
            return None
        if self._market.stale[rows].any():
            return "stale"
        if group.params is None or days < _SETTLED_DAYS:
            return "warming"
        return "filled" if group.shares_missed()[places].max() > _MAX_MISSED else "ok"
