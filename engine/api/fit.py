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
    """VaR and ES are positive fractions of the position's value. `sigma` is the log return's deviation."""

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
    """Fit daily log returns, oldest first: a list, a NumPy array, or a polars or pandas series.

    `model` is a name with options, such as "garch(p=2)", or "auto". Null and NaN are missing days.
    """
    series = _as_array(returns)
    return FittedModel(
        FitReportJob(FitRequest(model, dist, method, mean, seed), series).run().fit, series, seed
    )


class FittedModel:
    """A fit and the returns that it has seen. Its parameters stay fixed; its state moves with `update`."""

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
        return dict(self.result.params)

    def update(self, log_return: float | None) -> None:
        """Take in the next day's log return, as a decimal. None and NaN are a missing day."""
        (value,) = _as_array([log_return])
        self._live.close(value)
        self._returns.append(float(value))

    def risk(self, level: float = 0.99, days: int = 1) -> Risk:
        """Over the next `days` trading days, as the engine would publish it for this model."""
        if not 0.5 < level <= HIGHEST_LEVEL:
            raise InputError(f"a level is above 0.5 and at most {HIGHEST_LEVEL}, such as 0.99, not {level}")
        if days not in range(1, LONGEST_HORIZON_DAYS + 1):
            raise InputError(f"days must be a whole number from 1 to {LONGEST_HORIZON_DAYS}, not {days}")
        return self._live.risk(float(level), int(days))

    def volatility(self, smoothed: bool = False) -> Floats:
        """Each return's deviation as forecast the day before or, if `smoothed`, given all the returns.

        Only SV models have anything to learn in hindsight.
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
    """The engine's own forecaster, with one row and no refits."""

    def __init__(self, result: Fit, returns: Floats, seed: int) -> None:
        known = returns[np.isfinite(returns)]
        if not len(known) or np.median(np.abs(known)) > LARGEST_TYPICAL_MOVE:
            raise InputError("risk needs log returns as decimals, such as 0.01 for 1%: divide percent by 100")
        model, series = result.built(), ReturnWindow(returns, np.full(len(returns), np.nan, np.float32), 0)
        key = stream_key(seed, "", model.spec)
        outcome = vetted(model, result, series, int(key))
        if outcome.check_params or outcome.filtered_window is None:
            raise InputError(f"this fit cannot be trusted: {outcome.check_params}")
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
        # In the engine a return after missing days spans them all. Here it is its own day's.
        self.window.last_known[0] = self.window.seen[0] - 1
        closes = self.window.push(_ROW, int(self.window.seen[0]), np.array([log_return]), _NO_INTRADAY)
        self.forecaster.step(closes)
        self.guards.step(_ROW, closes.returns, _NO_INTRADAY)
        self.forecaster.forecast(_ROW, self.guards.guard_values(_ROW))

    def risk(self, level: float, days: int) -> Risk:
        var, es, var_short, es_short = self.forecaster.measures(_ROW, _levels((level,)))[
            0, days - 1, 0, :4
        ].tolist()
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
