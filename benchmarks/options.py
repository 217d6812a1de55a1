"""The options desk on a real SPX chain: its speed beside QuantLib and vollib, and how well it fits."""

import numpy as np
import polars as pl
import QuantLib as ql
from vollib.black.implied_volatility import implied_volatility_of_undiscounted_option_price

from benchmarks.harness import DATA, Result, main, speedup
from engine.options.pricing.black import YEAR
from engine.options.pricing.implied import implied_std_dev
from engine.records.options import SURFACE
from tests.engine.options.helpers import arbitrages, desk_with, fit_errors, published, run_chains, spx_quotes

RATE = 0.024
SMOOTHERS = ("nadaraya-watson", "local-polynomial", "least-squares-kernel")
NO_GUESS = ql.nullDouble()


def run(full: bool) -> list[Result]:
    chains = spx_quotes(DATA).partition_by("ts")
    chain = min(chains, key=lambda quotes: abs(quotes.height - 14_000))
    prices = _invertible(chain)
    rows, american = prices.rows(), chain.with_columns(american=True)
    value, forward, strike, _, is_call = (column.to_numpy(writable=True) for column in prices)

    def quantlib() -> None:
        invert = ql.blackFormulaImpliedStdDev
        for value, forward, strike, _, is_call in rows:
            invert(1 if is_call else -1, strike, forward, value, 1.0, 0.0, NO_GUESS, 1e-10, 100)

    def vollib() -> None:
        for value, forward, strike, years, is_call in rows:
            implied_volatility_of_undiscounted_option_price(
                value, forward, strike, years, "c" if is_call else "p"
            )

    vollib()
    return [
        speedup(
            "implied volatility vs QuantLib",
            lambda: implied_std_dev(value, forward, strike, is_call),
            quantlib,
            10,
            9,
        ),
        speedup(
            f"publish {chain.height:,} quotes vs vollib inverting them",
            lambda: published(chain, rate=RATE),
            vollib,
            1,
        ),
        speedup("publish them as American vs vollib", lambda: published(american, rate=RATE), vollib, None),
        *_fit(pl.concat(chains), "svi"),
        *(result for method in SMOOTHERS if full for result in _fit(pl.concat(chains), method)),
    ]


def _invertible(chain: pl.DataFrame) -> pl.DataFrame:
    """Return the chain's prices that have an implied volatility, since the peers raise on the others."""
    terms = published(chain, rate=RATE)[SURFACE].select(
        pl.col("expiry").dt.epoch("ns"), "forward", "discount"
    )
    prices = chain.join(terms.unique(), on="expiry").select(
        (pl.col("bid") + pl.col("ask")) / 2 / pl.col("discount"),
        "forward",
        "strike",
        (pl.col("expiry") - pl.col("ts")) / YEAR,
        "is_call",
    )
    return prices.filter(np.isfinite(implied_std_dev(*prices.drop("expiry"))))


def _fit(quotes: pl.DataFrame, method: str) -> list[Result]:
    surface = run_chains(desk_with(rate=RATE, surface=method), quotes)[SURFACE]
    errors, found = (
        fit_errors(surface, quotes),
        sum(sum(arbitrages(day)) for day in surface.partition_by("ts")),
    )
    is_default = method == "svi"
    return [
        Result(
            f"{method}: median error, in points",
            np.median(errors["points"]),
            at_most=0.2 if is_default else None,
        ),
        Result(f"{method}: share within bid and ask", np.mean(errors["within"].to_numpy())),
        Result(
            f"{method}: arbitrages",
            found,
            at_most=0 if is_default else None,
            note=f"of {surface.height:,} strikes",
        ),
    ]


if __name__ == "__main__":
    main(run)
