"""Version 2 of the book stage."""

import numpy as np

from engine.base.arrays import Ints
from engine.base.state import State


def book_stage(stage: State) -> None:
    market, smiles = stage["market"], stage["smiles"]
    count = market["count"]
    market["history"] = _end_to_end(market["history"], np.arange(market["history"]["count"]), count)
    market["vol_moves"] = _end_to_end(smiles.pop("moves"), np.array(smiles.pop("places"), np.int64), count)
    market["struck_ts"], market["delay"] = market["price_ts"].copy(), None
    stage["feed"] = {
        "count": count,
        "live": market["marked"].copy(),
        "intraday": None,
        "stale_since": np.where(market["stale"], market["price_ts"], 2**62),
        "raised": False,
        "decided_ts": -(2**62),
    }
    stage["desk"]["refusals"] = {"entries": []}
    stage["retiring"] = []


def _end_to_end(table: State, rows: Ints, count: int) -> State:
    """Return a table of windows without its padding, by row of the market. `rows` has each window's row."""
    lengths, order = np.zeros(count, np.int64), np.argsort(rows)
    lengths[rows] = table["length"]
    used = np.arange(table["days"].shape[1]) < table["length"][order, None]
    closes = {name: table[name][order][used] for name in ("days", "returns", "residuals")}
    return {"count": count, "length": lengths} | closes
