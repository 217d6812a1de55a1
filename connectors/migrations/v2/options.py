"""Version 2 of an asset stage's options desk."""

import numpy as np

from engine.base.state import State


def asset_stage(stage: State) -> None:
    """Give each chain no split's time, no refused holding and no withdrawn quote."""
    for chain in stage["options"]["listings"].values():
        chain["split_ts"] = -(2**62)
        chain["holdings"]["refused"] = None
        if chain["board"] is not None:
            chain["board"]["withdrawn"] = np.zeros(len(chain["board"]["ts"]), bool)
