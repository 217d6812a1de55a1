"""DC-MSV in two steps: each volatility, then the likelihood of the standardised returns' directions."""

import numpy as np

from engine.base.arrays import Floats
from engine.estimation.multivariate.base import (
    Estimator,
    JointEstimate,
    Panel,
    Search,
    fit_margins,
    margins_of,
)
from engine.estimation.multivariate.correlations import sign_correlation
from engine.estimation.optimiser import Region
from engine.models.multivariate.dc_msv import DcMsv, DcMsvParams, stationary
from engine.models.sv.law import NORMAL_NU
from engine.models.sv.log_squares import FULLER_OFFSET, noise

_NAMES = ("psi0", "psi", "sigma_rho")
_REGION = Region([-10.0, 0.5, 0.001], [10.0, 0.995, 1.0])  # a slower ψ would not leave its point of the grid


class DcMsvEstimator(Estimator):
    """The estimator of `dc-msv`: two stochastic volatilities with a stochastic correlation."""

    model: DcMsv

    def __init__(self) -> None:
        self.model = DcMsv(margins_of("sv-kalman"))

    def estimate(self, panel: Panel, found: JointEstimate) -> None:
        margins = fit_margins(self.model.margins, panel, found)
        residuals, doubt = self.model.margins.filter(margins, panel.returns)[1], self._doubt(margins)
        rho = np.clip(sign_correlation(panel.returns)[0, 1], -0.999, 0.999)
        search = Search(
            lambda point: self.model.run(DcMsvParams(margins, point, doubt), stationary(), residuals)[1],
            lambda point: dict(zip(_NAMES, point.tolist(), strict=True)),
            np.array([2 * np.arctanh(rho), 0.97, 0.1]),
            _REGION,
        )
        found.params = DcMsvParams(margins, search.best(panel, found, is_exact=False), doubt)

    def _doubt(self, margins: Floats) -> Floats:
        """Return each Kalman filter's steady-state variance P, which solves P = φ² P R / (P + R) + σ²."""
        names, reading = self.model.margins.model.parameter_names, noise(NORMAL_NU, FULLER_OFFSET).variance
        phi, sigma = (margins[:, names.index(name)] for name in ("phi", "sigma"))
        half = (reading * (1 - phi**2) - sigma**2) / 2
        return np.nan_to_num(np.sqrt(half**2 + sigma**2 * reading) - half)
