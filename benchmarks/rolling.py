"""The out-of-sample study on the stock panel, through the engine's own daily clock."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from benchmarks.harness import DATA
from engine.base.arrays import Floats, Ints
from engine.base.jobs import InlineWorkers
from engine.risk.daily import DailyClock
from engine.risk.quantile_curves import ES, VAR
from engine.risk.settings import AssetRiskSettings

WINDOW, REFIT_EVERY = 3000, 250


@dataclass(frozen=True)
class Panel:
    """The daily returns of the stocks with a close on every day.

    The blend's constants were chosen on the even-numbered stocks.
    """

    names: list[str]
    days: Ints
    returns: Floats  # log, [day, stock]

    @classmethod
    def read(cls, count: int | None = None) -> "Panel":
        path = DATA / "daily" / "us_stocks_1999-2021.csv.gz"
        closes = pl.read_csv(path, infer_schema_length=None, try_parse_dates=True)
        names = [name for name in closes.columns[1:] if not closes[name].null_count()][:count]
        days = closes.to_series(0).cast(pl.Int64).to_numpy()[1:]
        return cls(names, days, np.diff(np.log(closes.select(names).to_numpy()), axis=0))

    def losses(self, days: int = 1) -> Floats:
        """Return the long loss over `days` from each close after the first window, as [day, stock]."""
        totals = self.returns.cumsum(axis=0)[WINDOW - 1 :]
        return -np.expm1(totals[days:] - totals[:-days])


def forecasts(panel: Panel, **risk: object) -> Floats:
    """Return the figures published at each close after the first window.

    Their shape is [day, stock, model, horizon, level, (VaR, ES)].
    """
    settings = {"bar": "1d", "risk": risk, "refit": {"window": WINDOW, "every": REFIT_EVERY}}
    clock = DailyClock(AssetRiskSettings.model_validate(settings), InlineWorkers())
    rows, unknown = np.arange(len(panel.names)), np.full(max(WINDOW, len(panel.names)), np.nan)
    for name in panel.names:
        clock.add(name)
    clock.warm([(row, panel.days[:WINDOW], panel.returns[:WINDOW, row], unknown[:WINDOW]) for row in rows])
    published = []
    for day, returns in zip(panel.days[WINDOW:], panel.returns[WINDOW:], strict=True):
        published.append(clock.measures[rows][..., [VAR, ES]])
        clock.adopt(rows)
        clock.close(rows, day, returns, unknown[rows])
    if clock.warming[rows].all(axis=0).any():
        raise RuntimeError("a model was never fitted, so these are not its figures")
    return np.array(published)
