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
    """Fit one underlying's chain at one moment. The frame has the fields of the `quotes` topic.

    `ts` and `expiry` are datetimes. Without `spot`, the quotes imply it.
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
    """From one underlying's rows of `QUOTES`."""
    if method not in get_args(SurfaceMethod):
        raise InputError(f"the surface's method is one of {', '.join(get_args(SurfaceMethod))}")
    chain = clean_chain(with_arrivals(None, QuoteTable.arrivals(quotes)), market) if quotes.height else None
    if chain is None or not len(chain.quoted):
        raise InputError("no quote is usable: a surface needs two-sided calls and puts that have not expired")
    return Surface.fit(chain, method)


def calibrate(surface: Surface, model: CalibratedModel = "heston") -> Heston | Merton:
    """The "heston" or "merton" model that best fits the surface's quotes."""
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
    """A model for options of up to `years`: Hull-White mixing from an SV fit, or Duan's from a GARCH fit.

    `returns` are the daily log returns up to today, as decimals. `risk_premium` is Duan's λ.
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
