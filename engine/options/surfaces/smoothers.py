"""Smiles by kernel smoothing (Sharapov 2012, section 5.5), one expiry at a time. They may hold arbitrage."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from engine.base.arrays import Floats, Ints
from engine.options.chains.chain import Chain
from engine.options.pricing.black import black_values
from engine.options.settings import SurfaceMethod

_NODES = 61
_PRICE_STEPS = 6

# Takes the nodes, the quotes' log moneyness and standard deviations, and kernel weights [node, quote].
# Returns the standard deviation at each node.
Estimator = Callable[[Floats, Floats, Floats, Floats], Floats]


@dataclass(frozen=True)
class SmoothedSmiles:
    """The kernel-smoothed smiles of a chain, as a spline of the standard deviation for each expiry.

    Beyond the quoted strikes a smile is flat.
    """

    splines: dict[int, CubicSpline]

    def variance(self, slot: Ints, log_moneyness: Floats) -> tuple[Floats, Floats, Floats]:
        level, slope, bend = np.zeros((3, len(slot)))
        for one in np.unique(slot):
            spline, own = self.splines[one], slot == one
            inside = np.clip(log_moneyness[own], spline.x[0], spline.x[-1])
            level[own] = spline(inside)
            slope[own], bend[own] = (spline(inside, n) * (inside == log_moneyness[own]) for n in (1, 2))
        return level**2, 2.0 * level * slope, 2.0 * (slope**2 + level * bend)


def _nadaraya_watson(nodes: Floats, quoted: Floats, std_dev: Floats, weights: Floats) -> Floats:
    return (weights * std_dev).sum(axis=1)


def _local_quadratic(nodes: Floats, quoted: Floats, std_dev: Floats, weights: Floats) -> Floats:
    powers = ((quoted - nodes[:, None]) / std_dev.min())[..., None] ** np.arange(3)
    moments = np.einsum("nq,nqi,nqj->nij", weights, powers, powers) + np.diag([0.0, 1e-10, 1e-10])
    moments *= 1.0 + np.diag([0.0, 1e-14, 1e-14])  # far strikes make moments in which 1e-10 is lost
    fit = np.linalg.solve(moments, np.einsum("nq,nqi,q->ni", weights, powers, std_dev)[..., None])
    return np.maximum(fit[:, 0, 0], 0.5 * std_dev.min())


def _least_squares_kernel(nodes: Floats, quoted: Floats, std_dev: Floats, weights: Floats) -> Floats:
    """Return at each node the one `std_dev` that best prices the quotes around it (Fengler and Wang 2009)."""
    strike, is_call = np.exp(quoted), quoted >= 0
    price = black_values(1.0, strike, std_dev, is_call)[0]
    fit = _nadaraya_watson(nodes, quoted, std_dev, weights)
    for _ in range(_PRICE_STEPS):
        model, _, vega = black_values(1.0, strike, fit[:, None], is_call)
        step = (weights * vega * (price - model)).sum(axis=1) / ((weights * vega**2).sum(axis=1) + 1e-300)
        fit = np.clip(fit + np.clip(step, -0.2 * fit, 0.2 * fit), std_dev.min(), std_dev.max())
    return fit


# Each estimator, with its least bandwidth in at-the-money standard deviations. A local quadratic bears a
# wider one without bias.
_ESTIMATORS: dict[SurfaceMethod, tuple[Estimator, float]] = {
    "nadaraya-watson": (_nadaraya_watson, 0.08),
    "local-polynomial": (_local_quadratic, 0.2),
    "least-squares-kernel": (_least_squares_kernel, 0.06),
}


def fit_smoother(chain: Chain, smoother: SurfaceMethod) -> SmoothedSmiles:
    """Fit a smile to each quoted expiry by kernel smoothing.

    The kernel is Gaussian in asinh of the standardised moneyness, so it widens towards the wings. It also
    widens where strikes are sparse, so that each node has three quotes within two bandwidths.
    """
    estimator, least_bandwidth = _ESTIMATORS[smoother]
    splines = {}
    for slot in chain.quoted:
        own, root_years = slice(*chain.point_edges[slot : slot + 2]), np.sqrt(chain.terms.years[slot])
        quoted, scale = chain.points.log_moneyness[own], chain.atm_vol[slot] * root_years
        places = np.arcsinh(quoted / scale)
        centres = np.linspace(places[0] - 1e-6, places[-1] + 1e-6, _NODES)
        distances = np.abs(centres[:, None] - places)
        third_nearest = np.sort(distances, axis=1)[:, :3][:, -1:]
        bandwidth = np.maximum(least_bandwidth, 0.5 * _widest_nearby(third_nearest))
        weights = np.exp(-0.5 * (distances / bandwidth) ** 2)
        weights /= weights.sum(axis=1, keepdims=True)
        nodes = scale * np.sinh(centres)
        splines[slot] = CubicSpline(
            nodes, estimator(nodes, quoted, chain.points.vol[own] * root_years, weights)
        )
    return SmoothedSmiles(splines)


def _widest_nearby(distances: Floats) -> Floats:
    """Return a smooth upper envelope of the nodes' distances.

    A bandwidth that rose and fell from strike to strike would put ripples into the smile.
    """
    apart = np.subtract.outer(np.arange(_NODES), np.arange(_NODES))
    return (distances.T * np.exp(-0.5 * (apart / 8.0) ** 2)).max(axis=1, keepdims=True)
