"""One fit of a chain, as the book stage reads it: the terms on which to price any contract."""

import math
from typing import NamedTuple

import numpy as np
import polars as pl

from engine.base.arrays import Floats, Ints
from engine.base.jit import kernel
from engine.options.pricing.black import YEAR


class BookSurface(NamedTuple):
    """An underlying's volatility surface, from one fit of its option chain.

    Between fits, a strike keeps its volatility and the forward follows the spot. Snapshots store its fields
    by position.
    """

    ts: int
    spot: float
    american: bool
    expiries: Ints  # rising
    forwards: Floats
    discounts: Floats
    atm_strikes: Floats
    ends: Ints  # where each expiry's part of `log_moneyness` and `vols` ends
    log_moneyness: Floats
    vols: Floats

    def terms(self, expiries: Ints, strikes: Floats, default_rate: float) -> Floats:
        """Return the terms on which to price any contracts, with shape [term, contract].

        The three terms are the volatility, the interest rate and the forward's rate of growth.
        """
        out = np.empty((3, len(expiries)))
        _interpolate(self, expiries, strikes, float(default_rate), out)
        return out

    def vol(self, expiry: int, strike: float) -> float:
        return float(self.terms(np.array([expiry]), np.array([float(strike)]), 0.0)[0, 0])


@kernel
def _smile_at(surface: BookSurface, at: int, moneyness: float) -> float:
    low, high = surface.ends[at - 1] if at else 0, surface.ends[at] - 1
    grid, vols = surface.log_moneyness, surface.vols
    if not grid[low] < moneyness < grid[high]:
        return vols[low] if moneyness <= grid[low] else vols[high]
    while grid[low + 1] < moneyness:
        low += 1
    return vols[low] + (vols[low + 1] - vols[low]) * (moneyness - grid[low]) / (grid[low + 1] - grid[low])


@kernel
def _interpolate(
    surface: BookSurface, expiries: Ints, strikes: Floats, default_rate: float, out: Floats
) -> None:
    """Write each contract's volatility, interest rate and forward's rate of growth into `out`.

    Between expiries, total variance is linear at equal moneyness. Outside them, the nearest one holds.
    """
    listed = surface.expiries
    for i in range(len(expiries)):
        expiry, later = max(expiries[i], surface.ts + 1), 0
        while later < len(listed) - 1 and listed[later] < expiry:
            later += 1
        earlier = later - 1 if later and expiry < listed[later] else later
        share = (expiry - listed[earlier]) / (listed[later] - listed[earlier]) if earlier < later else 0.0
        weights = ((earlier, 1.0 - share), (later, share))
        years, inside, growth, interest, variance = (expiry - surface.ts) / YEAR, 0.0, 0.0, 0.0, 0.0
        for at, weight in weights:
            inside += weight * (listed[at] - surface.ts) / YEAR
            growth += weight * math.log(surface.forwards[at] / surface.spot)
            interest -= weight * math.log(surface.discounts[at])
        part, beyond = min(years / inside, 1.0), default_rate * max(years - inside, 0.0)
        growth, interest = part * growth + beyond, part * interest + beyond
        moneyness = math.log(strikes[i] / surface.spot) - growth
        for at, weight in weights:
            variance += weight * _smile_at(surface, at, moneyness) ** 2 * (listed[at] - surface.ts) / YEAR
        out[0, i], out[1, i], out[2, i] = math.sqrt(variance / inside), interest / years, growth / years


def read_surfaces(smiles: pl.DataFrame) -> list[tuple[str, BookSurface]]:
    """Turn a `SMILES` frame into one surface for each instant and symbol, without unusable expiries."""
    if smiles.is_empty():
        return []
    positive = [pl.col(name).is_finite() & (pl.col(name) > 0) for name in ("spot", "forward", "discount")]
    fitted = (pl.col("iv").list.min() > 0) & pl.col("iv").list.sum().is_finite()
    smiles = smiles.filter(*positive, fitted, pl.col("expiry") > pl.col("ts")).sort("ts", "symbol", "expiry")
    if smiles.is_empty():
        return []
    bounds = np.concatenate([[0], smiles["iv"].list.len().to_numpy().cumsum()]).astype(np.int64)
    points = [smiles[name].explode().to_numpy() for name in ("log_moneyness", "iv")]
    columns = [smiles[name].to_numpy() for name in ("expiry", "forward", "discount", "atm_strike")]
    heads = smiles.with_row_index().unique(["ts", "symbol"], keep="first", maintain_order=True)
    surfaces, ends = [], [*heads["index"][1:], smiles.height]
    for head, end in zip(heads.select("index", "symbol", "ts", "spot", "american").rows(), ends, strict=True):
        start, symbol, *fields = head
        fields += [column[start:end].copy() for column in columns]
        fields += [bounds[start + 1 : end + 1] - bounds[start]]
        fields += [column[bounds[start] : bounds[end]].copy() for column in points]
        surfaces.append((symbol, BookSurface(*fields)))
    return surfaces
