"""One-day 99% VaR of seeded books on the stock panel, out of sample, beside two textbook methods.

The engine's figures come from a replay. The peers and the P&Ls are worked out here, from the prices.
The short form has too few breaches for their rate to be held to a target.
"""

from dataclasses import replace
from statistics import NormalDist

import numpy as np
import polars as pl

from benchmarks.book_panel import Panel
from benchmarks.harness import Result, main
from engine.base.arrays import Floats
from engine.books.settings import DEFAULT_MODEL
from engine.market.events import REFERENCE
from engine.pipeline.settings import EngineSettings
from engine.records.books import BOOKS

LEVEL = 0.99
FIRST_DAY = 1000
REBALANCE_DAYS = 126
GROSS = 1e6
HISTORICAL_WINDOWS = (250, 500, 1000)
SETTINGS = EngineSettings(
    bar="1d",
    risk={"models": ["blend"], "levels": [LEVEL]},
    refit={"every": 126},
    books={"models": [DEFAULT_MODEL, "fhs"], "details": "off"},
)


def draw_books(panel: Panel, count: int, largest: int, smallest: int = 5) -> Floats:
    """Return the quantities of seeded books, with shape [book, period, stock].

    Odd-numbered books are long-short. A stock joins a year after it lists.
    """
    random, starts = np.random.default_rng(0), np.arange(FIRST_DAY, len(panel.days), REBALANCE_DAYS)
    seasoned, quantities = np.isfinite(panel.prices[starts - 250]), []
    for book, size in enumerate(np.geomspace(smallest, largest, count).round().astype(int)):
        order = random.permutation(len(panel.names))
        weights = random.uniform(0.5, 1.5, size) * (np.resize([1, -1], size) if book % 2 else 1)
        money = np.zeros(seasoned.shape)
        for period, listed in enumerate(seasoned):
            money[period, order[listed[order]][:size]] = GROSS * weights / np.abs(weights).sum()
        quantities.append(np.nan_to_num(money / panel.prices[starts]))
    return np.array(quantities)


def positions(panel: Panel, quantities: Floats) -> pl.DataFrame:
    book, period, stock = np.nonzero(np.diff(quantities, axis=1, prepend=0))
    ts = panel.closes[FIRST_DAY + period * REBALANCE_DAYS]
    columns = {"ts": ts, "effective": ts, "book": [f"{number:02d}" for number in book]}
    columns |= {"symbol": np.array(panel.names)[stock], "quantity": quantities[book, period, stock]}
    frame = pl.DataFrame(columns).with_columns(type=pl.lit("position")).sort("ts", maintain_order=True)
    return frame.match_to_schema(REFERENCE, missing_columns="insert")


def peers(panel: Panel, quantities: Floats) -> tuple[Floats, dict[str, Floats]]:
    """Return the next day's loss and each peer's VaR, with shape [day, book].

    A missing price is replaced by the last one.
    """
    panel = replace(
        panel, prices=pl.DataFrame(panel.prices).fill_nan(None).fill_null(strategy="forward").to_numpy()
    )
    gains = panel.gains[1:]
    gains = np.where(np.isnan(gains), np.nanmean(gains, axis=1, keepdims=True), gains)
    decay, figures, losses = 0.94 ** np.arange(250)[::-1], [], []
    for day in range(FIRST_DAY, len(panel.days) - 1):
        money = quantities[:, (day - FIRST_DAY) // REBALANCE_DAYS] * np.nan_to_num(panel.prices[day])
        past = -gains[day - 1000 : day] @ money.T
        historical = [np.quantile(past[-days:], LEVEL, 0, method="weibull") for days in HISTORICAL_WINDOWS]
        figures.append(
            [*historical, NormalDist().inv_cdf(LEVEL) * np.sqrt(decay @ past[-250:] ** 2 / decay.sum())]
        )
        losses.append(-money @ gains[day])
    names = [
        *(f"historical simulation over {days} days" for days in HISTORICAL_WINDOWS),
        "RiskMetrics covariance",
    ]
    return np.array(losses), dict(zip(names, np.swapaxes(figures, 0, 1), strict=True))


def score(books: pl.DataFrame, losses: Floats, others: dict[str, Floats], full: bool) -> list[Result]:
    books = books.sort("ts", "book")
    var, held = (books[name].to_numpy().reshape(-1, losses.shape[1]) for name in ("var", "held_pnl"))
    np.testing.assert_allclose(-held[1:], losses, atol=1e-4)

    def quantile_loss(figures: Floats) -> float:
        return float(np.mean((losses - figures) * ((losses > figures) - (1 - LEVEL))))

    breaches, size = 100 * (losses > var[:-1]), f"{losses.shape[1]} books, {len(losses)} days"
    return [
        Result("book VaR breaches, %", breaches.mean(), *((0.8, 1.3) if full else (None, None)), note=size),
        Result("book VaR breaches, long-only, %", breaches[:, 0::2].mean()),
        Result("book VaR breaches, long-short, %", breaches[:, 1::2].mean()),
        *(
            Result(
                f"book quantile loss against {name}",
                quantile_loss(var[:-1]) / quantile_loss(figures),
                at_most=1.0,
                note=f"which is breached {100 * np.mean(losses > figures):.2f}% of the time",
            )
            for name, figures in others.items()
        ),
    ]


def run(full: bool) -> list[Result]:
    panel = Panel.read() if full else Panel.read(every=10, last_days=2500)
    quantities = draw_books(panel, *((50, 150) if full else (4, 15)))
    replayed = panel.replay(SETTINGS, FIRST_DAY, positions(panel, quantities))
    books = pl.concat(
        records[BOOKS].select("ts", "book", "primary", "var", "held_pnl") for records in replayed
    )
    losses, others = peers(panel, quantities)
    plain = books.filter(primary=False).sort("ts", "book")["var"].to_numpy().reshape(-1, len(quantities))
    return score(books.filter("primary"), losses, others | {"fhs": plain[:-1]}, full)


if __name__ == "__main__":
    main(run)
