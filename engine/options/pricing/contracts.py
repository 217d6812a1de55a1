"""Options as the pricing models take them."""

from typing import NamedTuple

import numpy as np

from engine.base.arrays import Array, Bools, Floats
from engine.options.pricing.black import DAYS_A_YEAR, Greeks, black_greeks, black_values
from engine.options.pricing.implied import implied_std_dev


class Dividends(NamedTuple):
    """The cash dividends to come, in rising order of the years to their ex-dates."""

    years: Floats
    amounts: Floats

    def present_value(self, until_years: Floats, rate: Floats) -> Floats:
        """Return, for each contract, today's value of the dividends that go ex within `until_years`."""
        if not len(self.years):
            return np.zeros(len(rate))
        paid = self.years <= until_years[:, None]
        return (paid * self.amounts * np.exp(-rate[:, None] * self.years)).sum(axis=1)


NO_DIVIDENDS = Dividends(np.empty(0), np.empty(0))


class Contracts(NamedTuple):
    """The terms of options to be priced, as arrays of one length.

    The forward is net of cash dividends, which `dividend_yield` leaves out.
    """

    forward: Floats
    strike: Floats
    years: Floats
    is_call: Bools
    rate: Floats
    dividend_yield: Floats

    def take(self, which: Array | slice) -> "Contracts":
        return Contracts._make(column[which] for column in self)

    @property
    def discount(self) -> Floats:
        return np.exp(-self.rate * self.years)

    @property
    def risky_spot(self) -> Floats:
        """The spot, less the present value of the cash dividends before expiry."""
        return self.forward * np.exp((self.dividend_yield - self.rate) * self.years)

    @property
    def log_moneyness(self) -> Floats:
        return np.log(self.strike / self.forward)

    def price(self, vol: Floats) -> Floats:
        """Return the Black-Scholes prices, taking the options as European."""
        return (
            self.discount
            * black_values(self.forward, self.strike, vol * np.sqrt(self.years), self.is_call)[0]
        )

    def greeks(self, vol: Floats, dividends: Dividends = NO_DIVIDENDS) -> Greeks:
        """Return the Black-Scholes prices and Greeks, taking the options as European."""
        terms = self.forward, self.strike, self.years, vol, self.is_call, self.rate, self.dividend_yield
        return self.with_escrow(black_greeks(*terms), dividends)

    def with_escrow(self, greeks: Greeks, dividends: Dividends) -> Greeks:
        """Return the Greeks with theta corrected for cash dividends.

        Theta is at a fixed spot, whose risky part shrinks as the dividends' present value grows.
        """
        growth = self.rate * dividends.present_value(self.years, self.rate) / DAYS_A_YEAR
        return greeks._replace(theta=greeks.theta - greeks.delta * growth)

    def implied_vol(self, price: Floats) -> Floats:
        """Return the European implied volatilities; NaN for a price at or outside its bounds."""
        std_dev = implied_std_dev(price / self.discount, self.forward, self.strike, self.is_call)
        return std_dev / np.sqrt(self.years)
