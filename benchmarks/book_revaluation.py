"""A book of 1,000 stocks and 5,000 options over 1,000 scenarios, beside QuantLib called from Python."""

import itertools
import math
import statistics
from collections.abc import Callable

import numpy as np
import polars as pl
import QuantLib as ql

from benchmarks.harness import Result, cpu_seconds, main, speedup
from engine.base.clock import DAY, MINUTE
from engine.base.jobs import InlineWorkers
from engine.books.measures.revaluation import total_pnls
from engine.books.portfolio import Portfolio
from engine.books.scenarios.sources import Moves, filtered
from engine.market.events import REFERENCE
from engine.pipeline.book_stage import BookStage
from engine.pipeline.settings import EngineSettings
from engine.records.summary import MARKS, SMILES, RestatedWindow, Summary

SCENARIOS, TODAY, OPTIONS_A_STOCK = 1000, 20_000, 5
OPEN = TODAY * DAY + MINUTE
EXPIRIES = [OPEN + days * DAY for days in (10, 40, 100)]


def book_of(stocks: int, details: str) -> tuple[BookStage, Callable[[], object]]:
    """Return a stage that holds the book, and a function that gives it one more bar."""
    random, names = np.random.default_rng(0), [f"S{number:04d}" for number in range(stocks)]
    residuals = 0.6 * random.standard_normal(SCENARIOS) + 0.8 * random.standard_normal((stocks, SCENARIOS))
    days, grid = np.arange(TODAY - SCENARIOS, TODAY), np.linspace(-0.5, 0.5, 101)
    pasts = [
        RestatedWindow(OPEN, name, 100.0, 0.015, days, 0.015 * z, z)
        for name, z in zip(names, residuals, strict=True)
    ]
    smile = {
        "ts": OPEN,
        "spot": 100.0,
        "forward": 100.2,
        "discount": 0.998,
        "american": False,
        "atm_strike": 100.0,
    }
    smile |= {"log_moneyness": grid.tolist(), "iv": (0.3 - 0.2 * grid).tolist()}
    smiles = [smile | {"symbol": name, "expiry": expiry} for name in names for expiry in EXPIRIES]
    options = [
        {"symbol": name, "expiry": int(random.choice(EXPIRIES)), "strike": 90.0 + 5 * at, "is_call": at > 2}
        for name in names
        for at in range(OPTIONS_A_STOCK)
    ]
    held = {"ts": OPEN, "effective": OPEN, "type": "position", "book": "desk"}
    positions = [
        held | each | {"quantity": random.normal(0, 100)} for each in options + [{"symbol": n} for n in names]
    ]
    stage = BookStage(EngineSettings(calendar="24/7", books={"details": details}), InlineWorkers())
    frames = {"smiles": pl.DataFrame(smiles, SMILES), "reference": pl.DataFrame(positions, REFERENCE)}
    stage.process(Summary(OPEN, pasts=pasts, **frames))
    mark = {
        "day": TODAY,
        "price": 100.5,
        "in_session": True,
        "closed": False,
        "stale": False,
        "warming": False,
    }
    marks = pl.DataFrame(
        [mark | {"symbol": name, "sigma": 0.015, "days_a_year": 365.0} for name in names], MARKS
    )
    times = itertools.count(OPEN + MINUTE, MINUTE)

    def bar() -> object:
        ts = next(times)
        return stage.process(Summary(ts, marks.with_columns(ts=pl.lit(ts, pl.Int64))))

    bar()
    return stage, bar


def by_quantlib(portfolio: Portfolio, moves: Moves) -> np.ndarray:
    """Return the book's P&L in each scenario, with its options priced by QuantLib.

    NumPy does all that it can, so that the loop holds nothing but the call.
    """
    growth, pnls = np.exp(moves.scale[:, None] * moves.shocks), np.zeros(SCENARIOS)
    for leg in portfolio.legs:
        prices = leg["spot"] * growth[leg["factor"]]
        if leg["is_option"]:
            left, strike = leg["years"] - moves.years, float(leg["strike"])
            kind, discount = (
                ql.Option.Call if leg["is_call"] else ql.Option.Put,
                math.exp(-leg["rate"] * left),
            )
            std_devs = leg["vol"] * math.sqrt(left) * growth[leg["implied_factor"]] ** leg["vol_response"]
            pairs = zip((prices * math.exp(leg["carry"] * left)).tolist(), std_devs.tolist(), strict=True)
            prices = np.array(
                [ql.blackFormula(kind, strike, forward, each, discount) for forward, each in pairs]
            )
        pnls += leg["units"] * (prices - leg["price"])
    return pnls


def run(full: bool) -> list[Result]:
    stage, bar = book_of(1000, "off")
    portfolio = stage.portfolio("desk")
    moves = filtered(portfolio, DAY)
    np.testing.assert_allclose(total_pnls(portfolio.legs, moves), by_quantlib(portfolio, moves), atol=1e-6)
    name, rounds = "book revaluation against QuantLib", 5 if full else 2
    results = [
        speedup(
            name,
            lambda: total_pnls(portfolio.legs, moves),
            lambda: by_quantlib(portfolio, moves),
            20,
            rounds,
        )
    ]

    def milliseconds(work: Callable[[], object]) -> float:
        return 1e3 * statistics.median(cpu_seconds(work) for _ in range(5))

    whole, quarter, detailed = (
        milliseconds(bar),
        milliseconds(book_of(250, "off")[1]),
        milliseconds(book_of(1000, "bar")[1]),
    )
    return [
        *results,
        Result("a whole bar of that book, ms", whole),
        Result("a whole bar with contributions, hedges, Greeks and stress, ms", detailed),
        Result("cost of a bar per position, at 6,000 against 1,500", whole / quarter / 4, at_most=1.25),
    ]


if __name__ == "__main__":
    main(run)
