"""Version 2 of an asset stage's risk models."""

import numpy as np

from connectors.migrations.v2.ragged import make_ragged
from engine.base.state import State


def asset_stage(stage: State) -> None:
    daily = stage["assets"]["daily"]
    seen = daily["window"]["seen"]
    make_ragged(daily["window"], seen, "days", "returns", "realised")
    make_ragged(daily["lights"], seen, "margins")
    for spec, model in daily["lineup"]["models"].items():
        ready, residuals = model["ready"], model["residuals"]
        make_ragged(residuals, (seen * ready)[: residuals["count"]], "sigmas")
        pool = {"count": model["count"], "lengths": ready.astype(np.int64)}
        if spec == "blend":
            names = ("following", "excess", "cursor", "strength", "usual")
            model["echo"] = pool | {name: model["echo"][name][ready] for name in names}
        else:
            pool |= {name: model.pop(name)[ready] for name in ("params", "state", "curves", "tables")}
            model["fitted"] = pool | {"keys": model["keys"][ready]}
    for residuals in stage["assets"]["intraday"]["residuals"].values():
        residuals["kept"] = residuals.pop("symbols.kept")
        make_ragged(residuals, residuals["symbols.seen"], "kept")
