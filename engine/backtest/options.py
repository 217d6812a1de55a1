"""How well each published option hedge did, held until its chain was next published."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from engine.market.actions import Action
from engine.options.pricing.black import YEAR, black_values
from engine.records.hedges import HEDGES
from engine.records.options import SURFACE
from engine.records.topic import Records

MIN_DAYS, MAX_DAYS, MIN_DELTA = 14, 180, 0.05
LEARNING_DAYS = 10
BASELINE = "black-scholes"

_DELTAS = {BASELINE: "delta", "smile": "smile_delta", "minimum-variance": "min_variance_delta"}
_STRIKE = ["symbol", "ts", "expiry", "strike"]
_ERRORS = pl.Schema(
    {
        "symbol": pl.String(),
        "ts": SURFACE.columns["ts"].dtype,
        "until": SURFACE.columns["ts"].dtype,
        "day": pl.Date(),
        "hedge": pl.String(),
        "contracts": pl.UInt32(),
        "squares": pl.Float64(),
        "baseline_squares": pl.Float64(),  # of the Black-Scholes hedge of the same contracts
    }
)


@dataclass(frozen=True)
class OptionResults:
    """What a backtest found about options: the hedges' squared errors, and the last surfaces."""

    errors: pl.DataFrame  # a row for each symbol, holding period and hedge
    surfaces: pl.DataFrame  # each symbol's last `surface` records


class OptionScorer:
    """A running score of the option hedges that a replay publishes.

    It keeps only each symbol's latest records, and the sums of squared errors.
    """

    def __init__(self) -> None:
        self._surfaces, self._hedges = SURFACE.empty, HEDGES.empty
        self._errors = [pl.DataFrame(schema=_ERRORS)]

    def add(self, records: Records) -> None:
        if records[SURFACE].is_empty():
            return
        surfaces = pl.concat([self._surfaces, records[SURFACE]])
        hedges = pl.concat([self._hedges, records[HEDGES].filter(kind="option")])
        self._errors.append(_summed(hedge_errors(hedges, surfaces)))
        is_latest = pl.col("ts") == pl.col("ts").max().over("symbol")
        self._surfaces, self._hedges = surfaces.filter(is_latest), hedges.filter(is_latest)

    def finish(self, actions_of: Callable[[str], Sequence[Action]]) -> OptionResults:
        """Return the results, without any holding period that has a split in it.

        After a split, the same strikes are not the same contracts.
        """
        errors = pl.concat(self._errors).sort("symbol", "ts", "hedge")
        start, end = pl.col("ts").dt.epoch("ns"), pl.col("until").dt.epoch("ns")
        for symbol in errors["symbol"].unique():
            for split in (action for action in actions_of(symbol) if action.is_split):
                errors = errors.remove(start < split.effective, end >= split.effective, symbol=symbol)
        return OptionResults(errors, self._surfaces.sort(*_STRIKE))


def hedge_errors(hedges: pl.DataFrame, surfaces: pl.DataFrame) -> pl.DataFrame:
    """Return the P&L of each hedged out-of-the-money option, in a column for each hedge.

    Options are marked at their mids, and the underlying at the forward, which takes in its carry. The column
    `underlying` is the P&L of one unit of the underlying.
    """
    changes = _changes(surfaces)
    days = (pl.col("expiry") - pl.col("ts")).dt.total_seconds() / 86_400
    second = changes.select(
        "symbol", "ts", sigma_expiry="expiry", sigma_strike="strike", sigma_call="call", sigma_put="put"
    )
    scored = (
        hedges.filter(days.is_between(MIN_DAYS, MAX_DAYS), pl.col("delta").abs() >= MIN_DELTA)
        .join(changes, on=_STRIKE, maintain_order="left")
        .filter((pl.col("right") == "call") == (pl.col("strike") >= pl.col("forward")))
        .join(second, on=["symbol", "ts", "sigma_expiry", "sigma_strike"], how="left", maintain_order="left")
    )
    own, other = (
        pl.when(pl.col(f"{leg}right") == "call").then(f"{leg}call").otherwise(f"{leg}put")
        for leg in ("", "sigma_")
    )
    underlying = pl.col("spot") * pl.col("growth")
    return scored.select(
        *_STRIKE,
        "until",
        "day",
        "model",
        underlying.alias("underlying"),
        *((own - pl.col(delta) * underlying).alias(name) for name, delta in _DELTAS.items()),
        (own - pl.col("hedge_delta") * underlying).alias("chosen"),
        (own - pl.col("sigma_ratio") * other - pl.col("sigma_delta") * underlying).alias("delta-sigma"),
    )


def _changes(surfaces: pl.DataFrame) -> pl.DataFrame:
    """Return, for each strike, the change in its call, its put and its forward until the next publication."""
    years = (surfaces["expiry"] - surfaces["ts"]).dt.total_nanoseconds().to_numpy() / YEAR
    vols = surfaces.select("bid_iv", "ask_iv").fill_null(0.0).to_numpy().T
    forward, strike, discount = surfaces.select("forward", "strike", "discount").to_numpy().T
    call = discount * black_values(forward, strike, vols * np.sqrt(years), True)[0].mean(axis=0)
    marks = surfaces.select(*_STRIKE, "forward", call=call, put=call - discount * (forward - strike))
    times = (
        marks.select("symbol", "ts")
        .unique()
        .sort("ts")
        .with_columns(until=pl.col("ts").shift(-1).over("symbol"))
    )
    both = marks.join(times, on=["symbol", "ts"]).join(
        marks.rename({"ts": "until"}), on=["symbol", "until", "expiry", "strike"]
    )
    return both.select(
        *_STRIKE,
        "until",
        "forward",
        call=pl.col("call_right") - pl.col("call"),
        put=pl.col("put_right") - pl.col("put"),
        growth=pl.col("forward_right") / pl.col("forward") - 1,
    )


def _summed(errors: pl.DataFrame) -> pl.DataFrame:
    period = ["symbol", "ts", "until", "day"]
    long = errors.with_columns(baseline=BASELINE).unpivot(
        [*_DELTAS, "chosen", "delta-sigma"], index=[*period, "model", "baseline"], variable_name="hedge"
    )
    is_chosen = pl.col("hedge") == "chosen"
    return (
        long.remove(pl.col("value").is_null() | (is_chosen & pl.col("model").is_in(list(_DELTAS))))
        .group_by(*period, hedge=pl.when(is_chosen).then("model").otherwise("hedge"))
        .agg(
            contracts=pl.len(),
            squares=pl.col("value").pow(2).sum(),
            baseline_squares=pl.col("baseline").pow(2).sum(),
        )
    )


def ranking(errors: pl.DataFrame) -> pl.DataFrame:
    """Rank each symbol's hedges by their squared error as a share of the Black-Scholes hedge's.

    `ratio` covers every holding period, and `later_ratio` those after the first `LEARNING_DAYS` days.
    """
    learned = pl.col("day").rank("dense").over("symbol") > LEARNING_DAYS
    squares, baseline = pl.col("squares"), pl.col("baseline_squares")
    return (
        errors.with_columns(learned=learned)
        .group_by("symbol", "hedge")
        .agg(
            pl.col("contracts").sum(),
            periods=pl.len(),
            rms=(squares.sum() / pl.col("contracts").sum()).sqrt(),
            ratio=squares.sum() / baseline.sum(),
            later_ratio=(squares.filter("learned").sum() / baseline.filter("learned").sum()).fill_nan(None),
        )
        .sort("symbol", "ratio", "hedge")
    )
