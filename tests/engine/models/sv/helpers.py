"""Simulation and filtering written plainly and apart from the engine, to test it against."""

import numpy as np
import polars as pl
from scipy import special, stats

from engine.models.base import Filters

KEY = np.uint64(7)
ROW = np.array([0])
POUND = np.array([-0.9193, 0.9741, 0.1715])  # the exact maximum on the pound/dollar returns
POUND_LOGLIK = -918.653


def pound(data, demeaned=True):
    returns = pl.read_csv(data / "returns" / "svpdx.csv")["pdx"].to_numpy()
    return returns - returns.mean() * demeaned


def simulate(days, level=-0.5, phi=0.95, sigma=0.25, rho=0.0, nu=None, seed=0):
    """Returns and log variances, with a t error made as a normal over a scale (Harvey and Shephard 1996)."""
    random = np.random.default_rng(seed)
    normals, own = random.standard_normal((2, days))
    errors = normals * (np.sqrt((nu - 2) / random.chisquare(nu, days)) if nu else 1)
    shocks = sigma * (rho * normals + np.sqrt(1 - rho**2) * own)
    h = np.empty(days)
    h[0] = random.normal(0, sigma / np.sqrt(1 - phi**2)) if phi < 1 else 0.0
    for t in range(days - 1):
        h[t + 1] = phi * h[t] + shocks[t]
    return np.exp((level + h) / 2) * errors, level + h


def dense_filter(returns, level, phi, sigma, rho=0.0, nu=None, nodes=240):
    """Integration over a fine grid with full matrices: the log-likelihood and the smoothed variances."""
    stationary = sigma / np.sqrt(1 - phi**2)
    h = np.linspace(-8, 8, nodes) * stationary
    density = stats.t(nu, scale=np.sqrt((nu - 2) / nu)) if nu else stats.norm()
    size = np.sqrt(2) * special.gamma(nu / 2 + 1) / special.gamma((nu + 1) / 2) if nu else 1.0
    prior, loglik, kept = stats.norm.pdf(h, 0, stationary) * (h[1] - h[0]), 0.0, []
    for value in returns:
        posterior, mean, std_dev = prior, phi * h, sigma
        if not np.isnan(value):
            errors = value * np.exp(-(level + h) / 2)
            posterior = prior * density.pdf(errors) * np.exp(-(level + h) / 2)
            loglik += np.log(posterior.sum())
            mean = mean + sigma * rho * (size * errors / np.sqrt(nu - 2 + errors**2) if nu else errors)
            std_dev = sigma * np.sqrt(1 - rho**2 * (size**2 / (nu + 1) if nu else 1))
        moves = np.exp(-0.5 * ((h - mean[:, None]) / std_dev) ** 2) * (h[1] - h[0])
        moves /= std_dev * np.sqrt(2 * np.pi)
        prior = posterior @ moves / posterior.sum()
        kept.append((posterior / posterior.sum(), moves, prior))
    smoothed, variances = prior, []
    for posterior, moves, prior in reversed(kept):
        smoothed = posterior * (moves @ (smoothed / np.maximum(prior, 1e-300)))
        variances.append(smoothed @ np.exp(level + h) / smoothed.sum())
    return loglik, np.array(variances[::-1])


def filters_after(model, params, returns):
    params = np.array(params, float)
    return Filters(params[None], model.filter(params, returns, KEY).state[None].copy(), np.array([KEY]))
