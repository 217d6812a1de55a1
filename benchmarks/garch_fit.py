"""GARCH and GJR-t fits against arch: the same model and initial variance, and no standard errors."""

from typing import Any

import numpy as np
import polars as pl
from arch import arch_model

from benchmarks.harness import DATA, Result, main, speedup
from engine.base.arrays import Floats
from engine.estimation.fit import fit
from engine.models.catalogue import model_named

WINDOW = 3000
CASES = {"GARCH": ("garch", "normal"), "GJR-t": ("gjr", "t")}


def stock_returns() -> dict[str, Floats]:
    """Return the log returns of the stocks that have a price on every day."""
    closes = pl.read_csv(DATA / "daily" / "us_stocks_1999-2021.csv.gz", infer_schema_length=None).drop("date")
    return {stock.name: np.diff(np.log(stock.to_numpy())) for stock in closes if not stock.null_count()}


def peer_fit(name: str, dist: str, percent: Floats) -> Any:
    model = arch_model(percent, mean="Zero", o=int(name == "gjr"), dist=dist, rescale=False)
    return model.fit(disp="off", backcast=float(np.mean(percent**2)), show_warning=False)


def compare(label: str, panel: list[Floats], rounds: int) -> list[Result]:
    name, dist = CASES[label]
    model = model_named(name, dist)
    ours: list[Any] = []
    theirs: list[Any] = []

    def fit_ours() -> None:
        ours[:] = [fit(model, percent, errors=False) for percent in panel]

    def fit_theirs() -> None:
        theirs[:] = [peer_fit(name, dist, percent) for percent in panel]

    speed = speedup(
        f"{label} fits of {len(panel)} stocks, speed over arch's", fit_ours, fit_theirs, 25, rounds
    )
    # arch may end a little past its own limit of stationarity, and gain by it.
    gaps = [
        peer.loglikelihood - (own.loglik if own.converged else -np.inf)
        for own, peer in zip(ours, theirs, strict=True)
        if not model.check_params(model.vector(_renamed(peer.params)))
    ]
    note = f"{sum(gap < -0.01 for gap in gaps)} better; arch inadmissible on {len(panel) - len(gaps)}"
    return [speed, Result(f"{label} worst log-likelihood short of arch", max(gaps), at_most=0.01, note=note)]


def _renamed(params: Any) -> dict[str, float]:
    return {name.removesuffix("[1]"): value for name, value in params.items()}


def run(full: bool) -> list[Result]:
    panel = [100 * returns[-WINDOW:] for returns in stock_returns().values()][:: 1 if full else 3]
    return [result for label in CASES for result in compare(label, panel, rounds=3)]


if __name__ == "__main__":
    main(run)
