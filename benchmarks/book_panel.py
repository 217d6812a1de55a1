"""The panel of stocks as input events, for the studies of books and hedges."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import polars as pl

from benchmarks.harness import DATA
from engine.base.arrays import Floats, Ints
from engine.base.clock import DAY
from engine.base.jobs import InlineWorkers
from engine.market.events import NO_REFERENCE, TICKS, Events
from engine.pipeline.engine import Engine
from engine.pipeline.settings import EngineSettings
from engine.records.topic import Records


@dataclass(frozen=True)
class Panel:
    """The daily closes of the US stocks, including those that listed late."""

    days: Ints
    names: list[str]
    prices: Floats  # [day, stock], NaN before the stock lists

    @classmethod
    def read(cls, every: int = 1, last_days: int = 9999) -> "Panel":
        frame = pl.read_csv(DATA / "daily" / "us_stocks_1999-2021.csv.gz", infer_schema_length=None)
        frame = frame.tail(last_days)
        days, names = frame["date"].str.to_date().cast(pl.Int64).to_numpy(), frame.columns[1::every]
        return cls(days, names, frame.select(names).to_numpy().astype(float))

    @property
    def closes(self) -> Ints:
        return (self.days + 1) * DAY

    @property
    def gains(self) -> Floats:
        """Simple returns; the first day's are NaN."""
        return np.vstack([np.full(len(self.names), np.nan), self.prices[1:] / self.prices[:-1] - 1])

    def ticks(self, start: int, end: int) -> pl.DataFrame:
        day, stock = np.nonzero(np.isfinite(self.prices[start:end]))
        columns = {"ts": self.closes[start + day], "symbol": pl.Series(self.names).gather(stock)}
        flags = {"official": np.zeros(len(day), bool), "bar_close": np.ones(len(day), bool)}
        return pl.DataFrame(columns | {"price": self.prices[start + day, stock]} | flags, schema=TICKS)

    def replay(
        self, settings: EngineSettings, start: int, reference: pl.DataFrame = NO_REFERENCE
    ) -> Iterator[Records]:
        """Replay the panel through the whole engine, with the days before `start` as its history."""
        engine = Engine(settings, InlineWorkers(), self.ticks(0, start))
        for first in range(start, len(self.days), 100):
            ticks = self.ticks(first, first + 100)
            since, until = int(self.closes[first - 1]), ticks["ts"][-1]
            due = reference.filter(pl.col("ts").is_between(since, until, closed="right"))
            yield engine.process(Events(ticks, reference=due), until)
