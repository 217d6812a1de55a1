"""Hedge ratios of whole series: by the Kalman filter, by its smoother, and by two baselines."""

from dataclasses import dataclass
from typing import Literal, get_args

import numpy as np
from numpy.typing import ArrayLike

from engine.base.arrays import Floats
from engine.base.errors import InputError
from engine.books.regression import kalman
from engine.books.regression.likelihood import MINIMUM_OBSERVATIONS, RegressionFit
from engine.books.settings import Dynamics

Method = Literal["kalman", "smoother", "rolling", "weighted"]


@dataclass(frozen=True)
class HedgeRatios:
    """The daily hedge ratios and their standard errors, as `hedge_ratios` returns them.

    Row `t` uses the returns up to and including day `t`; the smoother's rows use them all. The attributes
    from `noise_variance` on are fitted by maximum likelihood on the whole series, for the Kalman methods.
    They are None for "rolling" and "weighted".

    Attributes:
        ratio: The asset's return per unit of each factor's return, with shape [day, factor]. With "rolling"
            and "weighted" it is NaN until there are enough days.
        std_error: The standard error of each ratio, with shape [day, factor].
        noise_variance: The daily variance of the return that the factors leave, in the returns' unit squared.
        state_variance: The variance of each ratio's daily shock, with shape [factor].
        persistence: The share of a ratio's distance from `mean` that is left a day later; 1 in a random walk.
        mean: The level to which each ratio reverts, with shape [factor]; None in a random walk.
        loglik: The log-likelihood of the returns.

    Example:
        >>> import engine
        >>> fit = engine.hedge_ratios([0.02, -0.04, 0.06], [0.01, -0.02, 0.03], "rolling", window=2)
        >>> fit.ratio.round(2).tolist(), fit.noise_variance
        ([[nan], [2.0], [2.0]], None)
    """

    ratio: Floats
    std_error: Floats
    noise_variance: float | None = None
    state_variance: Floats | None = None
    persistence: float | None = None
    mean: Floats | None = None
    loglik: float | None = None


def hedge_ratios(
    returns: ArrayLike,
    factors: ArrayLike,
    method: Method = "kalman",
    *,
    dynamics: Dynamics = "random-walk",
    robust: bool = True,
    interventions: dict[int, tuple[float, float]] | None = None,
    window: int = 60,
    half_life: float = 60.0,
) -> HedgeRatios:
    """Estimate each day's hedge ratios, by regressing an asset's returns on those of one or more factors.

    There is no intercept unless `factors` has a column of ones. A day with any NaN counts as missing.

    Args:
        returns: The asset's daily returns, oldest first, with shape [day].
        factors: The factors' returns on the same days, in the same unit, with shape [day] or [day, factor].
        method: "kalman" for the Kalman filter, "smoother" for its estimates in hindsight, "rolling" for
            least squares over a window, or "weighted" for least squares with exponential weights.
        dynamics: How the ratios move in the two Kalman methods: "random-walk" or "mean-reverting".
        robust: Whether the Kalman methods take the errors as Student's t with a moving variance, so that an
            outlier hardly moves a ratio. Otherwise the errors are normal, with a constant variance.
        interventions: Known breaks, for the Kalman methods. It maps a day's row to the extra variance of
            the ratios and the extra variance of the noise (in the returns' unit squared) on that day.
        window: The number of days in the window of "rolling", not counting missing days.
        half_life: The number of days in which a weight of "weighted" halves, not counting missing days.

    Returns:
        `HedgeRatios`, whose `ratio` and `std_error` have shape [day, factor], even for one factor.

    Raises:
        InputError: The shapes do not match; a return is infinite; `method` or `dynamics` is unknown; a
            Kalman method has under 60 complete days, a series of zeros, or an intervention that is negative
            or outside the series; or least squares has a `window` no longer than the number of factors, or
            a `half_life` that is not positive.
        ValueError: `returns` or `factors` is not numbers.

    Example:
        >>> import numpy as np, engine
        >>> index, noise = 0.01 * np.random.default_rng(1).standard_normal((2, 500))
        >>> fit = engine.hedge_ratios(1.5 * index + 0.2 * noise, index)
        >>> fit.ratio.shape, fit.ratio[-1].round(1).tolist()
        ((500, 1), [1.5])
    """
    y, x = np.asarray(returns, np.float64), np.asarray(factors, np.float64)
    x = x[:, None] if x.ndim == 1 else x
    if y.ndim != 1 or x.ndim != 2 or len(x) != len(y) or not x.size or np.isinf(y).any() or np.isinf(x).any():
        raise InputError(
            "give finite returns as [day], and factors as [day] or [day, factor] of as many days"
        )
    if method not in get_args(Method) or dynamics not in get_args(Dynamics):
        raise InputError(f"method is one of {get_args(Method)}, and dynamics one of {get_args(Dynamics)}")
    if method in ("rolling", "weighted"):
        if window <= x.shape[1] or not half_life > 0:
            raise InputError(
                "the window must be longer than the number of factors, and the half-life positive"
            )
        weights = np.ones(window) if method == "rolling" else 0.5 ** (np.arange(len(y)) / half_life)
        return _least_squares(y, x, weights, fewest=window if method == "rolling" else 2 * x.shape[1] + 1)
    observations = np.column_stack([y, x, np.zeros((len(y), 2))])
    for row, extra in (interventions or {}).items():
        if not 0 <= row < len(y) or not min(extra) >= 0:
            raise InputError(
                f"intervention at row {row}: give a row of the series, and variances of 0 or more"
            )
        observations[row, -2:] = extra
    return _kalman(RegressionFit(observations, dynamics, robust), smooth=method == "smoother")


