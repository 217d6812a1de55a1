"""One series from Python: fit a model, update it a return at a time, and ask it for VaR and ES."""

import math
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from engine.base.arrays import Floats
from engine.base.errors import InputError
from engine.base.rng import stream_key
from engine.estimation.fit_report import FitReportJob, FitRequest, volatility_path
from engine.estimation.result import Fit
from engine.risk.model_forecaster import ModelForecaster
from engine.risk.quantile_curves import Levels
from engine.risk.refits import vetted
from engine.risk.settings import HIGHEST_LEVEL, LONGEST_HORIZON_DAYS, RefitSettings
from engine.risk.variance_guards import VarianceGuards
from engine.risk.window import ReturnWindow, Window

LARGEST_TYPICAL_MOVE = 0.1  # a median daily move beyond this means percent, or prices
_ROW = np.zeros(1, np.int64)
_NO_INTRADAY = np.full(1, np.nan, np.float32)
_levels = lru_cache(maxsize=32)(Levels)


@dataclass(frozen=True)
class Risk:
    """VaR, ES and volatility over one horizon at one level, as `FittedModel.risk` returns them.

    VaR and ES are losses, given as positive fractions of the position's value: 0.03 is a loss of 3%.

    Attributes:
        var: The value at risk of a long position.
        es: The expected shortfall of a long position: its mean loss beyond `var`.
        var_short: The value at risk of a short position.
        es_short: The expected shortfall of a short position.
        sigma: The standard deviation of the log return over the horizon, as a decimal. It is not annualised.

    Example:
        >>> import numpy as np, engine
        >>> returns = np.repeat([0.01, 0.02] * 5, 200) * np.random.default_rng(1).standard_normal(2000)
        >>> risk = engine.fit(returns, "garch").risk(level=0.99)
        >>> round(risk.var, 3), round(risk.es, 3), round(risk.sigma, 3)
        (0.035, 0.041, 0.015)
    """

    var: float
    es: float
    var_short: float
    es_short: float
    sigma: float


def fit(
    returns: Any,
    model: str = "gjr",
    *,
    dist: str | None = None,
    method: str | None = None,
    mean: str = "zero",
    seed: int = 0,
) -> "FittedModel":
    """Fit a volatility model to one series of daily log returns.

    Odd data, such as a short or constant series, raise nothing: check `result.converged` and `result.reason`.

    Args:
        returns: Daily log returns, oldest first, as a list, a NumPy array, or a polars or pandas series.
            Any unit can be fitted, but `update` and `risk` need decimals: 0.01 for 1%. Null, NaN and
            infinity are missing days.
        model: A model of one asset, with any options, such as "garch(p=2)" (docs/models.md). "auto" fits
            several models and takes the best.
        dist: The distribution of the errors: "normal", "t", "skew-t" or "ged". None keeps the model's own.
        method: The estimator: "ml" for a GARCH model, or one of those in docs/sv.md for an SV model. None
            keeps the model's own.
        mean: "zero", or "constant" to estimate the daily mean as the parameter `mu`.
        seed: The seed of the random draws, in the estimators and forecasts that simulate.

    Returns:
        A `FittedModel` that has seen all of `returns`. Its estimates are in the returns' own unit.

    Raises:
        InputError: `returns` is not one series of numbers; `model`, `dist`, `method` or `mean` is unknown;
            or the model does not take that option, distribution or estimator.

    Example:
        >>> import numpy as np, engine
        >>> returns = np.repeat([0.01, 0.02] * 5, 200) * np.random.default_rng(1).standard_normal(2000)
        >>> model = engine.fit(returns, "garch")
        >>> model.result.converged, round(model.params["alpha"], 2), round(model.params["beta"], 2)
        (True, 0.08, 0.91)
    """
    series = _as_array(returns)
    return FittedModel(
        FitReportJob(FitRequest(model, dist, method, mean, seed), series).run().fit, series, seed
    )


