"""News that restates prices already seen: splits and dividends."""

import math

import numpy as np

from engine.market.actions import Action
from engine.pipeline.asset.assets import Assets


def apply_action(assets: Assets, row: int, action: Action, ts: int) -> None:
    """Adjust every price struck before a split or dividend, so that it is comparable with later ones."""
    symbol = assets.last_prices.symbols[row]
    if action.effective <= symbol["live_since"] and not assets.history.predates(action):
        return  # the history was adjusted for it already
    factor = action.factor(symbol["price"] if symbol["price_ts"] < action.effective else symbol["close"])
    if not factor > 0:
        return  # no price has been seen that it could apply to
    _rescale_ticks(assets, row, factor, action.effective)
    if symbol["close_ts"] >= action.effective:
        _amend_past(assets, row, action, factor, ts)
        return
    if max(symbol["today_ts"], symbol["close_ts"]) < action.effective:
        assets.intraday.rescale(row, factor)
        assets.intraday.distrust(row, action.is_split)
    else:
        assets.intraday.correct_today(row, factor, action.is_split)
    for name in ("price", "today", "close"):
        if symbol[f"{name}_ts"] < action.effective:
            symbol[name] *= factor
    watched = assets.tick_processor.watch.symbols[row]
    watched["close"], watched["alarm"] = watched["close"] * factor, np.inf
    watched["prior_close"] *= factor


def _rescale_ticks(assets: Assets, row: int, factor: float, effective: int) -> None:
    tick_processor = assets.tick_processor
    if tick_processor.screen.symbols["price_ts"][row] < effective:
        tick_processor.watch.symbols["last"][row] *= factor
    tick_processor.screen.rescale(row, factor, effective)
    tick_processor.bars.rescale(row, factor, effective)
    tick_processor.late_closes.rescale(row, factor, effective)


def _amend_past(assets: Assets, row: int, action: Action, factor: float, ts: int) -> None:
    days, returns, _ = assets.daily.past(row)
    day = assets.symbols.calendar(row).day_of(action.effective)
    reflected = days[(days >= day) & np.isfinite(returns)]
    # Before the window, or before the first close that was seen, no return holds the jump.
    if len(reflected) and day >= days[0]:
        assets.daily.amend(row, int(reflected[0]), -math.log(factor))
        assets.arm(np.array([row]))
        assets.restate(row, ts)
