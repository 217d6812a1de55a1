"""Today's price and Greeks of any contract, and its rate of exchange into the books' currency."""

import numpy as np

from engine.base.arrays import Array, Floats, Ints
from engine.books.instruments import LEG, LINEAR, NONE
from engine.books.market import BookMarketData
from engine.books.settings import BookStageSettings
from engine.books.smiles import REFERENCE_TENOR, BookSmiles
from engine.market.calendars import YEAR_OF_SESSIONS
from engine.options.pricing.american import STREAM_STEPS, american_greeks
from engine.options.pricing.black import YEAR, Greeks
from engine.options.pricing.contracts import NO_DIVIDENDS, Contracts

# Implied volatility moves less the longer the tenor, about as 1/√T. This caps the short end.
GREATEST_VOL_RESPONSE = 2.0
_REVERSION_YEARS = 0.08  # about the month in which a GARCH forecast reverts
_PAIR_NAMES = ("{}{}", "{}/{}", "{}-{}", "{}_{}", "{}.{}", "{}{}=X")


class Pricer:
    """The pricer of shares and options at the latest marks and surfaces, with their exchange rates."""

    def __init__(
        self, settings: BookStageSettings, market: BookMarketData, smiles: BookSmiles, rate: float
    ) -> None:
        self._settings, self.market, self.smiles, self._rate = settings, market, smiles, rate
        self._home = _code(settings.books.currency)
        currencies = {
            symbol: _code(given.currency or self._home) for symbol, given in settings.symbols.items()
        }
        self._foreign = {
            symbol: currency for symbol, currency in currencies.items() if currency != self._home
        }
        self._pairs = {currency: self._pairs_of(currency) for currency in self._foreign.values()}

    @property
    def exchange_rates(self) -> set[str]:
        """The symbols that could convert one of the configured currencies."""
        return {symbol for pairs in self._pairs.values() for symbol, _ in pairs}

    def price(self, contracts: Array, ts: int) -> Array:
        """Return one `LEG` for each contract, with no units yet. An unknown `price` or `fx_rate` is NaN."""
        legs, rows = np.zeros(len(contracts), LEG), contracts["row"]
        legs["row"], legs["fx_row"], legs["fx_rate"], legs["delta"] = rows, NONE, 1.0, 1.0
        legs["price"] = legs["spot"] = self.market.price[rows]
        if self._foreign:
            legs["fx_row"], legs["fx_rate"], legs["fx_sign"] = self._conversions(rows)
        options = contracts["expiry"] != LINEAR
        if options.any():
            legs[options] = self._priced_options(legs[options], contracts[options], ts)
        return legs

    def _pairs_of(self, currency: str) -> list[tuple[str, float]]:
        """Return the symbols that could price a currency, each with the power (1 or −1) that converts."""
        given = {_code(name): symbol for name, symbol in self._settings.books.fx.items()}.get(currency)
        if given:
            return [(given.removeprefix("1/"), -1.0 if given.startswith("1/") else 1.0)]
        direct = [(name.format(currency, self._home), 1.0) for name in _PAIR_NAMES]
        return direct + [(name.format(self._home, currency), -1.0) for name in _PAIR_NAMES]

    def fx_rows(self, rows: Ints) -> Ints:
        """Return the row of each symbol's exchange rate, or `NONE` if it needs none or none has a price."""
        return self._conversions(rows)[0] if self._foreign else np.full(len(rows), NONE)

    def _conversions(self, rows: Ints) -> tuple[Ints, Floats, Floats]:
        """Return each symbol's exchange rate: the pair's row, the rate, and the power of the pair's price."""
        market = self.market
        found = dict.fromkeys(self._pairs, (NONE, np.nan, 0.0)) | {"": (NONE, 1.0, 0.0)}
        for currency, pairs in self._pairs.items():
            for symbol, sign in reversed(pairs):
                if (row := market.find(symbol)) is not None and market.price[row] > 0:
                    found[currency] = (row, market.price[row] ** sign, sign)
        each = [found[self._foreign.get(market.symbols[row], "")] for row in rows.tolist()]
        fx_rows, rates, signs = np.array(each).reshape(-1, 3).T
        return fx_rows.astype(np.int64), rates, signs

    def _priced_options(self, legs: Array, contracts: Array, ts: int) -> Array:
        legs["strike"], legs["is_call"], legs["is_option"] = contracts["strike"], contracts["is_call"], True
        years = legs["years"] = np.maximum(contracts["expiry"] - ts, 0) / YEAR
        tenors = np.maximum(years * (YEAR / REFERENCE_TENOR), GREATEST_VOL_RESPONSE**-2)
        legs["vol_response"] = tenors**-0.5
        self._look_up(legs, contracts["expiry"])
        forward = legs["spot"] * np.exp(legs["carry"] * years)
        dividend_yield = legs["rate"] - legs["carry"]
        terms = Contracts(forward, legs["strike"], years, legs["is_call"], legs["rate"], dividend_yield)
        _write(legs, slice(None), terms.greeks(legs["vol"]))
        early = legs["american"] & (years > 0) & (forward > 0)
        if early.any():
            _write(
                legs,
                early,
                american_greeks(terms.take(early), legs["vol"][early], NO_DIVIDENDS, STREAM_STEPS),
            )
        return legs

    def _look_up(self, legs: Array, expiries: Ints) -> None:
        rows, strikes = legs["row"], legs["strike"]
        terms = np.full((3, len(rows)), float(self._rate))
        american, unquoted = np.zeros((2, len(rows)), bool)
        order = np.argsort(rows, kind="stable")
        for these in np.split(order, np.flatnonzero(np.diff(rows[order])) + 1):
            row = int(rows[these[0]])
            if surface := self.smiles.surfaces.get(row):
                terms[:, these] = surface.terms(expiries[these], strikes[these], self._rate)
                american[these] = surface.american
            else:
                terms[0, these], unquoted[these] = self._forecast_vol(row, legs["years"][these]), True
        legs["vol"], legs["rate"], legs["carry"] = terms
        legs["american"], legs["unquoted"] = american, unquoted

    def _forecast_vol(self, row: int, years: Floats) -> Floats:
        """Return annual volatilities for options without quotes, one for each time to expiry.

        The variance starts at tomorrow's forecast, and reverts to the past year's mean.
        """
        variance = self.market.sigma[row] ** 2
        returns = self.market.history.series(row).returns[-YEAR_OF_SESSIONS:]
        usual = (np.square(returns, dtype=np.float64).sum() + variance) / (len(returns) + 1)
        spans = np.maximum(years / _REVERSION_YEARS, 1e-9)
        return np.sqrt((usual - (variance - usual) * np.expm1(-spans) / spans) * self.market.days_a_year[row])


def _code(currency: str) -> str:
    """Return a currency's code, in upper case if it was all in lower case.

    Mixed case is kept, so that pence (GBp) are never taken for pounds.
    """
    return currency.upper() if currency.islower() else currency


def _write(legs: Array, which: Array | slice, greeks: Greeks) -> None:
    for name, values in zip(Greeks._fields, greeks, strict=True):
        legs[name][which] = values
