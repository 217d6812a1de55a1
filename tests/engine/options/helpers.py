"""Chains, real and made up, and a desk to run them through."""

from dataclasses import dataclass, field
from functools import cache

import numpy as np
import polars as pl
from scipy.special import ndtr

from engine.base.clock import DAY, HOUR
from engine.base.jobs import InlineWorkers
from engine.base.serialization import pack, unpack
from engine.market.events import QUOTES, REFERENCE
from engine.options.desk import OptionsDesk
from engine.options.pricing.black import YEAR, black_greeks, black_values
from engine.options.pricing.implied import implied_std_dev
from engine.options.settings import OptionsSettings
from engine.records.topic import Records

NOW = 19_000 * DAY + 15 * HOUR
SMALL = {"days": (21, 45), "strikes": range(90, 111, 2)}


@dataclass
class Quiet:
    """An underlying whose models expect a constant variance a year."""

    day: int = 19_000
    price: float = np.nan
    price_ts: int = 0
    now: int = NOW
    vols: dict = field(default_factory=dict)
    realised_vol: float = np.nan
    fitted: dict = field(default_factory=dict)

    @property
    def models(self):
        return (*self.vols, *self.fitted)

    def expected_variance(self, until_ts):
        vols = [*self.vols.values(), *(np.nan for _ in self.fitted)]
        return np.array(vols) ** 2 * (until_ts - self.now) / (365 * DAY)

    def realised_variance(self, calendar_days):
        return self.realised_vol**2 * calendar_days / 365

    def trading_days(self, until_ts):
        return (until_ts - self.now) / DAY * 252 / 365

    def filters(self, model_name):
        return self.fitted.get(model_name)


def desk_with(**settings):
    return OptionsDesk(OptionsSettings(**settings), InlineWorkers(), seed=0)


