"""Whether Markov chains have run long enough (Gelman et al. 2013, chapter 11). Draws are [chain, draw]."""

import numpy as np

from engine.base.arrays import Floats


def _halves(draws: Floats) -> tuple[Floats, float, float]:
    """Split each chain in two, so that a drift shows.

    Return the halves, the variance within them, and the pooled variance.
    """
    length = draws.shape[1] // 2
    halves = draws[:, : 2 * length].reshape(-1, length)
    within = float(halves.var(axis=1, ddof=1).mean())
    return halves, within, within * (length - 1) / length + float(halves.mean(axis=1).var(ddof=1))


def r_hat(draws: Floats) -> float:
    """Return the split R-hat, which is near 1 when the chains agree."""
    _, within, pooled = _halves(draws)
    return float(np.sqrt(np.divide(pooled, within)))


def effective_size(draws: Floats) -> float:
    """Return the effective number of independent draws.

    Autocorrelations are summed in pairs for as long as the pairs are positive (Geyer 1992).
    """
    halves, within, pooled = _halves(draws)
    length = halves.shape[1]
    power = np.abs(np.fft.rfft(halves - halves.mean(axis=1, keepdims=True), 2 * length)) ** 2
    covariances = np.fft.irfft(power)[:, : length // 2 * 2].mean(axis=0) / length
    pairs = (1 - (within - covariances) / pooled).reshape(-1, 2).sum(axis=1)
    pairs = np.minimum.accumulate(np.maximum(pairs, 0.0))
    return float(halves.size / np.maximum(2 * pairs.sum() - 1, 1.0))
