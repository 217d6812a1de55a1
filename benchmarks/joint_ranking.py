"""Models of several assets on the stock panel, out of sample: by book quantile loss and hedged variance."""

import numpy as np
import polars as pl

from benchmarks import book_var
from benchmarks.book_panel import Panel
from benchmarks.harness import Result, main
from engine.base.arrays import Floats
from engine.books.settings import DEFAULT_MODEL
from engine.estimation.multivariate import base
from engine.estimation.multivariate.fit import estimator_of, fit_jointly
from engine.models.multivariate.catalogue import JOINT_MODELS
from engine.pipeline.settings import EngineSettings
from engine.records.books import BOOKS

LEVEL, REFIT_DAYS, WINDOW = book_var.LEVEL, 250, 3000
FOR_LARGE_BOOKS = [name for name, entry in JOINT_MODELS.items() if entry.most_assets is None]


def book_losses(panel: Panel, quantities: Floats, models: list[str], start: int) -> dict[str, Floats]:
    """Return each model's quantile loss on each day, as the mean over the books, from a replay."""
    books = {"models": [DEFAULT_MODEL, "fhs", "riskmetrics", *models], "details": "off"}
    risk = {"models": ["blend"], "levels": [LEVEL]}
    settings = EngineSettings(bar="1d", risk=risk, refit={"every": REFIT_DAYS}, books=books)
    held = book_var.positions(panel, quantities).with_columns(pl.col("ts").clip(panel.closes[start]))
    published = pl.concat(records[BOOKS] for records in panel.replay(settings, start, held))
    excess = -pl.col("held_pnl").shift(-1).over("book", "model") - pl.col("var")
    scored = published.sort("ts", maintain_order=True).with_columns(
        loss=excess * ((excess > 0) - (1 - LEVEL))
    )
    daily = scored.drop_nulls("loss").group_by("model", "ts").agg(pl.col("loss").mean()).sort("ts")
    return {
        model: rows["loss"].to_numpy() for (model,), rows in daily.partition_by("model", as_dict=True).items()
    }


def ranked(what: str, losses: dict[str, Floats], against: str) -> list[Result]:
    """Rank the models by their mean loss, as a ratio to RiskMetrics'.

    Each note has the t statistic of the daily differences from the model `against`.
    """
    results = []
    for name, loss in sorted(losses.items(), key=lambda item: item[1].mean()):
        difference = loss - losses[against]
        note = (
            f"t = {difference.mean() / difference.std() * len(loss) ** 0.5:+.1f} against {against}"
            if name != against
            else ""
        )
        results.append(Result(f"{what}, {name}", loss.mean() / losses["riskmetrics"].mean(), note=note))
    best = min(loss.mean() for name, loss in losses.items() if name in JOINT_MODELS)
    return [
        *results,
        Result(f"{what}, the best model of several assets", best / losses["riskmetrics"].mean(), at_most=1.0),
    ]


def hedged_squares(pair: Floats, model: str, start: int) -> Floats:
    """Return the first column's squared returns, hedged with the second at the previous day's ratio."""
    joint, params, ratios = estimator_of(model).model, None, []
    for first in range(start, len(pair), REFIT_DAYS):
        window = pair[max(first - WINDOW, 0) : first]
        params = fit_jointly(model, base.Panel(window, "AB")).params or params
        state = joint.filter(params, window)
        for day in pair[first : first + REFIT_DAYS]:
            covariance = joint.covariance(params, state)
            ratios.append(covariance[0, 1] / covariance[1, 1])
            state = joint.step(params, state, day)
    return (pair[start:, 0] - ratios * pair[start:, 1]) ** 2


def riskmetrics_squares(pair: Floats, start: int) -> Floats:
    products = (
        pl.DataFrame(pair * pair[:, 1:]).select(pl.all().ewm_mean(alpha=0.06)).to_numpy()[start - 1 : -1]
    )
    return (pair[start:, 0] - products[:, 0] / products[:, 1] * pair[start:, 1]) ** 2


def hedges(panel: Panel, stocks: int, models: list[str], start: int) -> list[Result]:
    """Rank the models by the variance left when a stock is hedged with the mean of the others."""
    returns = np.diff(np.log(panel.prices[:, np.isfinite(panel.prices).all(axis=0)]), axis=0)
    chosen = np.linspace(0, returns.shape[1] - 1, stocks).astype(int)
    pairs = [np.column_stack([returns[:, at], np.delete(returns, at, axis=1).mean(axis=1)]) for at in chosen]
    squares = {
        model: np.mean([hedged_squares(pair, model, start) for pair in pairs], axis=0) for model in models
    }
    squares["riskmetrics"] = np.mean([riskmetrics_squares(pair, start) for pair in pairs], axis=0)
    return ranked("hedged variance", squares, "riskmetrics")


def small(panel: Panel) -> list[Result]:
    """Rank every model on two series, over the last 1,000 days."""
    models, start = list(JOINT_MODELS), len(panel.days) - 1000
    losses = book_losses(panel, book_var.draw_books(panel, 4, 2, smallest=2), models, start)
    return ranked("two-stock books' quantile loss", losses, DEFAULT_MODEL) + hedges(panel, 6, models, start)


def run(full: bool) -> list[Result]:
    if not full:
        panel, models = Panel.read(every=10), ["ccc", "dcc", "o-garch"]
        start = len(panel.days) - 500
        losses = book_losses(panel, book_var.draw_books(panel, 4, 15), models, start)
        return ranked("books' quantile loss", losses, DEFAULT_MODEL) + hedges(panel, 4, models, start)
    panel = Panel.read(every=4)
    losses = book_losses(panel, book_var.draw_books(panel, 10, 50), FOR_LARGE_BOOKS, WINDOW)
    results = ranked("books' quantile loss", losses, DEFAULT_MODEL)
    return results + small(panel)


if __name__ == "__main__":
    main(run)