def publish(desk, quotes, **underlying):
    """Take in the quotes and publish at the last one's time. Returns the records and the smiles."""
    desk.ingest(quotes)
    ts = quotes["ts"].max()
    return desk.publish(ts, lambda _: Quiet(**{"day": ts // DAY, "now": ts, "price_ts": ts} | underlying))


def publish_at(desk, ts, *batches, **underlying):
    for quotes in batches:
        desk.ingest(quotes)
    return desk.publish(ts, lambda _: Quiet(**{"now": ts, "price_ts": ts} | underlying))[0]


def restarted(desk, **settings):
    successor = desk_with(**settings)
    successor.restore(unpack(pack(desk.snapshot())))
    return successor


def published(quotes, **settings):
    return publish(desk_with(**settings), quotes)[0]


def run_chains(desk, quotes, spots=None):
    records = Records()
    for chain in quotes.partition_by("ts"):
        records.extend(publish(desk, chain, price=(spots or {}).get(chain["ts"][0], np.nan))[0])
    return records


def reference(**fields):
    row = dict.fromkeys(REFERENCE) | {"ts": NOW, "effective": fields.get("ts", NOW)} | fields
    return pl.DataFrame([row], schema=REFERENCE)


def as_quotes(frame):
    return frame.select(
        pl.col("ts", "expiry").dt.epoch("ns"),
        "underlying",
        "strike",
        "bid",
        "ask",
        is_call=pl.col("right") == "call",
        american=False,
    ).select(QUOTES.names())


@cache
def spx_quotes(data):
    return as_quotes(pl.read_parquet(data / "options/spx_2019_quotes.parquet"))


def spx_spots(data):
    ticks = pl.read_parquet(data / "options/spx_2019_underlying.parquet")
    return dict(zip(ticks["ts"].dt.epoch("ns"), ticks["price"], strict=True))


def grid(days, strikes):
    """Days, strikes and rights of every contract."""
    return (axis.ravel() for axis in np.meshgrid(days, strikes, [False, True], indexing="ij"))


def quotes_of(days, strike, is_call, price, ts=NOW, symbol="X", spread=0.0, american=False):
    """A price below the spread is not bid."""
    columns = {
        "ts": ts,
        "underlying": symbol,
        "expiry": NOW + np.round(days * DAY).astype(np.int64),
        "strike": strike,
        "is_call": is_call,
        "bid": np.where(price > max(spread, 1e-7), price - spread / 2, 0.0),
        "ask": np.maximum(price + spread / 2, 1e-7),
        "american": american,
    }
    return pl.DataFrame(columns).cast(dict(QUOTES))


def skewed(log_moneyness, years):
    """Gatheral and Jacquier's SSVI, inside their bounds for no arbitrage."""
    total = 0.04 * years
    scaled = log_moneyness * 0.9 / np.sqrt(total * (1 + total))
    return np.sqrt(0.02 * (1 - 0.6 * scaled + np.sqrt((scaled - 0.6) ** 2 + 0.64)))


def black_chain(
    vol=0.2, days=(7, 21, 45, 100), strikes=range(50, 181), spot=100.0, rate=0.0, paid=0.0, **more
):
    """European quotes. `vol` is a number, or a function of log moneyness and years; `paid` is the yield."""
    days, strike, is_call = grid(days, strikes)
    years = (days - (more.get("ts", NOW) - NOW) / DAY) / 365
    forward = spot * np.exp((rate - paid) * years)
    vol = vol(np.log(strike / forward), years) if callable(vol) else vol
    return quotes_of(
        days, strike, is_call, black_greeks(forward, strike, years, vol, is_call, rate).price, **more
    )


def as_table(quotes):
    """With the fields of the `quotes` topic."""
    return quotes.with_columns(
        pl.col("ts", "expiry").cast(pl.Datetime("ns", "UTC")),
        right=pl.when("is_call").then(pl.lit("call")).otherwise(pl.lit("put")),
        style=pl.when("american").then(pl.lit("american")).otherwise(pl.lit("european")),
    ).select("ts", "underlying", "expiry", "strike", "right", "bid", "ask", "style")


def arbitrages(surface):
    """Butterflies and calendar spreads that one instant's `surface` records price below zero.

    Judged as a reader of the topic would, from prices and from variances interpolated between strikes.
    """
    butterflies, calendars, earlier = 0, 0, None
    for smile in surface.partition_by("expiry"):
        years = (smile["expiry"] - smile["ts"]).dt.total_seconds()[0] / (365 * 86_400)
        strike, variance = (
            (smile["strike"] / smile["forward"]).to_numpy(),
            smile["iv"].to_numpy() ** 2 * years,
        )
        d1 = -np.log(strike) / np.sqrt(variance) + np.sqrt(variance) / 2
        slopes = np.diff(ndtr(d1) - strike * ndtr(d1 - np.sqrt(variance))) / np.diff(strike)
        butterflies += (np.diff([-1, *slopes, 0]) < -1e-10).sum()
        if earlier is not None:
            calendars += (variance < np.interp(np.log(strike), *earlier, left=0, right=0)).sum()
        earlier = np.log(strike), variance
    return butterflies, calendars


def fit_errors(surface, quotes):
    """For out-of-the-money quotes of 7 to 365 days with a delta of 0.05 or more: the fit's error in
    volatility points, and whether its price lies within the bid and the ask."""
    fitted = surface.select(pl.col("ts", "expiry").dt.epoch("ns"), "strike", "forward", "discount", "iv")
    rows = quotes.join(fitted, on=["ts", "expiry", "strike"]).with_columns(
        years=(pl.col("expiry") - pl.col("ts")) / YEAR
    )
    rows = rows.filter(pl.col("years").is_between(7 / 365, 1), is_call=pl.col("strike") >= pl.col("forward"))
    forward, strike, years, discount, vol, bid, ask = (
        rows["forward", "strike", "years", "discount", "iv", "bid", "ask"].to_numpy().T
    )
    quoted = implied_std_dev((bid + ask) / 2 / discount, forward, strike, rows["is_call"])
    price = discount * black_values(forward, strike, vol * np.sqrt(years), rows["is_call"])[0]
    errors = rows.select(
        "ts", points=100 * np.abs(vol - quoted / np.sqrt(years)), within=(bid <= price) & (price <= ask)
    )
    return errors.filter(np.abs(black_values(forward, strike, quoted, rows["is_call"])[1]) >= 0.05)
