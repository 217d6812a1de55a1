"""Log squared returns, as the estimators that work on them take them."""

from dataclasses import dataclass

import numpy as np

from engine.base.arrays import Floats
from engine.estimation.sv.problem import mean_of
from engine.models.sv.law import NORMAL_NU
from engine.models.sv.log_squares import FULLER_OFFSET, fuller, noise

NEIGHBOURS = 20  # on each side, from which a day's rough variance is taken
INLIER = 1e-20  # a scaled square below this is a zero but for rounding


@dataclass(frozen=True)
class Readings:
    """A series of log squared returns, as noisy readings of log variance, with the returns' signs.

    `values` are level + h + a noise whose mean and variance `log_squares.noise` gives for `offset`.
    """

    values: Floats
    signs: Floats
    offset: float

    @classmethod
    def of(cls, returns: Floats, offset: float | None = None) -> "Readings":
        """Return plain log squares if no return is zero, as in the literature, and else Fuller's transform.

        The transform's offset follows a rough local variance, as Ghysels, Harvey and Renault (1996) advise.
        A fixed one would swamp the calm spells and so understate σ. Pass the `offset` of other readings to
        make the same choice as they did.
        """
        squares, signs = returns**2, np.sign(returns)
        if not ((squares < INLIER).any() if offset is None else offset):
            return cls(np.log(squares), signs, 0.0)
        rough, normal = _rough_log_variance(squares), noise(NORMAL_NU, FULLER_OFFSET)
        # The noise's moments hold if the rough log variance is right on average, so centre it first.
        rough += (mean_of(fuller(squares / np.exp(rough), FULLER_OFFSET)) - normal.mean) / normal.slope
        values = rough + fuller(squares / np.exp(rough), FULLER_OFFSET) / normal.slope
        return cls(values, signs, FULLER_OFFSET)

    def level(self) -> float:
        """The mean log variance, were the errors normal."""
        normal = noise(NORMAL_NU, self.offset)
        return mean_of(self.values) - normal.mean / normal.slope


def _rough_log_variance(squares: Floats) -> Floats:
    """Estimate each day's log variance from the mean size of the returns around it.

    The day's own return is left out, and one day of size 1 is added.
    """
    window = np.ones(2 * NEIGHBOURS + 1)
    window[NEIGHBOURS] = 0.0
    seen = ~np.isnan(squares)
    sizes, days = (
        np.convolve(x, window)[NEIGHBOURS:-NEIGHBOURS] for x in (np.where(seen, np.sqrt(squares), 0.0), seen)
    )
    return 2 * np.log((sizes * np.sqrt(np.pi / 2) + 1) / (days + 1))