def _kalman(job: RegressionFit, smooth: bool) -> HedgeRatios:
    params, k = job.run(), job.observations.shape[1] - 3
    if params is None:
        raise InputError(f"a fit needs {MINIMUM_OBSERVATIONS} days with all returns, and no series of zeros")
    state = kalman.first_state(k)
    path = np.empty((len(job.observations), len(state)))
    loglik = kalman.run(params, state, job.observations, path)
    ratio, covariance = kalman.estimates(path, k)
    phi, (drift, mean) = float(params[kalman.PERSISTENCE]), np.split(params[kalman.PER_FACTOR :], 2)
    if smooth:  # Rauch, Tung and Striebel (1965)
        for t in range(len(path) - 2, -1, -1):
            ahead = phi**2 * covariance[t] + np.diag(drift + job.observations[t + 1, -2])
            gain = phi * np.linalg.solve(ahead, covariance[t]).T
            ratio[t] += gain @ (ratio[t + 1] - mean - phi * (ratio[t] - mean))
            covariance[t] += gain @ (covariance[t + 1] - ahead) @ gain.T
    errors = np.sqrt(np.diagonal(covariance, axis1=1, axis2=2))
    return HedgeRatios(
        ratio, errors, float(params[kalman.NOISE]), drift, phi, mean if phi < 1 else None, loglik
    )


def _least_squares(y: Floats, x: Floats, weights: Floats, fewest: int) -> HedgeRatios:
    """Return each day's hedge ratios by weighted least squares, or NaN until there are `fewest` days.

    `weights` are by age, newest first. Days with a missing return are passed over.
    """
    known, k = np.isfinite(y) & np.isfinite(x).all(axis=1), x.shape[1]
    ratio, errors = np.full((2, known.sum() + 1, k), np.nan)
    both = np.column_stack([x, y])[known]
    if len(both) >= fewest:

        def trailing(values: Floats, by: Floats) -> Floats:
            return np.apply_along_axis(np.convolve, 0, values, by)[fewest - 1 : len(both)]

        products = both[:, :, None] * both[:, None, :]
        sums, squared = trailing(products, weights), trailing(products[:, :k, :k], weights**2)
        inverse = np.linalg.pinv(sums[:, :k, :k], hermitian=True)
        ratio[fewest:] = (inverse @ sums[:, :k, k:])[:, :, 0]
        # The weights only forget; the errors are taken to have one variance, hence the sandwich.
        freedom = trailing(np.ones(len(both)), weights) - np.trace(inverse @ squared, axis1=1, axis2=2)
        noise = np.maximum(sums[:, k, k] - (ratio[fewest:] * sums[:, :k, k]).sum(axis=1), 0.0) / freedom
        errors[fewest:] = np.sqrt(noise[:, None] * np.diagonal(inverse @ squared @ inverse, axis1=1, axis2=2))
    seen = known.cumsum()
    return HedgeRatios(ratio[seen], errors[seen])
