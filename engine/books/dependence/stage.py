"""All that the book stage needs of the models of several assets."""

from collections.abc import Collection
from functools import partial

from engine.base.arrays import Ints
from engine.base.jobs import Workers
from engine.base.state import State
from engine.books.dependence.group import GroupContext
from engine.books.dependence.groups import DependenceGroups
from engine.books.dependence.pairs import Pairs
from engine.books.dependence.scenarios import joint_moves
from engine.books.market import BookMarketData
from engine.books.measures.simulated import Simulated
from engine.books.models import BookModel
from engine.books.record_buffer import BookRecordBuffer
from engine.books.settings import BookStageSettings
from engine.models.multivariate.catalogue import JOINT_MODELS


class Dependence:
    """The book stage's entry to the models of several assets: their groups, records and book models."""

    def __init__(self, settings: BookStageSettings, market: BookMarketData, workers: Workers) -> None:
        self._settings = settings
        self.groups = DependenceGroups(GroupContext(market, workers, settings.refit.every))
        self._pairs = Pairs(settings, market, self.groups)
        self.book_models = {
            name: BookModel(partial(joint_moves, self.groups, name), Simulated)
            for name in settings.books.models
            if name in JOINT_MODELS
        }

    def advance(self, ts: int, closed: Ints, output: BookRecordBuffer) -> None:
        """Move on to `ts`, and publish what the closes of the `closed` rows bring up to date.

        The market must already have taken in the marks of this instant.
        """
        self.groups.ts = ts
        if len(closed):
            self._pairs.close(ts, closed, output)

    def forget(self, symbols: set[str]) -> None:
        self.groups.forget(symbols)
        self._pairs.forget(symbols)

    def snapshot(self) -> State:
        return self.groups.snapshot() | {"published": dict(self._pairs.published)}

    def restore(self, state: State) -> None:
        self._pairs.published = dict(state["published"])
        self.groups.restore(state, self._wanted())

    def _wanted(self) -> Collection[tuple[str, str]]:
        settings = self._settings
        baskets = [(settings.correlations.model, "basket")] if settings.correlations.pairs else []
        return {*baskets, (settings.hedge.model, "hedge"), *((name, "book") for name in self.book_models)}
