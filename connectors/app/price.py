"""The work of `riskfeed price`: the market and the model from the flags and the files, then the price."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, fields, replace
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from connectors.config.settings import Settings
from connectors.files.inputs import open_inputs
from connectors.files.series import read_series
from engine.api.options import calibrate, path_model, surface_of
from engine.api.pricing import Style, implied_vol, price_option
from engine.base.clock import DAY, duration_ns
from engine.base.errors import InputError
from engine.estimation.fit import fit
from engine.market.events import NO_QUOTES
from engine.models.catalogue import model_named
from engine.options.chains.chain import ChainInputs
from engine.options.pricing.black import DAYS_A_YEAR, YEAR
from engine.options.pricing.rates import RateCurve
from engine.options.settings import checked_rate
from engine.options.surfaces.calibration import MODELS
from engine.options.surfaces.surface import Surface

_DAILY_MODELS = {"duan": "gjr(dist=normal)", "hull-white": "sv-particle"}


@dataclass(frozen=True, kw_only=True)
class PriceRequest:
    """The flags of `riskfeed price`. None stands for a flag that was not given."""

    model: str
    right: str
    style: Style
    strikes: Sequence[float]
    days: float
    spot: float | None
    vol: float | None
    price: float | None
    params: dict[str, float]
    rate: float
    dividend_yield: float | None
    dividends: Sequence[tuple[float, float]]  # days to the ex-date, and the amount
    files: Sequence[Path]
    symbol: str | None

    @property
    def years(self) -> float:
        return self.days / DAYS_A_YEAR

    def option(self) -> tuple[str, float, Sequence[float], float]:
        """Return the right, spot, strikes and years to expiry, as `price_option` takes them."""
        if self.spot is None:
            raise InputError("give --spot, or a file that has it")
        return self.right, self.spot, self.strikes, self.years

    def market(self) -> dict[str, Any]:
        """Return the rate, dividends and exercise style, as keywords for `price_option`."""
        return {
            "rate": self.rate,
            "dividend_yield": self.dividend_yield or 0.0,
            "dividends": [(days / DAYS_A_YEAR, amount) for days, amount in self.dividends],
            "style": self.style,
        }


def price_options(request: PriceRequest, settings: Settings) -> list[dict[str, Any]]:
    """Return a record for each strike, with its price, implied volatility and Greeks."""
    if not 0 < request.days < math.inf or not all(0 < strike < math.inf for strike in request.strikes):
        raise InputError("--days and --strike must be positive")
    if request.model != "black-scholes" and (request.vol is not None or request.price is not None):
        raise InputError(f"--vol and --price are for black-scholes; {request.model} takes --param or a file")
    checked_rate(request.rate)
    model: Any
    if request.model in _DAILY_MODELS:
        request, model = _from_prices(request, settings)
    elif request.files:
        request, model = _from_quotes(request, settings)
    else:
        model = _from_flags(request)
    greeks = price_option(*request.option(), model, **request.market())
    vol = (
        model
        if request.model == "black-scholes"
        else implied_vol(*request.option(), greeks.price, **request.market())
    )
    columns = {"strike": np.array(request.strikes), "iv": vol + 0 * greeks.price, **greeks._asdict()}
    shared = {name: getattr(request, name) for name in ("model", "right", "style", "spot", "days", "params")}
    return [
        shared | {name: float(x[i]) if np.isfinite(x[i]) else None for name, x in columns.items()}
        for i in range(len(request.strikes))
    ]


def _from_flags(request: PriceRequest) -> Any:
    if request.model in MODELS:
        kind = MODELS[request.model]
        names = [field.name for field in fields(kind)]
        if request.params.keys() != set(names):
            raise InputError(
                f"{request.model} needs a file of quotes, or a --param for each of {', '.join(names)}"
            )
        return kind(**request.params)
    if request.params or (request.vol is None) == (request.price is None):
        raise InputError("black-scholes needs one of --vol, --price and a file of quotes, and no --param")
    if request.price is None:
        return request.vol
    vol = implied_vol(*request.option(), request.price, **request.market())
    if np.isnan(vol).any():
        raise InputError(
            f"no volatility gives a price of {request.price:g}: it is outside the option's bounds"
        )
    return vol


def _from_quotes(request: PriceRequest, settings: Settings) -> tuple[PriceRequest, Any]:
    """Return the request completed from the last chain, with the calibrated model or the volatilities.

    The dividend yield is what the chain's forward implies, unless the flags give dividends.
    """
    if request.params or request.vol is not None or request.price is not None:
        raise InputError("give either a file of quotes or --vol, --price or --param, not both")
    surface = _last_surface(request, settings)
    spot = surface.chain.spot if request.spot is None else request.spot
    carry = float(np.log(surface.forward(request.years) / surface.chain.spot)) / request.years
    if request.dividend_yield is None and not request.dividends:
        request = replace(request, dividend_yield=request.rate - carry)
    if request.model in MODELS:
        model = calibrate(surface, request.model)
        return replace(request, spot=spot, params=asdict(model)), model
    return replace(request, spot=spot), surface.implied_vol(request.strikes, request.years)


def _last_surface(request: PriceRequest, settings: Settings) -> Surface:
    quotes, window = NO_QUOTES, duration_ns(settings.options.stale_after)
    with open_inputs(request.files, settings) as inputs:
        for events in inputs.batches():
            quotes = pl.concat([quotes, events.quotes])
            quotes = quotes.filter(pl.col("ts") >= pl.col("ts").max().over("underlying") - window)
    quotes = quotes.filter(underlying=_one_symbol(request, quotes["underlying"].unique(), "option quotes"))
    now = quotes["ts"][-1]
    return surface_of(
        quotes, ChainInputs(now, now - window, RateCurve(request.rate)), settings.options.surface
    )


def _from_prices(request: PriceRequest, settings: Settings) -> tuple[PriceRequest, Any]:
    if not request.files:
        raise InputError(f"{request.model} needs a file of daily prices to fit")
    if request.params.keys() - ({"risk_premium"} if request.model == "duan" else set()):
        raise InputError("of the fitted models, only duan takes a --param, which is risk_premium")
    series = read_series(request.files, settings)
    prices = series.values[:, series.names.index(_one_symbol(request, series.names, "prices"))]
    times = np.empty(0) if series.ts is None else series.ts[np.isfinite(prices)]
    prices = prices[np.isfinite(prices)]
    if len(times) < 2 or not 0.9 * DAY < np.median(np.diff(times)) < 2 * DAY:
        raise InputError(f"{request.files[0]}: {request.model} needs one price a day")
    returns, times = np.diff(np.log(prices))[-settings.refit.window :], times[-settings.refit.window :]
    fitted = fit(model_named(_DAILY_MODELS[request.model]), returns, errors=False, seed=settings.seed)
    days_a_year = (len(times) - 1) * YEAR / float(times[-1] - times[0])
    model = path_model(
        fitted,
        returns,
        request.years,
        days_a_year=days_a_year,
        seed=settings.seed,
        risk_premium=request.params.get("risk_premium", 0.0),
    )
    spot = float(prices[-1]) if request.spot is None else request.spot
    return replace(request, spot=spot, params=fitted.params | request.params), model


def _one_symbol(request: PriceRequest, symbols: Iterable[str], what: str) -> str:
    found = [symbol for symbol in symbols if request.symbol in (None, symbol)]
    if len(found) > 1:
        raise InputError(f"the files hold {what} of {len(found)} symbols: choose one with --symbol")
    if not found:
        raise InputError(
            f"{request.files[0]}: no {what}" + (f" of {request.symbol}" if request.symbol else "")
        )
    return found[0]
