"""What the book stage knows of each symbol: its latest mark and its window of closes."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import polars as pl

from engine.base.arrays import Bools, Floats, Ints
from engine.base.clock import DAY, EARLIEST, duration_ns
from engine.base.state import ColumnStore, State
from engine.books.history import BookHistory
from engine.market.calendars import YEAR_OF_SESSIONS, Calendar
from engine.records.summary import RestatedWindow
from engine.risk.settings import AssetRiskSettings


@dataclass(frozen=True)
class Marks:
    """A batch of marks as arrays: columns of a `MARKS` frame, and each symbol's row in the market.

    The field names, apart from `rows` and `horizon_sigma`, are those of the frame's columns.
    """

    rows: Ints
    day: Ints
    price: Floats
    in_session: Bools
    closed: Bools
    stale: Bools
    warming: Bools
    day_return: Floats
    residual: Floats
    sigma: Floats
    days_a_year: Floats
    horizon_sigma: Floats  # [mark, horizon]

    def __getitem__(self, part: slice | Bools) -> Self:
        return type(self)(*(column[part] for column in vars(self).values()))


class BookMarketData(ColumnStore):
    """The book stage's table of symbols: each one's latest price, volatilities and window of closes.

    A symbol's row number depends on how the input was batched, so no figure may depend on it.
    """

    def __init__(self, settings: AssetRiskSettings) -> None:
        super().__init__()
        self.symbols: list[str] = []
        self._rows: dict[str, int] = {}
        self._settings = settings
        self._intraday = [duration_ns(text) for text in settings.risk.intraday_horizons]
        self._horizons = self._intraday + [days * DAY for days in settings.risk.horizon_days[1:]]
        self.history = BookHistory(settings.refit.window)
        self.price = self.column("price", np.nan)
        self.price_ts = self.column("price_ts", EARLIEST, dtype=np.int64)
        self.marked = self.column("marked", False, dtype=np.bool_)  # has had a price of its own in the stream
        self.sigma = self.column("sigma", np.nan)
        self.close_sigma = self.column("close_sigma", np.nan)  # as at the last close or refit
        self.horizon_sigma = self.column("horizon_sigma", np.nan, (len(self._horizons),))
        self.days_a_year = self.column("days_a_year", YEAR_OF_SESSIONS)
        self.stale = self.column("stale", False, dtype=np.bool_)
        self.warming = self.column("warming", False, dtype=np.bool_)

    def row(self, symbol: str) -> int:
        """Return the symbol's row, adding one if the symbol is new."""
        if symbol not in self._rows:
            self._rows[symbol] = len(self.symbols)
            self.symbols.append(symbol)
            self.grow(len(self.symbols))
            self.history.grow(len(self.symbols))
        return self._rows[symbol]

    def find(self, symbol: str) -> int | None:
        """Return the symbol's row, or None if it has none."""
        return self._rows.get(symbol)

    def rows(self, symbols: tuple[str, ...] | list[str]) -> Ints:
        return np.array([self.row(symbol) for symbol in symbols], np.int64)

    def read(self, marks: pl.DataFrame) -> Marks:
        """Turn a `MARKS` frame into arrays."""
        symbols = marks["symbol"].unique(maintain_order=True)
        rows = marks["symbol"].replace_strict(symbols, self.rows(symbols.to_list()), return_dtype=pl.Int64)
        sigmas, intraday = np.full((marks.height, len(self._horizons)), np.nan), len(self._intraday)
        for at in range(len(self._horizons)):
            name, index = ("intraday_sigma", at) if at < intraday else ("multiday_sigma", at - intraday)
            sigmas[:, at] = marks[name].list.get(index, null_on_oob=True).to_numpy()
        plain = [name for name in Marks.__annotations__ if name not in ("rows", "horizon_sigma")]
        columns = {name: marks[name].to_numpy() for name in plain}
        return Marks(rows=rows.to_numpy().astype(np.int64), horizon_sigma=sigmas, **columns)

    def mark(self, ts: int, marks: Marks) -> Marks:
        """Take in the marks of one instant, and return those that bring a new price.

        A mark that only repeats the last price, being stale or a close without a return, is left out.
        """
        rows = marks.rows
        absent = marks.closed & np.isnan(marks.day_return) & (self.history.length[rows] > 0)
        priced = (marks.price > 0) & ~absent & ~(marks.stale & np.isfinite(self.price[rows]))
        self.price[rows[priced]], self.price_ts[rows[priced]] = marks.price[priced], ts
        self.marked[rows[priced]] = True
        self.sigma[rows], self.horizon_sigma[rows] = marks.sigma, marks.horizon_sigma
        self.stale[rows], self.warming[rows] = marks.stale | (absent & self.marked[rows]), marks.warming
        self.days_a_year[rows] = marks.days_a_year
        if marks.closed.any():
            closes = marks if marks.closed.all() else marks[marks.closed]
            self.history.append(closes.rows, closes.day, closes.day_return, closes.residual)
            self.close_sigma[closes.rows] = closes.sigma
        return marks if priced.all() else marks[priced]

    def take_past(self, past: RestatedWindow, oldest_close_ns: int) -> bool:
        """Take in a symbol's restated window, and return whether its returns changed.

        A symbol without a price takes the window's last close, unless that is older than `oldest_close_ns`.
        """
        row = self.row(past.symbol)
        if np.isnan(self.price[row]) and past.price > 0:
            days = past.days[np.isfinite(past.returns)]
            last_close = int(self.calendar(row).close_of(days[-1])) if len(days) else past.ts
            if past.ts - last_close <= oldest_close_ns:
                self.price[row], self.price_ts[row] = past.price, last_close
        if past.sigma > 0:
            self.sigma[row] = self.close_sigma[row] = past.sigma
        return self.history.replace(row, past.days, past.returns, past.residuals)

    def calendar(self, row: int) -> Calendar:
        return self._settings.calendar_of(self.symbols[row])

    def std_dev(self, rows: Ints, horizon_ns: int) -> Floats:
        """Return the standard deviation of each row's log return over a horizon.

        Where the asset stage gives none, the one-day figure is scaled by the square root of time.
        """
        days = horizon_ns / DAY if horizon_ns >= DAY else horizon_ns / self._session_ns(rows)
        by_root = self.sigma[rows] * np.sqrt(days)
        if horizon_ns not in self._horizons:
            return by_root
        given = self.horizon_sigma[rows, self._horizons.index(horizon_ns)]
        return np.where(given >= 0, given, by_root)

    def _session_ns(self, rows: Ints) -> Ints:
        return np.array([self.calendar(row).usual_length for row in rows.tolist()], np.int64)

    def snapshot(self) -> State:
        extra = {"symbols": list(self.symbols), "horizons": self._horizons}
        return super().snapshot() | extra | {"history": self.history.snapshot()}

    def restore(self, state: State) -> None:
        """Load a snapshot before any row has been given out."""
        self.rows(state["symbols"])
        changed = () if state["horizons"] == self._horizons else ("horizon_sigma",)
        super().restore(state | dict.fromkeys(changed))
        self.history.restore(state["history"])
