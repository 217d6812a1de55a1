"""Tests of a fitted model. Each is χ² under its null, and takes series with no missing values."""

import math
from itertools import accumulate
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from engine.base.arrays import Floats

LAGS = 10


class Check(NamedTuple):
    """The result of a statistical test."""

    statistic: float
    p_value: float


def _chi_square(statistic: float | Floats, freedom: int) -> Check:
    from scipy.special import chdtrc

    return Check(float(statistic), float(chdtrc(freedom, statistic)))


def ljung_box(series: Floats, lags: int = LAGS) -> Check:
    """Test for autocorrelation, in a series that is independent under the null (Ljung and Box 1978)."""
    centred, count = series - series.mean(), len(series)
    correlations = _lag_products(centred, lags).sum(axis=0) / (centred @ centred)
    return _chi_square(count * (count + 2) * np.sum(correlations**2 / (count - np.arange(1, lags + 1))), lags)


def corrected_portmanteau(returns: Floats, lags: int = LAGS) -> Check:
    """Test for autocorrelation, allowing for ARCH (Francq and Zakoïan 2010).

    ARCH alone makes the Ljung-Box test reject.
    """
    products = _lag_products(returns - returns.mean(), lags)
    return _chi_square(_explained(np.ones(len(products)), products), lags)


def arch_lm(residuals: Floats, lags: int = LAGS) -> Check:
    """Test for ARCH, by n·R² of the squares on their own lags (Engle 1982)."""
    windows = sliding_window_view(np.square(residuals), lags + 1)
    windows = windows - windows.mean(axis=0)
    squares = windows[:, -1]
    return _chi_square(len(squares) * _explained(squares, windows[:, :-1]) / (squares @ squares), lags)


def jarque_bera(residuals: Floats) -> Check:
    """Test for normality, by skewness and kurtosis (Jarque and Bera 1980)."""
    z = (residuals - residuals.mean()) / residuals.std()
    skewness, kurtosis = float(np.mean(z**3)), float(np.mean(z**4))
    return _chi_square(len(z) * (skewness**2 / 6 + (kurtosis - 3) ** 2 / 24), 2)


def nonlinearity_lm(shocks: Floats, variances: Floats, beta: float) -> Check:
    """Test a fitted GARCH(1,1) against a smooth transition in the shock.

    To first order, the transition adds ε and ε³. This is the n·R² form of Hagerud (1997), with the GARCH's
    own gradient partialled out.
    """
    scale = math.sqrt(variances.mean())
    shocks, variances = shocks / scale, variances / scale**2
    drivers = (np.ones(len(shocks)), shocks**2, variances, shocks, shocks**3)
    slopes = [list(accumulate(each[:-1].tolist(), lambda past, new: beta * past + new)) for each in drivers]
    gradient, excess = np.array(slopes).T / variances[1:, None], shocks[1:] ** 2 / variances[1:] - 1
    of_null = _explained(excess, gradient[:, :3])
    return _chi_square(
        len(excess) * (_explained(excess, gradient) - of_null) / (excess @ excess - of_null), 2
    )


def information_criteria(loglik: float, parameters: int, count: int) -> dict[str, float]:
    """Return the information criteria of Akaike, of Schwarz, and of Hannan and Quinn. Lower is better."""
    penalties = {"aic": 2.0, "bic": math.log(count), "hqic": 2 * math.log(math.log(count))}
    return {name: parameters * penalty - 2 * loglik for name, penalty in penalties.items()}


def _lag_products(series: Floats, lags: int) -> Floats:
    """Return each value times each of its lags, as [time, lag], with 0 where there is no such lag."""
    return series[:, None] * sliding_window_view(np.append(np.zeros(lags), series[:-1]), lags)[:, ::-1]


def _explained(target: Floats, regressors: Floats) -> float:
    """The sum of squares that least squares accounts for."""
    if not (np.isfinite(regressors).all() and np.isfinite(target).all()):
        return math.nan
    return float(target @ regressors @ np.linalg.lstsq(regressors, target)[0])
