"""Surfaces and pricing models from data, off the stream."""

from typing import get_args

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

from engine.base.clock import duration_ns
from engine.base.errors import InputError
from engine.base.rng import stream_key
from engine.estimation.result import Fit
from engine.models.base import Filters
from engine.options.chains.chain import ChainInputs, clean_chain
from engine.options.chains.quote_table import QuoteTable, with_arrivals
from engine.options.pricing.heston import Heston
from engine.options.pricing.merton import Merton
from engine.options.pricing.rates import RateCurve
from engine.options.pricing.simulated import FilteredModel, SimulatedModel, simulated_model
from engine.options.settings import CalibratedModel, OptionsSettings, SurfaceMethod, checked_rate
from engine.options.surfaces.calibration import MODELS, CalibrationJob
from engine.options.surfaces.surface import Surface

_PATHS = 32_768
_MAX_PATH_DAYS = 800
_HIGHEST_DAILY_VOL = 0.3  # anything higher is taken for returns in percent


def fit_surface(
    quotes: pl.DataFrame, *, rate: float = 0.0, spot: float = np.nan, method: SurfaceMethod = "svi"
) -> Surface:
    """Fit an implied volatility surface to one underlying's option quotes at one moment.

    Each contract's last quote counts, and time runs from the newest quote. Quotes that are expired, crossed,
    one-sided or otherwise unusable are left out, as are those over 15 minutes older than the newest.

    Args:
        quotes: A polars frame with the fields of the `quotes` topic: `ts` and `expiry` as datetimes;
            `strike`, `bid` and `ask` in money per unit of the underlying; and `right`, "call" or "put".
            `underlying` and `style` are optional. An option is European unless its `style` is "american".
        rate: The annual interest rate, continuously compounded, as a decimal from -0.1 to below 1.
        spot: The underlying's price. If it is NaN, or more than about 5% from the price that the quotes
            imply, the implied price is used.
        method: How each expiry's smile is fitted: "svi", "nadaraya-watson", "local-polynomial" or
            "least-squares-kernel". Only "svi" is free of arbitrage.

    Returns:
        A `Surface`, which gives `implied_vol`, `local_vol` and `forward` at any strike and expiry.

    Raises:
        InputError: A column is missing, `ts` or `expiry` is not a datetime, a right is unknown, the quotes
            are of several underlyings, no quote is usable, `rate` is out of range, or `method` is unknown.
        polars.exceptions.InvalidOperationError: A strike, bid or ask cannot be read as a number.

    Example:
        >>> import datetime as dt, polars as pl, engine
        >>> now, rows = dt.datetime(2024, 1, 2), []
        >>> for strike in range(80, 125, 5):
        ...     for right in ("call", "put"):
        ...         mid = engine.price_option(right, 100, strike, 91 / 365, 0.2).price
        ...         rows.append((now, now + dt.timedelta(91), strike, right, 0.99 * mid, 1.01 * mid))
        >>> quotes = pl.DataFrame(rows, ["ts", "expiry", "strike", "right", "bid", "ask"], orient="row")
        >>> engine.fit_surface(quotes).implied_vol([90, 100, 110], 0.25).round(2).tolist()
        [0.2, 0.2, 0.2]
    """
    if missing := {"ts", "expiry", "strike", "right", "bid", "ask"} - set(quotes.columns):
        raise InputError(f"the quotes have no {', '.join(sorted(missing))}")
    if not all(isinstance(quotes.schema[name], pl.Datetime) for name in ("ts", "expiry")):
        raise InputError("the quotes' ts and expiry must be datetimes")
    if "underlying" in quotes.columns and quotes["underlying"].n_unique() > 1:
        raise InputError("the quotes are of several underlyings: filter them to one")
    if not quotes["right"].cast(pl.String).is_in(["call", "put"]).all(ignore_nulls=False):
        raise InputError('the quotes\' right is "call" or "put"')
    typed = quotes.select(
        pl.col("ts", "expiry").dt.epoch("ns"),
        pl.col("strike", "bid", "ask").cast(pl.Float64).fill_nan(0.0).fill_null(0.0),
        is_call=pl.col("right") == "call",
        american=pl.col("style").eq_missing("american") if "style" in quotes.columns else False,
    )
    typed = typed.drop_nulls().filter(pl.col("strike") > 0).sort("ts", maintain_order=True)
    now = int(typed["ts"].to_numpy().max(initial=0))
    market = ChainInputs(
        now, now - duration_ns(OptionsSettings().stale_after), RateCurve(checked_rate(rate)), spot
    )
    return surface_of(typed, market, method)


