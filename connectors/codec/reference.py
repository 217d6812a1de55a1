"""The validation rules for reference records: positions, corporate actions, rates, limits and parameters."""

import json

import numpy as np
import polars as pl

from connectors.codec.prices import LARGEST, Columns, positive, read_contract
from connectors.codec.reasons import MAX_EVENT_BYTES, RejectReason
from connectors.codec.row_errors import RowValidator
from connectors.codec.timestamps import Locale, at_close, day_starts, read_instants
from engine.base.arrays import Bools, Floats, Ints
from engine.base.clock import duration_ns
from engine.base.errors import InputError
from engine.estimation.fit_format import check_fit
from engine.options.settings import checked_rate

TYPES = ("position", "split", "dividend", "rate", "limit", "parameters", "intervention")

NOT_A_FIT = "is not a result of `riskfeed fit --json`: "

_LONGEST_TENOR_DAYS = 36_525


def read_reference(rows: RowValidator, locale: Locale) -> Columns:
    """Return the columns of a REFERENCE frame, and refuse the bad rows in `rows`."""
    types = rows.text("type").str.to_lowercase()
    of = {name: (types == name).fill_null(False).to_numpy() for name in TYPES}
    known = np.logical_or.reduce(list(of.values()))
    rows.refuse(~known, RejectReason.BAD_VALUE, "type", f"is not one of {', '.join(TYPES)}")
    of_symbol, of_book = known & ~of["rate"] & ~of["limit"], of["position"] | of["limit"]
    symbols = _only(rows.names("symbol", of_symbol), of_symbol)
    ts = _effective(rows, symbols, locale, of["split"] | of["dividend"])
    limit = positive(rows, "amount", of["limit"], RejectReason.BAD_VALUE)
    return {
        "ts": ts,
        "effective": ts,
        "type": types,
        "symbol": symbols,
        "book": _only(rows.names("book", of_book), of_book),
        **_position(rows, symbols, locale, of["position"]),
        "ratio": _only(positive(rows, "ratio", of["split"], RejectReason.BAD_VALUE), of["split"]),
        "amount": np.where(of["limit"], limit, _between(rows, "amount", of["dividend"], 0, LARGEST)),
        **_rate(rows, of["rate"]),
        **_limit(rows, of["limit"]),
        **_intervention(rows, of["intervention"]),
        "fit": _fit(rows, of["parameters"]),
    }


def _effective(rows: RowValidator, symbols: pl.Series, locale: Locale, corporate: Bools) -> Ints:
    times = read_instants(rows, "ts", symbols, locale)
    ts = at_close(rows, "ts", times, symbols, locale)
    if (corporate & times.dated).any():
        for calendar, where in locale.calendars(symbols, corporate & times.dated):
            # Prices before the open are already in the new shares, and one at midnight is the old day's.
            ts[where] = day_starts(times.ns[where], calendar.timezone) + 1
    return ts


def _position(rows: RowValidator, symbols: pl.Series, locale: Locale, where: Bools) -> Columns:
    option = where & (rows.given("expiry") | rows.given("strike") | rows.given("right"))
    sized = where & rows.given("multiplier")
    return {
        "quantity": _between(rows, "quantity", where, -LARGEST, LARGEST),
        "trade_price": _between(rows, "trade_price", where & rows.given("trade_price"), 0, LARGEST),
        **{
            name: _only(column, option)
            for name, column in read_contract(rows, symbols, locale, option).items()
        },
        "multiplier": _only(positive(rows, "multiplier", sized, RejectReason.BAD_VALUE), sized),
    }


def _rate(rows: RowValidator, where: Bools) -> Columns:
    rates = rows.numbers("rate")
    wrong = np.zeros(len(rates), bool)
    wrong[where] = [not _is_rate(rate) for rate in rates[where]]
    rows.refuse(
        wrong, RejectReason.BAD_VALUE, "rate", "is out of range for a rate as a decimal: write 0.05 for 5%"
    )
    positive(rows, "tenor_days", where, RejectReason.BAD_VALUE)
    return {
        "rate": _only(rates, where),
        "tenor_days": _between(rows, "tenor_days", where, 0, _LONGEST_TENOR_DAYS),
    }


def _is_rate(rate: float) -> bool:
    try:
        checked_rate(rate)
    except ValueError:
        return False
    return True


def _limit(rows: RowValidator, where: Bools) -> Columns:
    levels, horizons = rows.numbers("level"), rows.text("horizon")
    cause = "is not a confidence level between 0.5 and 1: write 0.99 for 99%"
    rows.refuse(where & ~((levels > 0.5) & (levels < 1)), RejectReason.BAD_VALUE, "level", cause)
    readable = [text for text in horizons.filter(where).drop_nulls().unique() if _is_horizon(text)]
    wrong = ~horizons.is_in(readable).fill_null(False).to_numpy()
    rows.refuse(where & wrong, RejectReason.BAD_VALUE, "horizon", 'is not a horizon such as "1d" or "5m"')
    return {"level": _only(levels, where), "horizon": _only(horizons, where)}


def _intervention(rows: RowValidator, where: Bools) -> Columns:
    noise = where & rows.given("noise_variance")
    state = where & (rows.given("state_variance") | ~noise)
    return {
        "state_variance": _between(rows, "state_variance", state, 0, LARGEST),
        "noise_variance": _between(rows, "noise_variance", noise, 0, LARGEST),
    }


def _fit(rows: RowValidator, where: Bools) -> pl.Series:
    """Return the fits as JSON text, and refuse those with a field of the wrong type, range or size.

    The engine vets the model and its parameters, and answers on the `params` topic.
    """
    column = rows.column("fit")
    fits = _only(column.struct.json_encode() if column.dtype == pl.Struct else rows.text("fit"), where)
    faults = [_fault_of_fit(text) for text in fits.filter(where)]
    if any(faults):
        wrong = np.zeros(len(fits), bool)
        wrong[where] = [bool(fault) for fault in faults]
        causes = pl.repeat("", len(fits), eager=True).scatter(np.flatnonzero(where), faults)
        rows.refuse(wrong, RejectReason.BAD_VALUE, "fit", NOT_A_FIT + causes)
    return fits


def _fault_of_fit(text: str | None) -> str:
    if text and len(text.encode()) > MAX_EVENT_BYTES:
        return f"it is larger than {MAX_EVENT_BYTES} bytes"
    try:
        check_fit(json.loads(text or ""))
    except InputError as error:
        return str(error)
    except (ValueError, RecursionError):
        return "it is not JSON"
    return ""


def _is_horizon(text: str) -> bool:
    try:
        return duration_ns(text) > 0
    except ValueError:
        return False


def _between(rows: RowValidator, name: str, where: Bools, low: float, high: float) -> Floats:
    numbers = rows.numbers(name)
    wrong = where & ~((numbers >= low) & (numbers <= high))
    rows.refuse(wrong, RejectReason.BAD_VALUE, name, f"is not a number from {low:g} to {high:g}")
    return np.where(where, numbers, np.nan)


def _only(column: pl.Series | Floats, where: Bools) -> pl.Series:
    """Return the column with nulls outside `where`, since a record's fields of other types are ignored."""
    return pl.Series(column).set(pl.Series(~where), None)
