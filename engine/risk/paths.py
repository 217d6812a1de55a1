"""The quantile curves of returns over several days, from simulated paths."""

from functools import cache
from statistics import NormalDist

import numpy as np

from engine.base.arrays import Floats, Ints
from engine.base.jit import kernel
from engine.base.rng import mix
from engine.models.base import Filters, Model
from engine.risk.quantile_curves import KNOT_COUNT, PROBABILITIES, SCORES

PATHS = 16_384
# The few paths beyond this knot (0.2%) would make a figure depend on the seed. Their place is taken by
# a power law through it and the knot at 1.2%.
LAST_TRUSTED_KNOT, INNER_KNOT = 13, 18
GREATEST_EXPONENT = 0.35


def simulated_curves(model: Model, filters: Filters, row: int, errors: Floats, horizons: Ints) -> Floats:
    """Simulate one symbol's quantile curves, and return them with shape [horizon, knot].

    Each is per unit of the model's own standard deviation over its horizon. Paths draw from the sample
    `errors`, less its mean: ten days of a window's drift are no forecast. A symbol's draws are the same at
    every close, so that its figures do not jitter.
    """
    days, key = int(horizons[-1]), filters.keys[row]
    spread = float(errors.std())
    if not spread > 0:
        return np.tile(SCORES, (len(horizons), 1))
    shocks = _draw((errors - errors.mean()) / spread, np.uint64(mix(key, -2)), days)
    with np.errstate(all="ignore"):
        paths = model.simulate(filters, row, shocks, np.uint64(mix(key, -3)))
        variances = model.expected_variance(filters, np.array([row]), days)[0].cumsum()
        curves = np.array([_curve(paths[:h].sum(axis=0) / np.sqrt(variances[h - 1])) for h in horizons])
    sane = np.isfinite(curves).all(axis=1) & (np.abs(curves[:, INNER_KNOT] + 2.5) < 2.0)
    return np.where(sane[:, None], spread * curves, SCORES)


def errors_of(curve: Floats) -> Floats:
    """An evenly spaced sample of the distribution with this curve."""
    return np.interp(_even_scores(), SCORES, curve)


@cache
def _even_scores() -> Floats:
    return np.array([NormalDist().inv_cdf((k + 0.5) / 4096) for k in range(4096)])


def _curve(sums: Floats) -> Floats:
    curve = np.interp(PROBABILITIES * (PATHS + 1), np.arange(1, PATHS + 1), np.sort(sums))
    beyond = PROBABILITIES[LAST_TRUSTED_KNOT] / PROBABILITIES[:LAST_TRUSTED_KNOT]
    between = PROBABILITIES[INNER_KNOT] / PROBABILITIES[LAST_TRUSTED_KNOT]
    for side in (curve[: KNOT_COUNT // 2], curve[: KNOT_COUNT // 2 : -1]):
        exponent = np.log(side[LAST_TRUSTED_KNOT] / side[INNER_KNOT]) / np.log(between)
        side[:LAST_TRUSTED_KNOT] = side[LAST_TRUSTED_KNOT] * beyond ** min(exponent, GREATEST_EXPONENT)
    return curve


@kernel
def _draw(errors: Floats, key: np.uint64, days: int) -> Floats:
    shocks = np.empty((days, PATHS))
    for day in range(days):
        for path in range(PATHS):
            bits = mix(key, day * PATHS + path) >> np.uint64(32)
            shocks[day, path] = errors[(bits * np.uint64(len(errors))) >> np.uint64(32)]
    return shocks