def surface_of(quotes: pl.DataFrame, market: ChainInputs, method: SurfaceMethod) -> Surface:
    """Fit a surface to one underlying's rows of `QUOTES`."""
    if method not in get_args(SurfaceMethod):
        raise InputError(f"the surface's method is one of {', '.join(get_args(SurfaceMethod))}")
    chain = clean_chain(with_arrivals(None, QuoteTable.arrivals(quotes)), market) if quotes.height else None
    if chain is None or not len(chain.quoted):
        raise InputError("no quote is usable: a surface needs two-sided calls and puts that have not expired")
    return Surface.fit(chain, method)


def calibrate(surface: Surface, model: CalibratedModel = "heston") -> Heston | Merton:
    """Return the Heston or Merton model that best fits a surface's quotes.

    The fit is by robust least squares in implied volatility, on up to 13 strikes of each of 8 expiries.

    Args:
        surface: A surface from `fit_surface`. Its quotes are used, and not its fitted smiles.
        model: "heston" or "merton".

    Returns:
        A `Heston` or a `Merton`, with annual parameters, to pass to `price_option`.

    Raises:
        InputError: `model` is unknown, fewer than 8 quotes can be used, Heston's model has only one
            expiry, the search does not converge, or its error is 20% or more of the mean volatility.

    Example:
        >>> import datetime as dt, itertools, polars as pl, engine
        >>> true = engine.Heston(v0=0.04, kappa=2.0, theta=0.04, xi=0.5, rho=-0.7)
        >>> now, rows = dt.datetime(2024, 1, 2), []
        >>> for days, strike, right in itertools.product((91, 182), range(80, 125, 5), ("call", "put")):
        ...     mid = engine.price_option(right, 100, strike, days / 365, true).price
        ...     rows.append((now, now + dt.timedelta(days), strike, right, 0.99 * mid, 1.01 * mid))
        >>> quotes = pl.DataFrame(rows, ["ts", "expiry", "strike", "right", "bid", "ask"], orient="row")
        >>> found = engine.calibrate(engine.fit_surface(quotes), "heston")
        >>> round(found.v0, 3), round(found.xi, 2), round(found.rho, 2)
        (0.04, 0.5, -0.7)
    """
    if model not in MODELS:
        raise InputError('the model to calibrate is "heston" or "merton"')
    result = CalibrationJob.of(model, surface.chain).run()
    if result.model is None:
        raise InputError(f"{model} could not be calibrated: {result.reason}")
    return result.model


def path_model(
    fit: Fit,
    returns: ArrayLike,
    years: float,
    *,
    risk_premium: float = 0.0,
    days_a_year: float = 252.0,
    seed: int = 0,
) -> SimulatedModel:
    """Simulate a fitted daily model, to price options: Duan's for a GARCH fit, Hull-White's for an SV fit.

    The model holds 32,768 paths in memory, about 0.5 MB a trading day for Duan's and half that otherwise.

    Args:
        fit: A converged `Fit` to daily log returns as decimals, such as `engine.fit(returns).result`.
        returns: The daily log returns up to today, oldest first, as decimals. They set today's volatility.
            NaN is a missing day.
        years: The longest time to expiry that the model is to price, in years.
        risk_premium: Duan's λ, a day's excess return per unit of its volatility, from -0.5 to 0.5. It has
            no effect on an SV fit.
        days_a_year: The number of trading days in a year.
        seed: The seed of the paths.

    Returns:
        A `SimulatedModel`, to pass to `price_option` for European options of up to `years`.

    Raises:
        InputError: The fit has not converged, `years` is not positive or spans over 800 trading days,
            `risk_premium` is out of range, or the median daily volatility is 0.3 or more, which is taken
            for returns in percent.
        ValueError: `returns` is not numbers, or a stored fit's parameters are not those of its model.

    Example:
        >>> import numpy as np, engine
        >>> returns = np.repeat([0.01, 0.02] * 5, 200) * np.random.default_rng(1).standard_normal(2000)
        >>> duan = engine.path_model(engine.fit(returns, "garch").result, returns, years=0.25)
        >>> print(f"{engine.price_option('call', 100, 105, 0.25, duan).price:.1f}")
        2.9
    """
    if not fit.converged:
        raise InputError(f"the fit of {fit.model} has not converged: {fit.reason}")
    if not 0 < years * days_a_year <= _MAX_PATH_DAYS:
        raise InputError(f"paths are simulated for up to {_MAX_PATH_DAYS} trading days")
    if not abs(risk_premium) <= 0.5:
        raise InputError("the risk premium is a day's excess return per unit of its volatility, up to 0.5")
    model, key = fit.built(), stream_key(seed, "paths")
    params = fit.vector(model)
    filtered = model.filter(params, fit.as_filtered(np.asarray(returns, np.float64)), key)
    if not np.median(filtered.variance) < _HIGHEST_DAILY_VOL**2:
        raise InputError("the fit and the returns must be in decimals, not in percent")
    source = FilteredModel(model, Filters(params[None], filtered.state[None], np.array([key])), 0)
    return simulated_model(source, lambda span: span * days_a_year, years, (key, _PATHS), risk_premium)
