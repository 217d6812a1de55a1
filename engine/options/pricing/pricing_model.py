"""What every model for European options provides, and the Greeks that follow from it."""

from collections.abc import Callable
from typing import Protocol, runtime_checkable

import numpy as np

from engine.base.arrays import Bools, Floats
from engine.options.pricing.black import DAYS_A_YEAR, VOL_POINT, Greeks, black_values
from engine.options.pricing.contracts import Contracts

_BUMP = 1e-3  # relative


@runtime_checkable
class PricingModel(Protocol):
    """The interface of a model that prices European options, one expiry at a time."""

    @property
    def vol(self) -> float:
        """Today's annualised volatility, which vega is measured against."""

    def with_vol(self, vol: float) -> "PricingModel": ...

    def values(self, moneyness: Floats, years: float, is_call: Bools) -> Floats:
        """Return the undiscounted price, delta and gamma for a forward of 1, with shape [3, strike]."""

    def price_by_years(self, moneyness: Floats, years: float, is_call: Bools) -> Floats:
        """Return the undiscounted price's derivative by the years to expiry, for a forward of 1."""


def by_expiry(method: Callable[[Floats, float, Bools], Floats], contracts: Contracts) -> Floats:
    """Apply a method such as `values` to contracts of any expiries, which are the result's last axis."""
    order = contracts.years.argsort(kind="stable")
    moneyness, found = contracts.strike / contracts.forward, []
    for own in np.split(order, np.flatnonzero(np.diff(contracts.years[order])) + 1):
        found.append(method(moneyness[own], float(contracts.years[own[0]]), contracts.is_call[own]))
    return np.concatenate(found, axis=-1)[..., order.argsort()]


def model_price(model: PricingModel, contracts: Contracts) -> Floats:
    return contracts.discount * contracts.forward * by_expiry(model.values, contracts)[0]


def model_greeks(model: PricingModel, contracts: Contracts) -> Greeks:
    value, delta, gamma = by_expiry(model.values, contracts) * contracts.discount
    growth, bump = contracts.forward / contracts.risky_spot, _BUMP * model.vol
    higher, lower = (model_price(model.with_vol(model.vol + side * bump), contracts) for side in (1, -1))
    decay = by_expiry(model.price_by_years, contracts) * contracts.discount
    drift = (contracts.rate - contracts.dividend_yield) * delta - contracts.rate * value
    return Greeks(
        value * contracts.forward,
        delta * growth,
        gamma * growth**2 / contracts.forward,
        (higher - lower) / (2.0 * bump) * VOL_POINT,
        -(decay + drift) * contracts.forward / DAYS_A_YEAR,
    )


def differenced_by_years(model: PricingModel, moneyness: Floats, years: float, is_call: Bools) -> Floats:
    """Return `price_by_years` by a central difference, for a model whose price is smooth in time."""
    later, sooner = (model.values(moneyness, years * (1.0 + bump), is_call)[0] for bump in (_BUMP, -_BUMP))
    return (later - sooner) / (2.0 * _BUMP * years)


def mixture_values(
    moneyness: Floats, is_call: Bools, weights: Floats, forwards: Floats, spreads: Floats
) -> Floats:
    """Return `values` where the price at expiry is a mixture of log-normals.

    `forwards` are their means, and `spreads` the standard deviations of their logarithms.
    """
    out = np.empty((3, len(moneyness)))
    at_once = max(1, 2**16 // len(weights))
    for first in range(0, len(moneyness), at_once):
        part = slice(first, first + at_once)
        price, delta, vega = black_values(forwards, moneyness[part, None], spreads, is_call[part, None])
        out[:, part] = [(x * weights).sum(axis=1) for x in (price, delta * forwards, vega / spreads)]
    return out
