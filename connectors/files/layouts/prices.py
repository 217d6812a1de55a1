"""Ticks, bars and daily closes: long, with a row for each price, or wide, with a column for each symbol."""

import itertools
from dataclasses import replace

import polars as pl

from connectors.files.headers import BAR_PARTS, field_and_symbol, plain, rank
from connectors.files.layouts.columns import STARTS, Columns, listed
from connectors.files.layouts.layout import Layout
from engine.base.errors import InputError

_PRICES_ONLY_ALONE = ("value", "mid", "midprice", "nav")
_LETTERS = {"t": "ts", "o": "open", "h": "high", "l": "low", "c": "close", "v": "volume"}


def price_layout(columns: Columns, symbol: str, symbol_given: bool) -> Layout:
    """Return the layout of a table of prices. `symbol` is for a file that names none."""
    times = columns.times()
    if not times:
        raise columns.lacking("ts", "column of dates or times")
    starts = plain(times["ts"]) in STARTS or _is_binance(columns)
    rest = [name for name in columns.table.header if name not in times.values()]
    base = Layout("ticks", times, stamped_at_start=starts)
    named = symbol_column(columns)
    if not named and not columns.chosen.keys() & {"price", "close", "bid"} and (wide := _wide(columns, rest)):
        if len(wide) == 1 and symbol_given:
            wide = dict.fromkeys([symbol], *wide.values())
        others = [name for name in rest if name not in wide.values() and not field_and_symbol(name)]
        others = [name for name in others if columns.text(name).len()]
        return replace(
            base, wide=wide, bars=True, notes=(f"not read: {listed(others, 'and')}",) * bool(others)
        )
    fields, bars = _price_fields(columns, [name for name in rest if name != named])
    fields |= columns.found(["official", "bar_close"]) | ({"symbol": named} if named else {})
    return replace(base, columns=times | fields, constants={} if named else {"symbol": symbol}, bars=bars)


def symbol_column(columns: Columns) -> str | None:
    """Return the best-named column of symbols, such as a ticker before an ISIN, or None.

    The prices of a stock called SYM or TIC are not a column of symbols.
    """
    stocks = [name for name in columns.all("symbol") if _is_ticker(name) and columns.is_numeric(name)]
    names = [name for name in columns.all("symbol") if name not in stocks or columns.mostly(name, "^[0-9]+$")]
    return min(names, key=lambda name: rank(name, "symbol"), default=None)


def _price_fields(columns: Columns, rest: list[str]) -> tuple[dict[str, str], bool]:
    """Return the columns of the price, and whether it is a bar's close."""
    sides = columns.found(["bid", "ask"])
    sides = sides if len(sides) == 2 else {}
    has_range = bool(columns.all("high") and columns.all("low")) and not sides
    if "close" in columns.chosen or "price" in columns.chosen:
        name = columns.chosen.get("close") or columns.chosen["price"]
        return {"price": name}, "close" in columns.chosen or has_range
    if adjusted := columns.only(
        [name for name in columns.all("adjusted") if columns.text(name).len()], "close"
    ):
        return {"price": adjusted}, True
    named = columns.all("close") + columns.all("price")
    if price := columns.only(
        [name for name in named if plain(name) not in _PRICES_ONLY_ALONE] or named, "close"
    ):
        bars = "close" in columns.roles[price] or has_range
        return {"price": price} | ({} if bars else sides), bars
    if sides:
        return sides, False
    unknown = [name for name in rest if columns.roles[name] in ((), ("rate",), ("level",))]
    unknown = [name for name in unknown if _has_numbers(columns, name)]
    if len(unknown) == 1 and not any(map(columns.all, BAR_PARTS[:-1])):
        return {"price": unknown[0]}, True
    if len(unknown) > 1:
        raise columns.undecided("close", unknown)
    raise columns.lacking("close", "column of prices")


def _has_numbers(columns: Columns, name: str) -> bool:
    return columns.text(name).len() > 0 and columns.is_numeric(name) and not is_index(name)


def is_index(name: str) -> bool:
    """Whether a column's name is that of a row index, such as pandas writes."""
    return name.startswith(("#", "Unnamed: ", "__index_level")) or name in ("index", "id", "row")


