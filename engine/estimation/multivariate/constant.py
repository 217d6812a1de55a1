"""Constant correlations in two steps: each asset's own model, then the correlation of the residuals."""

from dataclasses import replace

import numpy as np

from engine.base.arrays import Floats
from engine.estimation.fit import fit
from engine.estimation.multivariate.base import (
    Estimator,
    JointEstimate,
    Panel,
    fit_margins,
    margins_of,
    pairs_named,
)
from engine.estimation.multivariate.correlations import shrunk_correlation, sign_correlation
from engine.models.multivariate.conditional import Conditional, ConditionalParams
from engine.models.multivariate.margins import Margins
from engine.models.sv.kalman import SvKalman

_MAX_ASSETS_FOR_NU = 12
_USUAL_NU = 10.0


class Ccc(Estimator):
    """The estimator of `ccc`: GARCH margins with a constant correlation."""

    model: Conditional
    margin, takes_residuals = "garch", True

    def __init__(self, own_margins: bool = True) -> None:
        self.model = Conditional(margins_of(self.margin) if own_margins else None)

    def estimate(self, panel: Panel, found: JointEstimate) -> None:
        margins, residuals = np.empty(0), panel.returns
        if self.model.margins:
            margins = fit_margins(self.model.margins, panel, found)
            residuals = self.model.margins.filter(margins, panel.returns)[1]
        target = self.target(residuals, panel, found)
        found.params = ConditionalParams(margins, target, self.dynamics(residuals, target, panel, found))

    def target(self, residuals: Floats, panel: Panel, found: JointEstimate) -> Floats:
        """Return the long-run correlation S, and add its estimates to `found`."""
        target = shrunk_correlation(residuals)
        found.named = pairs_named("rho", target, panel.names) | found.named
        return target

    def dynamics(self, residuals: Floats, target: Floats, panel: Panel, found: JointEstimate) -> Floats:
        """Return the DCC weights a and b, which are 0 for a constant correlation."""
        return np.zeros(2)


class Msv(Ccc):
    """The estimator of `msv`: stochastic volatility margins with no correlation."""

    margin, takes_residuals = "sv-kalman", False

    def target(self, residuals: Floats, panel: Panel, found: JointEstimate) -> Floats:
        return np.eye(len(panel.names))


class CcMsv(Msv):
    """The estimator of `cc-msv`: stochastic volatility margins with a constant correlation."""

    def target(self, residuals: Floats, panel: Panel, found: JointEstimate) -> Floats:
        """Return the correlation of the residuals, and report that of the shocks as `rho`.

        Forecasts need the correlation of the returns, which unseen volatility dilutes.
        """
        found.named = pairs_named("rho", sign_correlation(panel.returns), panel.names) | found.named
        return shrunk_correlation(residuals)


class TMsv(CcMsv):
    """The estimator of `t-msv`, which is `cc-msv` with multivariate t shocks.

    A multivariate t gives every margin the same ν. It is pooled from the margins' exact likelihoods.
    """

    margin, dist = "sv-kalman(dist=t)", "t"

    def estimate(self, panel: Panel, found: JointEstimate) -> None:
        free = margins_of(self.margin).model
        longest = np.argsort(np.isnan(panel.returns).sum(axis=0), kind="stable")
        fits = [fit(free, panel.returns[:, at], "ml", errors=False) for at in longest[:_MAX_ASSETS_FOR_NU]]
        nu = 1 / float(np.mean([1 / own.params["nu"] for own in fits if own.converged] or [1 / _USUAL_NU]))
        fixed = SvKalman("t")
        fixed.parameters = tuple(
            replace(each, start=nu, lower=0.999 * nu, upper=1.001 * nu) if each.name == "nu" else each
            for each in fixed.parameters
        )
        self.model = Conditional(Margins(fixed))
        super().estimate(panel, found)
        found.named = {"nu": nu} | {key: x for key, x in found.named.items() if not key.startswith("nu[")}
