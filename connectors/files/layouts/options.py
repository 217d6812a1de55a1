"""Option quotes: one to a row, calls and puts side by side, or several snapshots to a row."""

import re

import polars as pl

from connectors.codec.timestamps import Locale
from connectors.files.cells.datetimes import read_stamps
from connectors.files.cells.time_column import time_column
from connectors.files.headers import plain
from connectors.files.layouts.columns import Columns
from connectors.files.layouts.layout import Layout, RowEvent
from connectors.files.layouts.occ import OCC, last_traded, new_york
from connectors.files.layouts.prices import symbol_column
from engine.base.clock import HOUR, MINUTE, iso_instant
from engine.base.errors import InputError
from engine.market.settings import MarketSettings


def contract_columns(columns: Columns) -> list[str]:
    """Return the columns that hold OCC symbols, whatever they are called."""
    if "contract" in columns.chosen:
        return [columns.chosen["contract"]]
    sample = columns.table.sample
    return [
        name for name in sample.columns[:60] if sample[name].dtype == pl.String and columns.mostly(name, OCC)
    ]


def quote_layout(columns: Columns, symbol: str, symbol_given: bool) -> Layout:
    """Return the layout of a table of option quotes. `symbol` is the underlying if the file names none."""
    contracts = contract_columns(columns)
    fields = columns.found(["expiry", "strike", "style", "root"])
    parts = _side_by_side(columns, contracts) or _snapshots(columns)
    if not parts or not parts[0].constants:
        fields |= _contract(columns, contracts)
    if not parts:
        fields |= {side: _required(columns, side) for side in ("bid", "ask")}
    if not contracts:
        fields |= {name: _required(columns, name) for name in ("expiry", "strike")}
    constants: dict[str, str] = {}
    named = columns.one("underlying") or symbol_column(columns)
    if named and named not in contracts:
        fields["underlying"] = named
    elif symbol_given or not (contracts or "root" in fields):
        constants["underlying"] = symbol
    notes: tuple[str, ...] = ()
    if times := columns.times():
        fields |= times
    else:
        constants["ts"], notes = _stamp_in_preamble(columns)
    return Layout("quotes", fields, constants, parts or (RowEvent({}),), notes=notes)


def _required(columns: Columns, field: str) -> str:
    if name := columns.one(field):
        return name
    raise columns.lacking(field, f"{field} for its option quotes")


def _contract(columns: Columns, contracts: list[str]) -> dict[str, str]:
    if contracts:
        return {"contract": contracts[0]}
    if right := columns.one("right") or columns.one("type"):
        return {"right": right}
    raise columns.lacking("right", "column that tells calls from puts")


def _side_by_side(columns: Columns, contracts: list[str]) -> tuple[RowEvent, ...]:
    header = columns.table.header
    spelled = {plain(name): name for name in header}
    parts = []
    for right in ("call", "put"):
        forms = ("{r}{s}", "{r}s{s}", "{s}{r}", "{i}{s}")
        names = {
            side: [form.format(r=right, s=side, i=right[0]) for form in forms] for side in ("bid", "ask")
        }
        found = {side: spelled[name] for side in names for name in names[side] if name in spelled}
        if len(found) == 2:
            parts.append(RowEvent(found, {"right": right}))
    bids, asks = columns.all("bid"), columns.all("ask")
    if len(contracts) == len(bids) == len(asks) == 2:  # Cboe's quote table; each symbol says its right
        sides = zip(contracts, bids, asks, strict=True)
        return tuple(
            RowEvent({"contract": name, "bid": bid, "ask": ask}, {"right": ""}) for name, bid, ask in sides
        )
    return tuple(parts)


def _snapshots(columns: Columns) -> tuple[RowEvent, ...]:
    """Return an event for each snapshot in a row, such as Cboe DataShop's bid_1545 and bid_eod.

    The times in those names are New York's.
    """
    spelled = {plain(name): name for name in columns.table.header}
    parts = []
    for name, bid in spelled.items():
        match = re.fullmatch(r"bid(([01][0-9])([0-5][0-9])|eod)", name)
        if match and f"ask{match[1]}" in spelled and "bid" not in columns.chosen:
            time = (int(match[2]) * HOUR + int(match[3]) * MINUTE) if match[2] else 16 * HOUR
            parts.append(RowEvent({"bid": bid, "ask": spelled[f"ask{match[1]}"]}, new_york_time=time))
    return tuple(parts)


def _stamp_in_preamble(columns: Columns) -> tuple[str, tuple[str, ...]]:
    """Return the time of the quotes from the lines above the header, and a note that says so.

    Such a file is stamped when it was downloaded, which may be long after its quotes were made, so a stamp
    from when the market was shut becomes its last close.
    """
    name = columns.table.name
    for line in columns.table.preamble:
        match = re.match(r'\W*(?:[^\d:]*:\s*)?(.*?\d:\d\d[^,;\t"]*)', line[:200])
        cell = pl.Series("stamp", [match[1] if match else None], pl.String)
        if match and read_stamps(cell, "mdy").read.all():
            reader = time_column(cell, "mdy", Locale(MarketSettings(), new_york().timezone), name)
            stamp = reader.read(cell, cell)
            if stamp.dtype != pl.Datetime:
                raise InputError(f"{name}: {match[1]} is not a time in New York")
            written = int(stamp.dt.epoch("ns")[0])
            ts = last_traded(written)
            moved = f", when the market was shut, so quoted at its close, {iso_instant(ts)}" * (ts != written)
            return iso_instant(ts), (f'stamped "{match[1].strip()}"{moved}',)
    raise columns.lacking("ts", "time of its option quotes")
