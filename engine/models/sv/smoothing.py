"""Looking back: what volatility was, given the returns after it as well."""

from typing import Protocol, runtime_checkable

import numpy as np

from engine.base.arrays import Floats


@runtime_checkable
class Smoother(Protocol):
    """A model that can estimate each day's variance from the whole series, later returns included."""

    def smooth(self, params: Floats, returns: Floats, key: np.uint64) -> Floats:
        """The expected variance of each return, given all of them."""
