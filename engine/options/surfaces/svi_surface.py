"""SVI smiles for a whole chain, free of butterfly and calendar arbitrage whatever the quotes."""

from dataclasses import dataclass

import numpy as np

from engine.base.arrays import Floats, Ints
from engine.options.chains.chain import Chain
from engine.options.chains.forwards import weighted_median
from engine.options.surfaces import svi

_CHECKED_AT = np.sinh(np.linspace(-8.0, 8.0, 801))
_SKEWED_START = np.array([0.7, 0.5, 0.2, 0.3, 1.0])
_FLAT_START = np.array([1.0, 0.002, 0.002, 0.0, 1.0])  # so that a few quotes get no shape but their own
_FIRST_FLOOR = np.array([0.1, 1e-6, 1e-6, 0.0, 1.0])

# Total variance grows by a share of what a flat term structure would add, which keeps local volatility
# positive, and by a little more, which is the margin between the points that are checked.
_MIN_FORWARD_SHARE = 0.02
_MIN_GROWTH = 1e-3
_HIGHEST_CHORD = 1.05

_VOL_NOISE = 0.002  # relative; with the half spread, it is the error beyond which a quote counts less
# Five parameters cannot follow both the body and the far wings, which begin near a delta of 0.04. So each
# wing has only a share of the body's weight. The puts' curves up more than SVI can, whatever its share.
WING_STD_DEVS = 1.8
_WING_SHARES = (0.015, 0.04)


@dataclass(frozen=True)
class SviSmiles:
    """The SVI smiles of a chain, as five parameters for each expiry."""

    params: Floats  # [parameter, expiry], for total variance by log moneyness

    def variance(self, slot: Ints, log_moneyness: Floats) -> tuple[Floats, Floats, Floats]:
        return svi.curve(self.params[:, slot], log_moneyness)


def fit_svi(chain: Chain) -> SviSmiles:
    """Fit an SVI smile to each quoted expiry, from the first to the last, each above the one before."""
    points, edges, years = chain.points, chain.point_edges, chain.terms.years
    slots, quoted = chain.quoted, chain.atm_vol**2 * years
    thetas = _capped(quoted[slots], _trust(chain)[slots])
    atm_vol = chain.atm_vol[points.slot]
    z = points.log_moneyness / np.sqrt(quoted[points.slot])
    vol, half_spread = points.vol / atm_vol, 0.5 * (points.ask_vol - points.bid_vol) / atm_vol
    quotes = np.stack([z, vol, 1.0 / (half_spread + _VOL_NOISE), _weights(z / vol, points.slot)])

    params, last = np.full((5, len(years)), np.nan), None
    for slot, theta in zip(slots, thetas, strict=True):
        own = quotes[:, edges[slot] : edges[slot + 1]].copy()
        own[0] *= np.sqrt(quoted[slot] / theta)
        own[3] /= own[3].sum()
        units = np.array([theta, *[np.sqrt(theta)] * 4])
        if last is None:
            start = _SKEWED_START if own.shape[1] > 3 else _FLAT_START
            fit = _made_safe(svi.fitted(start, own, _FIRST_FLOOR, 0 * svi.GRID, theta), _FIRST_FLOOR, theta)
        else:
            growth = 1.0 + _MIN_GROWTH + _MIN_FORWARD_SHARE * (years[slot] / years[last] - 1.0)
            strikes = points.log_moneyness[edges[last] : edges[last + 1]] / units[1]
            fit = _smile_above(_scaled(params[:, last] / units, growth), strikes, own, theta)
        params[:, slot], last = fit * units, slot
    return SviSmiles(params)


def _weights(std_devs: Floats, slot: Ints) -> Floats:
    weights = 1.0 / (1.0 + (std_devs / WING_STD_DEVS) ** 16) + 1e-9
    body = np.bincount(slot, weights)
    for side, share in zip((-1.0, 1.0), _WING_SHARES, strict=True):
        wing = side * std_devs > WING_STD_DEVS
        weights += wing * (share * body / np.maximum(np.bincount(slot, wing), 3.0))[slot]
    return weights


def _smile_above(floor: Floats, floor_strikes: Floats, quotes: Floats, theta: float) -> Floats:
    """Fit a smile that lies above `floor`, and above the chords between the floor's strikes.

    A reader interpolates linearly between published strikes, which is why the chords count. Chords far above
    the floor, across a wide gap between strikes, are cleared only in part.
    """
    heights = svi.curve(floor, np.concatenate([floor_strikes, svi.GRID, quotes[0]]))[0]
    ends, under = heights[: len(floor_strikes)], heights[len(floor_strikes) :]
    chords = np.interp(np.concatenate([svi.GRID, quotes[0]]), floor_strikes, ends, left=0.0, right=0.0)
    on_grid, at_quotes = np.split(np.minimum(chords, _HIGHEST_CHORD * under), [len(svi.GRID)])
    start = _scaled(floor, max(1.0, 1.0 / under[len(svi.GRID) // 2]))
    fit = svi.fitted(start, quotes, floor, on_grid, theta)
    excess = (at_quotes / svi.curve(fit, quotes[0])[0]).max()
    return _made_safe(_scaled(fit, min(max(excess, 1.0), _HIGHEST_CHORD)), floor, theta)


def _made_safe(params: Floats, floor: Floats, theta: float) -> Floats:
    """Return the smile, raised until a fine grid shows no arbitrage, since penalties promise nothing.

    It passes in the end, since its wings are in bounds and Durrleman's g then tends to a positive limit.
    """
    safe = params.copy()
    safe[1:3] = np.maximum(np.minimum(safe[1:3], svi.STEEPEST_WING / np.sqrt(theta)), floor[1:3])
    lift = 1e-3
    while (factor := svi.shortfall(safe, floor, theta, _CHECKED_AT)) > 1.0 and lift < 1e9:
        safe = _scaled(safe, factor * 1.000001) if factor < 1.01 else safe + np.array([lift, 0, 0, 0, 0])
        lift *= 2.0
    return safe


def _scaled(params: Floats, factor: float) -> Floats:
    return params * (factor, factor, factor, 1.0, 1.0)


def _trust(chain: Chain) -> Floats:
    """Return each expiry's weight in `_capped`: one quoted since the last fit outvotes the others."""
    points = chain.points
    fresh = np.bincount(points.slot, chain.quote_table.fresh[points.row] + 0.01, len(chain.terms.years))
    return np.minimum(fresh, 10.0)


def _capped(thetas: Floats, weights: Floats) -> Floats:
    """Lower the expiries that are quoted above later ones, lest one bad expiry lift all that follow.

    The cap is the rising sequence with the least weighted absolute error: adjacent violators pool at
    their median.
    """
    levels: list[float] = []
    starts: list[int] = []
    for end, level in enumerate(thetas.tolist(), 1):
        start = end - 1
        while levels and levels[-1] > level:
            start, _ = starts.pop(), levels.pop()
            level = weighted_median(thetas[start:end], weights[start:end])
        starts.append(start)
        levels.append(level)
    return np.minimum(thetas, np.repeat(levels, np.diff([*starts, len(thetas)])))