class FittedModel:
    """A fitted model of one series, which takes in new returns and forecasts VaR and ES.

    Its parameters stay fixed; its state moves with `update`. `fit` returns one. Build one directly to resume
    from a stored fit without estimating again.

    Args:
        result: The estimates. They are not checked until `update`, `risk` or `volatility` is called.
        returns: The daily log returns up to today, oldest first, in the unit of `result`. They may run past
            those that were fitted. Null, NaN and infinity are missing days.
        seed: The seed of the random draws, in the filters and forecasts that simulate.

    Attributes:
        result: The `Fit`, with the estimates, their standard errors and the diagnostics.

    Raises:
        InputError: `returns` is not one series of numbers.

    Example:
        >>> import numpy as np, engine
        >>> returns = np.repeat([0.01, 0.02] * 5, 200) * np.random.default_rng(1).standard_normal(2000)
        >>> stored = engine.fit(returns, "garch").result.to_json()
        >>> model = engine.FittedModel(engine.Fit.from_json(stored), returns)
        >>> round(model.risk().var, 3)
        0.035
        >>> model.update(-0.08)
        >>> round(model.risk().var, 3)
        0.062
    """

    def __init__(self, result: Fit, returns: Any, seed: int = 0) -> None:
        self.result, self._seed = result, seed
        self._returns: list[float] = _as_array(returns).tolist()

    def __repr__(self) -> str:
        fit = self.result
        values = ", ".join(f"{name}={value:.4g}" for name, value in fit.params.items())
        state = f"{'' if fit.converged else '; not to be trusted'}{'; ' * bool(fit.reason)}{fit.reason}"
        return f"<{fit.model} with {fit.dist} errors on {fit.n} returns: {values}{state}>"

    @property
    def params(self) -> dict[str, float]:
        """The estimates by name.

        Returns:
            A copy of `result.params`, in the returns' own unit. A fit that has not converged raises nothing
            here: it gives its untrusted estimates, or an empty dict if it has none.
        """
        return dict(self.result.params)

    def update(self, log_return: float | None) -> None:
        """Take in the next day's log return, which moves the forecasts but not the parameters.

        Args:
            log_return: The day's log return, as a decimal: -0.03 for a fall of about 3%. None, NaN and
                infinity are a missing day.

        Raises:
            InputError: `log_return` is not a number, the fit cannot be trusted, or the returns that the
                model was built with are in percent or all missing.
        """
        (value,) = _as_array([log_return])
        self._live.close(value)
        self._returns.append(float(value))

    def risk(self, level: float = 0.99, days: int = 1) -> Risk:
        """Return VaR and ES over the next trading days, as the engine would publish them for this model.

        Args:
            level: The confidence level, as a probability above 0.5 and at most 0.9999.
            days: The horizon, as a whole number of trading days from 1 to 20.

        Returns:
            A `Risk`, whose VaR and ES are positive fractions of the position's value.

        Raises:
            InputError: `level` or `days` is out of range, the fit cannot be trusted, or the returns that
                the model was built with are in percent or all missing.
        """
        if not 0.5 < level <= HIGHEST_LEVEL:
            raise InputError(f"a level is above 0.5 and at most {HIGHEST_LEVEL}, such as 0.99, not {level}")
        if days not in range(1, LONGEST_HORIZON_DAYS + 1):
            raise InputError(f"days must be a whole number from 1 to {LONGEST_HORIZON_DAYS}, not {days}")
        return self._live.risk(float(level), int(days))

    def volatility(self, smoothed: bool = False) -> Floats:
        """Return each day's volatility, as forecast the day before or in hindsight.

        Args:
            smoothed: Whether to estimate each day's volatility from all the returns. Only SV models have
                anything to learn in hindsight, so other models give the forecasts either way.

        Returns:
            The standard deviation of each day's log return, in the returns' own unit and not annualised,
            with shape [day]. The days that `update` added are included.

        Raises:
            InputError: The fit has not converged.
            ValueError: A stored fit lacks a parameter of its model, or has one that the model does not.
        """
        path = volatility_path(self._trusted(), np.array(self._returns), self._seed, smooth=smoothed)
        return path.volatility[:-1] if path.smoothed is None else path.smoothed

    def _trusted(self) -> Fit:
        if not self.result.converged:
            raise InputError(f"this fit cannot be trusted: {self.result.reason}")
        return self.result

    @cached_property
    def _live(self) -> "_Live":
        return _Live(self._trusted(), np.array(self._returns), self._seed)


class _Live:
    """The engine's own forecaster, set up for one series and with no refits."""

    def __init__(self, result: Fit, returns: Floats, seed: int) -> None:
        known = returns[np.isfinite(returns)]
        if not len(known) or np.median(np.abs(known)) > LARGEST_TYPICAL_MOVE:
            raise InputError("risk needs log returns as decimals, such as 0.01 for 1%: divide percent by 100")
        model, series = result.built(), ReturnWindow(returns, np.full(len(returns), np.nan, np.float32), 0)
        key = stream_key(seed, "", model.spec)
        outcome = vetted(model, result, series, int(key))
        if outcome.refusal or outcome.filtered_window is None:
            raise InputError(f"this fit cannot be trusted: {outcome.refusal}")
        self.window, self.guards = Window(max(len(returns), RefitSettings().window)), VarianceGuards()
        self.forecaster = ModelForecaster(
            model, self.window, tuple(range(1, LONGEST_HORIZON_DAYS + 1)), behind_books=False
        )
        for part in (self.window, self.guards, self.forecaster):
            part.grow(1)
        self.window.load(0, np.arange(len(returns)), series)
        self.guards.load(0, series)
        self.forecaster.keys[0] = key
        self.forecaster.install(0, outcome.filtered_window)
        self.forecaster.forecast(_ROW, self.guards.guard_values(_ROW))

    def close(self, log_return: float) -> None:
        """Advance the forecaster by one day's log return."""
        # In the engine a return after missing days spans them all. Here it is its own day's.
        self.window.last_known[0] = self.window.seen[0] - 1
        closes = self.window.push(_ROW, int(self.window.seen[0]), np.array([log_return]), _NO_INTRADAY)
        self.forecaster.step(closes)
        self.guards.step(_ROW, closes.returns, _NO_INTRADAY)
        self.forecaster.forecast(_ROW, self.guards.guard_values(_ROW))

    def risk(self, level: float, days: int) -> Risk:
        measures = self.forecaster.measures(_ROW, _levels((level,)))
        var, es, var_short, es_short = measures[0, days - 1, 0, :4].tolist()
        return Risk(var, es, var_short, es_short, float(self.forecaster.sigmas[0, days - 1]))


def _as_array(returns: Any) -> Floats:
    try:
        # NumPy cannot convert pandas' own missing value, NA.
        plain = returns.to_numpy(float, na_value=math.nan) if hasattr(returns, "isna") else returns
        series = np.array(plain, np.float64)
    except (TypeError, ValueError) as error:
        raise InputError(f"returns must be numbers: {error}") from None
    if series.ndim == 2 and series.shape[1] == 1:
        series = series[:, 0]
    if series.ndim != 1:
        raise InputError(f"returns must be one series, not an array of shape {series.shape}")
    return np.where(np.isfinite(series), series, np.nan)
