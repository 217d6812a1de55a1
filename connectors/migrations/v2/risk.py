"""Version 2 of an asset stage's risk models.

Version 1 gives every symbol the full width of each wide column. Version 2 stores how many entries each symbol
has, as `lengths`, and those entries end to end.
"""

import numpy as np

from engine.base.arrays import Ints
from engine.base.state import State


def asset_stage(stage: State) -> None:
    daily = stage["assets"]["daily"]
    seen = daily["window"]["seen"]
    _make_ragged(daily["window"], seen, "days", "returns", "realised")
    _make_ragged(daily["lights"], seen, "margins")
    for spec, model in daily["lineup"]["models"].items():
        ready, residuals = model["ready"], model["residuals"]
        _make_ragged(residuals, (seen * ready)[: residuals["count"]], "sigmas")
        pool = {"count": model["count"], "lengths": ready.astype(np.int64)}
        if spec == "blend":
            names = ("following", "excess", "cursor", "strength", "usual")
            model["echo"] = pool | {name: model["echo"][name][ready] for name in names}
        else:
            pool |= {name: model.pop(name)[ready] for name in ("params", "state", "curves", "tables")}
            model["fitted"] = pool | {"keys": model["keys"][ready]}
    for residuals in stage["assets"]["intraday"]["residuals"].values():
        residuals["kept"] = residuals.pop("symbols.kept")
        _make_ragged(residuals, residuals["symbols.seen"], "kept")


def _make_ragged(part: State, used: Ints, *names: str) -> None:
    """Keep the first `used` entries of each row of these columns."""
    width = part[names[0]].shape[1]
    part["lengths"], kept = np.minimum(used, width), np.arange(width) < used[:, None]
    for name in names:
        part[name] = part[name][kept]
