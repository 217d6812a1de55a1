"""Correlation matrices from ragged data, which may have more assets than days."""

import numpy as np

from engine.base.arrays import Floats
from engine.models.multivariate.base import correlation_of
from engine.models.multivariate.conditional import LARGEST_RESIDUAL

MIN_EIGENVALUE = 1e-6
_MIN_DAYS = 5


def shrunk_correlation(residuals: Floats) -> Floats:
    """Return each pair's correlation on its shared days, shrunk to the mean of all pairs.

    This follows Ledoit and Wolf (2004). A pair is shrunk by its own sampling variance, against the true
    spread among pairs, so a newly listed asset is shrunk most and two identical series not at all.
    """
    seen = np.isfinite(residuals).astype(np.float64)
    known = np.clip(np.nan_to_num(residuals), -LARGEST_RESIDUAL, LARGEST_RESIDUAL)
    if seen.all():
        days, sample = np.full((seen.shape[1],) * 2, float(len(seen))), correlation_of(known.T @ known)
    else:
        squares, days = (known**2).T @ seen, seen.T @ seen
        sample = known.T @ known / np.sqrt(np.maximum(squares * squares.T, 1e-300))
    usable = (days >= _MIN_DAYS) & ~np.eye(len(days), dtype=bool)
    if not usable.any():
        return np.eye(len(days))
    noise = (1 - sample**2) ** 2 / np.maximum(days, 1)
    mean = np.average(sample[usable], weights=days[usable])
    spread = max(np.average(((sample - mean) ** 2 - noise)[usable], weights=days[usable]), 1e-6)
    return definite(mean + usable * spread / (spread + noise) * (sample - mean))


def sign_correlation(returns: Floats) -> Floats:
    """Estimate the correlation of the shocks behind stochastic volatilities, from the returns' signs.

    Two signs agree with probability ½ + arcsin(ρ) / π.
    """
    signs = np.sign(np.nan_to_num(returns))
    return definite(np.sin(np.pi / 2 * (signs.T @ signs) / np.maximum(np.abs(signs).T @ np.abs(signs), 1)))


def definite(matrix: Floats) -> Floats:
    """Return `matrix` as a positive definite correlation matrix, with a unit diagonal.

    Pairs that are estimated on different days can give eigenvalues at or below zero.
    """
    matrix = matrix.copy()
    np.fill_diagonal(matrix, 1.0)
    try:
        np.linalg.cholesky(matrix - MIN_EIGENVALUE * np.eye(len(matrix)))
    except np.linalg.LinAlgError:
        values, vectors = np.linalg.eigh(matrix)
        # The most negative eigenvalue shows how uncertain all are, and no mix is to be risk-free by luck.
        root = vectors * np.sqrt(np.maximum(values, max(MIN_EIGENVALUE, -values[0] / 4)))
        return correlation_of(root @ root.T)
    return matrix
