"""Splits and dividends: what they do to prices and holdings, also when they are reported late.

A late one is applied to whatever was stated before its own time, and today's P&L is corrected as if it
had come on time. A P&L that was published for an earlier day stays as it was.
"""

import numpy as np

from engine.base.arrays import Ints
from engine.base.clock import DAY
from engine.base.state import State
from engine.books.ledger import Ledger, Position
from engine.books.market import BookMarketData
from engine.books.smiles import BookSmiles

_SPLITS_KEPT = 366 * DAY  # how late a position can be and still be put into today's shares


class CorporateActions:
    """The adjuster of prices, surfaces and holdings for splits and dividends."""

    def __init__(self, market: BookMarketData, smiles: BookSmiles, ledger: Ledger) -> None:
        self._market, self._smiles, self._ledger = market, smiles, ledger
        self._splits: dict[int, list[tuple[int, float]]] = {}

    def split(self, row: int, effective: int, ratio: float) -> None:
        in_close = self._adjust_prices(row, effective, ratio, 0.0)
        kept = [split for split in self._splits.get(row, ()) if split[0] > effective - _SPLITS_KEPT]
        self._splits[row] = [*kept, (effective, ratio)]
        holdings = self._ledger.holdings
        for at in holdings.of_symbol(row, options=False).tolist():
            self._split_shares(at, effective, ratio, in_close)
        options = holdings.of_symbol(row, options=True)
        older = holdings.table["effective"][options] < effective
        holdings.split_strikes(options[older], ratio)
        newer = set(options[~older].tolist())
        for at in options[older].tolist():
            self._split_option(at, ratio, in_close, newer)

    def dividend(self, row: int, effective: int, amount: float) -> None:
        if self._adjust_prices(row, effective, 1.0, amount):
            return  # it belongs to a day that is closed
        for at in self._ledger.holdings.of_symbol(row, options=False).tolist():
            holding, trade = self._ledger.holdings.table[at], self._ledger.first_trade(at, effective)
            holding["owed"] -= amount * (
                trade.units_before if trade else holding["units"] - holding["unsettled"]
            )
            holding["paid"] += amount

    def in_todays_shares(self, position: Position) -> Position:
        """Restate a position, which may have come late, for the splits since it took effect."""
        row, expiry, strike, is_call = position.contract
        ratio = float(np.prod([ratio for ts, ratio in self._splits.get(row, ()) if ts > position.effective]))
        if ratio == 1.0:
            return position
        price = None if position.trade_price is None else position.trade_price / ratio
        contract = (row, expiry, strike / ratio, is_call)
        return position._replace(contract=contract, quantity=position.quantity * ratio, trade_price=price)

    def forget(self, rows: Ints) -> None:
        for row in rows.tolist():
            self._splits.pop(row, None)

    def _adjust_prices(self, row: int, effective: int, ratio: float, dividend: float) -> bool:
        """Adjust the symbol's price and surface, and return whether the last close already had the action."""
        self._smiles.adjust(row, effective, ratio, dividend)
        market = self._market
        if market.struck_ts[row] >= effective:
            return effective <= self._ledger.close_ts
        if market.price[row] > dividend:
            market.price[row] = (market.price[row] - dividend) / ratio
        return False

    def _split_shares(self, at: int, effective: int, ratio: float, in_close: bool) -> None:
        ledger, holding = self._ledger, self._ledger.holdings.table[at]
        if holding["opening_effective"] >= effective:
            return  # the last close's holding was stated in the new shares
        if in_close:  # it valued the old number of shares at the new price
            holding["basis"] += np.nan_to_num(
                (ratio - 1) * holding["opening_units"] * holding["opening_value"]
            )
        else:
            holding["opening_value"] /= ratio
            holding["paid"] /= ratio
        holding["opening_units"] *= ratio
        if trade := ledger.first_trade(at, effective):  # it took the new shares for a purchase
            holding["owed"] -= np.nan_to_num((ratio - 1) * trade.units_before * trade.price)
            trade.units_before *= ratio
        else:
            for name in ("units", "unsettled", "stated_units"):
                holding[name] *= ratio
        ledger.touch([at])

    def _split_option(self, at: int, ratio: float, in_close: bool, newer: set[int]) -> None:
        """Put an option's holding into the new shares. The `newer` rows were stated in those already."""
        holdings = self._ledger.holdings
        holding, book = holdings.table[at], holdings.books[at]
        for name in ("units", "unsettled", "stated_units", "opening_units"):
            holding[name] *= ratio
        for name in ("opening_value", "final_price"):
            holding[name] /= ratio
        row, expiry, strike, is_call = holdings.contracts[at].item()
        restated = bool(newer) and any(
            newer.intersection(holdings.matches(book, (row, expiry, listed, is_call)))
            for listed in (round(strike, 2), strike)
        )
        if restated:  # a newer record has given the whole holding under the new strike
            holding["units"] = 0.0
        if in_close or restated:  # its value so far was that of the wrong strike, so it starts afresh
            holding["basis"] = holding["owed"] = holding["stated_units"] = 0.0
            holding["unsettled"], holding["opening_value"] = holding["units"], np.nan
        self._ledger.touch([at])

    def snapshot(self) -> State:
        return {"splits": [[row, *split] for row, splits in self._splits.items() for split in splits]}

    def restore(self, state: State) -> None:
        for row, effective, ratio in state["splits"]:
            self._splits.setdefault(row, []).append((effective, ratio))
