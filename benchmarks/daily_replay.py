"""`riskfeed replay` of the stock panel with `gjr`, beside the same rolling study with arch.

Each fits GJR-t to up to 3,000 days, every 21 days from a stock's 250th, and gives each day's VaR and ES
from the residuals. Both are timed in CPU time, in one process. riskfeed also reads the file and writes
its records. arch takes some twenty minutes, so the short form times every 40th of its refits and scales up.
"""

import tempfile
from pathlib import Path

import numpy as np
import polars as pl
from arch import arch_model

from benchmarks.harness import DATA, Result, cpu_seconds, main, ratio_of
from benchmarks.tick_replay import replay_quietly
from engine.base.arrays import Floats

PANEL = DATA / "daily" / "us_stocks_1999-2021.csv.gz"
FIRST_FIT, WINDOW, EVERY = 250, 3000, 21
TAILS = (0.01, 0.025)
ROUNDS = 3


def arch_refit(percent: Floats, day: int) -> Floats:
    """Return arch's VaR and ES, long and short, from this day's fit until the next."""
    start = max(day - WINDOW, 0)
    model = arch_model(percent[start : day + EVERY], mean="Zero", o=1, dist="t", rescale=False)
    fitted = model.fit(last_obs=day - start, disp="off", show_warning=False)
    sigmas = np.sqrt(fitted.forecast(start=day - start - 1, reindex=False).variance.to_numpy()[:EVERY])
    residuals = np.sort(fitted.std_resid[: day - start])
    tails = [side[: int(tail * len(side)) + 1] for side in (residuals, residuals[::-1]) for tail in TAILS]
    return np.expm1(sigmas * [figure for tail in tails for figure in (tail[-1], tail.mean())] / 100)


def run(full: bool) -> list[Result]:
    closes = pl.read_csv(PANEL, infer_schema_length=None).drop("date")
    stocks = [100 * np.diff(np.log(stock.drop_nulls().to_numpy())) for stock in closes]
    refits = [(percent, day) for percent in stocks for day in range(FIRST_FIT, len(percent), EVERY)]
    stride, pairs = ROUNDS if full else 40 * ROUNDS, []
    with tempfile.TemporaryDirectory() as folder:
        few, sets = Path(folder, "few.csv"), ('risk.models=["gjr"]', "workers=0")
        pl.read_csv(PANEL, columns=[0, 1], n_rows=300).write_csv(few)
        replay_quietly(few, Path(folder), *sets)  # loads the kernels
        for first in range(ROUNDS if full else 1):
            share = refits[first :: stride if full else stride // ROUNDS]
            peer = cpu_seconds(lambda share=share: [arch_refit(*each) for each in share])
            ours = cpu_seconds(lambda: replay_quietly(PANEL, Path(folder), *sets))
            pairs.append((ours, peer * len(refits) / len(share)))
        fits = pl.read_parquet(Path(folder, "params.parquet")).height
    assert abs(fits / len(refits) - 1) < 0.01, "the two studies must make the same number of fits"
    return [
        ratio_of(f"daily replay of {len(stocks)} stocks with {fits:,} refits, speed over arch's", pairs, 20)
    ]


if __name__ == "__main__":
    main(run)
