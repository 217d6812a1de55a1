"""Factor models in two steps: the loadings from second moments, then each factor's own volatility."""

from abc import abstractmethod
from dataclasses import replace

import numpy as np

from engine.base.arrays import Floats
from engine.estimation.multivariate.base import (
    Estimator,
    JointEstimate,
    Panel,
    fit_margins,
    margins_of,
    mean_squares,
)
from engine.models.multivariate.factors import FactorModel, FactorParams, readings

MAX_COMPONENTS = 10
_ITERATIONS = 50
_MIN_NOISE = 1e-4  # of an asset's variance
_MIN_DAYS = 20  # for a loading of its own; until then an asset has the typical one


class _TwoSteps(Estimator):
    """The base of the factor models' estimators. A subclass finds the loadings, in `structure`."""

    model: FactorModel
    margin = "garch"

    def __init__(self) -> None:
        self.model = FactorModel(margins_of(self.margin))

    @abstractmethod
    def structure(self, returns: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The loadings, noise, weights and blur of `FactorParams`, for returns of mean square 1."""

    def estimate(self, panel: Panel, found: JointEstimate) -> None:
        scales = np.sqrt(mean_squares(panel.returns))
        loadings, noise, weights, blur = self.structure(panel.returns / scales)
        new = np.isfinite(panel.returns).sum(axis=0) < _MIN_DAYS
        loadings[new], noise[new] = 0.0, 1.0
        loadings[new, 0] = np.median(loadings[~new, 0])
        noise[new] -= loadings[new, 0] ** 2
        loadings = loadings * scales[:, None]
        # Each factor is in the returns' unit: its loadings have a mean size of 1, and a positive sum.
        units = np.copysign(np.abs(loadings).mean(axis=0), loadings.sum(axis=0))
        loadings, weights = loadings / units, weights / scales**2
        names = [f"factor{number}" for number in range(1, len(units) + 1)]
        factors = replace(panel, returns=readings(loadings, weights, panel.returns), names=names)
        margins = fit_margins(self.model.margins, factors, found)
        found.params = FactorParams(loadings, noise * scales**2, weights, blur * units**2, margins)
        for name, row, own in zip(panel.names, loadings.tolist(), found.params.noise.tolist(), strict=True):
            found.named |= {f"loading{k if k > 1 else ''}[{name}]": x for k, x in enumerate(row, 1)}
            found.named[f"noise_variance[{name}]"] = own


class FactorGarch(_TwoSteps):
    """The estimator of `factor-garch`: one GARCH factor, and each asset's own noise.

    The model is Engle, Ng and Rothschild's (1990). The loadings come from EM factor analysis.
    """

    def structure(self, returns: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        seen, known = np.isfinite(returns).astype(np.float64), np.nan_to_num(returns)
        days, loadings = np.maximum(seen.sum(axis=0), 1), _components(known, 1)[1][:, 0]
        loadings = np.clip(0.8 * loadings / np.sqrt(days / len(known)), -0.9, 0.9)
        noise = 1 - loadings**2
        for _ in range(_ITERATIONS):
            doubt = 1 / (1 + seen @ (loadings**2 / noise))
            factor = doubt * (known @ (loadings / noise))
            products, squares = factor @ known, factor**2 + doubt
            loadings = products / np.maximum(squares @ seen, 1e-12)
            noise = np.maximum(1 - loadings * products / days, _MIN_NOISE)
            loadings *= np.sqrt(squares.mean())  # the factor's own scale is free, and fixing it speeds EM up
        return loadings[:, None], noise, 1 / noise, 1 / np.sum(loadings**2 / noise, keepdims=True)


class FactorMsv(FactorGarch):
    """The estimator of `factor-msv`, the additive factor model of Yu and Meyer (2006)."""

    margin = "sv-kalman"


class OrthogonalGarch(_TwoSteps):
    """The estimator of `o-garch`: GARCH on the principal components (Alexander 2001).

    The components past the first ten are constant noise.
    """

    def structure(self, returns: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        seen, known = np.isfinite(returns), np.nan_to_num(returns)
        components, loadings = _components(known, MAX_COMPONENTS)
        noise = np.maximum(1 - (loadings**2).sum(axis=1), 0.0)
        for column in np.flatnonzero(~seen.all(axis=0)):  # zeros in its gaps would dilute its loadings
            on, own = components[seen[:, column]], returns[seen[:, column], column]
            loadings[column] = np.linalg.solve(on.T @ on + np.eye(on.shape[1]), on.T @ own)
            noise[column] = np.sum((own - on @ loadings[column]) ** 2) / max(len(own) - on.shape[1], 1)
        return loadings, noise, np.ones(len(noise)), np.zeros(loadings.shape[1])


def _components(known: Floats, most: int) -> tuple[Floats, Floats]:
    """The leading principal components, with a mean square of 1, and the loadings on them."""
    wide = known.shape[1] > len(known)
    values, vectors = np.linalg.eigh(known @ known.T if wide else known.T @ known)
    leading = np.flatnonzero(values > 1e-9 * values[-1])[::-1][:most]
    directions = vectors[:, leading] if wide else known @ vectors[:, leading] / np.sqrt(values[leading])
    components = directions * np.sqrt(len(known))
    return components, known.T @ components / len(known)