def _is_ticker(name: str) -> bool:
    return name.isupper() and len(name) <= 4


def _wide(columns: Columns, rest: list[str]) -> dict[str, str]:
    """Return each symbol's column, or an empty mapping if the table is not wide."""
    rest = [name for name in rest if not is_index(name)]
    if not columns.table.headed:
        return {}
    known = [name for name in rest if columns.roles[name]]
    # Among many symbols, LOW, OPEN and BID are stocks.
    stocks = (
        [name for name in known if _is_ticker(name) or known == ["low"]]
        if 2 * len(known) <= len(rest)
        else []
    )
    fields = {role for name in known if name not in stocks for role in columns.roles[name]}
    if fields & {"adjusted", "close", "price", "open", "high", "low"} or {"bid", "ask"} <= fields:
        return {}
    if paired := _paired(columns, rest):
        return paired
    symbols = [
        name for name in rest if (name in stocks or not columns.roles[name]) and columns.is_numeric(name)
    ]
    for name in symbols:
        if (first := name.rpartition(" #")[0]) in symbols:
            raise InputError(f'{columns.table.name}: two columns are named "{first}": rename or remove one')
    if _is_one_asset(columns, symbols):
        raise columns.undecided("close", symbols)
    return {name: name for name in symbols}


def _paired(columns: Columns, rest: list[str]) -> dict[str, str]:
    """Return each symbol's column of closes, where names hold both a field and a symbol.

    yfinance, quantmod and pivot tables write such names. For any other table the mapping is empty.
    """
    by_role: dict[str, dict[str, str]] = {}
    for name in rest:
        if pair := field_and_symbol(name):
            by_role.setdefault(pair[0], {})[pair[1]] = name
    if 2 * sum(map(len, by_role.values())) <= len(rest):
        return {}
    closes = by_role.get("price", {}) | by_role.get("close", {}) | by_role.get("adjusted", {})
    if closes.keys() & {"bid", "ask", "Bid", "Ask", "BID", "ASK"} or not closes:
        raise columns.undecided("close", list(closes.values()) or rest)
    return closes


def name_by_convention(columns: Columns) -> None:
    """Recognise one-letter names, and the usual orders of columns in a file with no header."""
    header = columns.table.header
    if set("ohlc") <= set(header):
        columns.rename({name: role for name, role in _LETTERS.items() if name in header})
    if columns.table.headed or "ts" in columns.chosen:
        return
    names = list(header)
    if len(names) > 2 and not columns.is_time(names[0]) and not columns.is_numeric(names[0]):
        columns.rename({names.pop(0): "symbol"})
    if not columns.is_time(names[0]):
        return
    columns.rename({names.pop(0): "ts"})
    if names and columns.mostly(names[0], r"^\s*[0-9]{1,2}:[0-9]{2}"):
        columns.rename({names.pop(0): "ts"})
    if len(names) > 1 and not columns.is_numeric(names[0]):
        columns.rename({names.pop(0): "symbol"})
    if len(names) == 1:
        columns.rename({names[0]: "price"})
    elif len(names) >= 4:
        first, high, low, last = map(columns.numbers, names[:4])
        if _between(first, low, high) and _between(last, low, high):
            columns.rename(dict(zip(names, ("open", "high", "low", "close"), strict=False)))


def _between(prices: pl.Series, low: pl.Series, high: pl.Series) -> bool:
    return ((low <= prices) & (prices <= high) & (high <= 2 * low)).sum() > 0.9 * len(prices)


def _is_one_asset(columns: Columns, names: list[str]) -> bool:
    """Whether the columns behave like the bars of one asset.

    Open, high, low and close in a language that we lack must not pass for four symbols.
    """
    if len(names) > 10 or all(name.isupper() and name.isascii() for name in names):
        return False
    return any(
        _between(middle, low, high) and ((middle == high) | (middle == low)).any() and (low < high).any()
        for middle, low, high in itertools.permutations(map(columns.numbers, names), 3)
    )


def _is_binance(columns: Columns) -> bool:
    """Whether the table holds Binance's bars.

    They have no header, start with the opening time, and have the closing time in column 7.
    """
    return (
        not columns.table.headed
        and "7" in columns.table.header
        and columns.is_time("7")
        and "ts" in columns.roles["1"]
    )
