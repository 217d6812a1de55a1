"""Prices, Greeks and implied volatilities for Python users and `riskfeed price`. Arguments broadcast."""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from engine.base.arrays import Floats
from engine.base.errors import InputError
from engine.options.pricing.american import FINE_STEPS, american_greeks, american_implied_vol
from engine.options.pricing.black import Greeks, flattened
from engine.options.pricing.contracts import Contracts, Dividends
from engine.options.pricing.pricing_model import PricingModel, model_greeks
from engine.options.settings import checked_rate

Style = Literal["european", "american"]

_LONGEST_YEARS = 100.0
_HIGHEST_PRICED_VOL = 5.0  # anything higher is taken for a percentage


def price_option(
    right: ArrayLike,
    spot: ArrayLike,
    strike: ArrayLike,
    years: ArrayLike,
    model: ArrayLike | PricingModel,
    *,
    rate: ArrayLike = 0.0,
    dividend_yield: ArrayLike = 0.0,
    dividends: Sequence[tuple[float, float]] = (),
    style: Style = "european",
) -> Greeks:
    """Return the price and Greeks of options, under a Black-Scholes volatility or a pricing model.

    All arguments but `dividends`, `style` and a model object may be arrays, which broadcast together.

    Args:
        right: "call" or "put".
        spot: The underlying's price, in money.
        strike: The strike, in the same money as `spot`.
        years: The time to expiry in years, above 0 and at most 100.
        model: An annualised Black-Scholes volatility, as a decimal above 0 and at most 5 (0.2 for 20%); or
            a `Heston`, a `Merton` or a model from `path_model`.
        rate: The annual interest rate, continuously compounded, as a decimal from -0.1 to below 1.
        dividend_yield: The annual yield, continuously compounded, as a decimal between -1 and 1. It is
            paid on top of `dividends`.
        dividends: Cash dividends, as pairs of the years to the ex-date and the amount a share.
        style: "european" or "american". An American option needs a volatility as its `model`.

    Returns:
        `Greeks` per unit of the underlying, with vega per volatility point and theta per calendar day. Each
        field has the arguments' broadcast shape, and is a scalar if they all are.

    Raises:
        InputError: `right` or `style` is unknown; a number is outside its range; the spot, the strike or a
            dividend's time or amount is not positive; the dividends are worth the spot or more; an American
            option is given a model; or an option expires after the paths of a `path_model` end.
        ValueError: An argument is not numeric, or the shapes do not broadcast.

    Example:
        >>> import engine
        >>> call = engine.price_option("call", 100, [100, 110], 1.0, 0.2, rate=0.05)
        >>> call.price.round(2).tolist(), call.delta.round(2).tolist()
        ([10.45, 6.04], [0.64, 0.45])
    """
    cash, is_american = _dividends(dividends), _is_american(style)
    number = 0.0 if isinstance(model, PricingModel) else model
    shape, contracts, vol = _contracts(right, (spot, strike, years, rate, dividend_yield), number, cash)
    if isinstance(model, PricingModel):
        if is_american:
            raise InputError("American options are priced by Black-Scholes only: give a volatility")
        greeks = contracts.with_escrow(model_greeks(model, contracts), cash)
    elif not ((vol > 0) & (vol <= _HIGHEST_PRICED_VOL)).all():
        raise InputError("a volatility is a decimal above 0 and at most 5: for 20% write 0.2")
    else:
        greeks = (
            american_greeks(contracts, vol, cash, FINE_STEPS) if is_american else contracts.greeks(vol, cash)
        )
    return Greeks._make(values.reshape(shape)[()] for values in greeks)


def implied_vol(
    right: ArrayLike,
    spot: ArrayLike,
    strike: ArrayLike,
    years: ArrayLike,
    price: ArrayLike,
    *,
    rate: ArrayLike = 0.0,
    dividend_yield: ArrayLike = 0.0,
    dividends: Sequence[tuple[float, float]] = (),
    style: Style = "european",
) -> Floats:
    """Return the Black-Scholes volatility at which `price_option` gives a price.

    All arguments but `dividends` and `style` may be arrays, which broadcast together.

    Args:
        right: "call" or "put".
        spot: The underlying's price, in money.
        strike: The strike, in the same money as `spot`.
        years: The time to expiry in years, above 0 and at most 100.
        price: The option's price per unit of the underlying, in the same money as `spot`.
        rate: The annual interest rate, continuously compounded, as a decimal from -0.1 to below 1.
        dividend_yield: The annual yield, continuously compounded, as a decimal between -1 and 1. It is
            paid on top of `dividends`.
        dividends: Cash dividends, as pairs of the years to the ex-date and the amount a share.
        style: "european" or "american".

    Returns:
        The annualised volatility as a decimal, with the arguments' broadcast shape, or a scalar if they all
        are. It is NaN where no volatility gives the price, as at or outside the price's bounds.

    Raises:
        InputError: `right` or `style` is unknown; `years`, `rate` or `dividend_yield` is outside its range;
            the spot, the strike or a dividend's time or amount is not positive; or the dividends are worth
            the spot or more.
        ValueError: An argument is not numeric, or the shapes do not broadcast.

    Example:
        >>> import engine
        >>> engine.implied_vol("call", 100, 100, 1.0, [10.45, 200.0], rate=0.05).round(3).tolist()
        [0.2, nan]
    """
    cash = _dividends(dividends)
    shape, contracts, prices = _contracts(right, (spot, strike, years, rate, dividend_yield), price, cash)
    if _is_american(style):
        return american_implied_vol(contracts, prices, cash, FINE_STEPS, 1e-11).reshape(shape)[()]
    return contracts.implied_vol(prices).reshape(shape)[()]


def _contracts(
    right: ArrayLike, terms: tuple[ArrayLike, ...], number: ArrayLike, cash: Dividends
) -> tuple[tuple[int, ...], Contracts, Floats]:
    """Check the arguments, and return their broadcast shape, the flat contracts and the flat `number`."""
    rights = np.asarray(right)
    is_call = rights == "call"
    if not (is_call | (rights == "put")).all():
        raise InputError('the right is "call" or "put"')
    shape, (is_call, spot, strike, years, rate, paid, numbers) = flattened(is_call, *terms, number)
    if not (np.isfinite(spot * strike) & (spot > 0) & (strike > 0)).all():
        raise InputError("the spot and the strike must be positive")
    if not ((years > 0) & (years <= _LONGEST_YEARS)).all():
        raise InputError("the time to expiry must be positive, and at most 100 years")
    checked_rate(float(rate.min(initial=0.0)))
    checked_rate(float(rate.max(initial=0.0)))
    if not (np.abs(paid) < 1).all():
        raise InputError("a dividend yield is a decimal between -1 and 1: for 2% write 0.02")
    risky_spot = spot - cash.present_value(years, rate)
    if not (risky_spot > 0).all():
        raise InputError("the dividends before expiry are worth more than the spot")
    return (
        shape,
        Contracts(risky_spot * np.exp((rate - paid) * years), strike, years, is_call, rate, paid),
        numbers,
    )


def _dividends(dividends: Sequence[tuple[float, float]]) -> Dividends:
    table = np.array(sorted(map(tuple, dividends)), np.float64).reshape(-1, 2)
    if not (np.isfinite(table) & (table > 0)).all():
        raise InputError("a dividend needs a positive time to its ex-date and a positive amount")
    return Dividends(*table.T.copy())


def _is_american(style: str) -> bool:
    if style not in ("european", "american"):
        raise InputError('the style is "european" or "american"')
    return style == "american"
