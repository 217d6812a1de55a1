"""Linked stochastic volatilities by quasi-likelihood, with the shocks' correlation from their signs."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from engine.base.arrays import Floats
from engine.estimation.multivariate.base import (
    Estimator,
    JointEstimate,
    Named,
    Panel,
    Search,
    mean_squares,
    pairs_named,
)
from engine.estimation.multivariate.correlations import sign_correlation
from engine.estimation.optimiser import Region
from engine.models.multivariate.base import correlation_of
from engine.models.multivariate.linked_sv import LinkedParams, LinkedSv, readings
from engine.models.sv.base import LEVEL, PHI, SIGMA


class _Linked(Estimator):
    """The base of the estimators of linked stochastic volatilities.

    A search point is each asset's level, φ and σ, and then one link for each pair.
    """

    model: LinkedSv
    method = "qml"
    largest_link: float

    def __init__(self) -> None:
        self.model = LinkedSv()

    @abstractmethod
    def matrices(self, phi: Floats, sigma: Floats, links: Floats) -> tuple[Floats, Floats]:
        """Return Φ and Σ, given the links as a strictly lower triangle."""

    @abstractmethod
    def links_named(self, params: LinkedParams, names: Sequence[str]) -> Named: ...

    def estimate(self, panel: Panel, found: JointEstimate) -> None:
        size, usual = len(panel.names), np.log(mean_squares(panel.returns))
        correlation, seen = sign_correlation(panel.returns), readings(panel.returns, usual)
        below = np.tril_indices(size, -1)

        def params(point: Floats) -> LinkedParams:
            (level, phi, sigma), links = point[: 3 * size].reshape(3, size), np.zeros((size, size))
            links[below] = point[3 * size :]
            return LinkedParams(usual + level, *self.matrices(phi, sigma, links), correlation, usual)

        def densities(point: Floats) -> Floats:
            tried = params(point)
            return self.model.run(tried, self.model.started(tried), seen)[2]

        def named(point: Floats) -> Named:
            own = params(point)
            tables = {
                "level": own.level,
                "phi": np.diag(own.transition),
                "sigma": np.sqrt(np.diag(own.shocks)),
            }
            each = {
                f"{key}[{name}]": float(x[at])
                for at, name in enumerate(panel.names)
                for key, x in tables.items()
            }
            return self.links_named(own, panel.names) | each

        start, least, most = (
            np.concatenate(
                [
                    np.repeat([getattr(each, end) for each in (LEVEL, PHI, SIGMA)], size),
                    np.full(len(below[0]), link),
                ]
            )
            for end, link in (("start", 0.0), ("lower", -self.largest_link), ("upper", self.largest_link))
        )
        found.named = pairs_named("rho", correlation, panel.names)
        found.params = params(
            Search(densities, named, start, Region(least, most)).best(panel, found, is_exact=False)
        )


class GcMsv(_Linked):
    """The estimator of `gc-msv`, with Granger causality between volatilities.

    An asset's log variance follows those of the assets before it.
    """

    largest_link = 1.5

    def matrices(self, phi: Floats, sigma: Floats, links: Floats) -> tuple[Floats, Floats]:
        return np.diag(phi) + links, np.diag(sigma**2)

    def links_named(self, params: LinkedParams, names: Sequence[str]) -> Named:
        pairs = [(to, source) for to in range(len(names)) for source in range(to)]
        return {
            f"phi[{names[to]},{names[source]}]": float(params.transition[to, source]) for to, source in pairs
        }


class GccMsv(_Linked):
    """The estimator of `gcc-msv`, with correlated shocks to log variance.

    The links are the shocks' partial correlations, so any values within the bounds give a valid Σ.
    """

    largest_link = 0.995

    def matrices(self, phi: Floats, sigma: Floats, links: Floats) -> tuple[Floats, Floats]:
        left = np.cumprod(np.hstack([np.ones((len(phi), 1)), 1 - links[:, :-1] ** 2]), axis=1)
        root = (links + np.eye(len(phi))) * np.sqrt(left) * sigma[:, None]
        return np.diag(phi), root @ root.T

    def links_named(self, params: LinkedParams, names: Sequence[str]) -> Named:
        return pairs_named("rho_eta", correlation_of(params.shocks), names)
