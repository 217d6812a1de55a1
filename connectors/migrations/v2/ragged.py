"""The stored form of ragged columns in version 2.

Version 1 gives every symbol the full width of each wide column. Version 2 stores how many entries each symbol
has, as `lengths`, and those entries end to end.
"""

import numpy as np

from engine.base.arrays import Ints
from engine.base.state import State


def make_ragged(part: State, used: Ints, *names: str) -> None:
    """Keep the first `used` entries of each row of these columns."""
    width = part[names[0]].shape[1]
    part["lengths"], kept = np.minimum(used, width), np.arange(width) < used[:, None]
    for name in names:
        part[name] = part[name][kept]
