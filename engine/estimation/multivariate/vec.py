"""BEKK and the diagonal VEC, by Gaussian maximum likelihood on returns scaled to a mean square of 1."""

from abc import abstractmethod
from collections.abc import Sequence

import numpy as np

from engine.base.arrays import Array, Floats
from engine.estimation.multivariate.base import (
    Estimator,
    JointEstimate,
    Named,
    Panel,
    Search,
    mean_squares,
    pairs_named,
)
from engine.estimation.multivariate.correlations import shrunk_correlation
from engine.estimation.optimiser import Region
from engine.models.multivariate.vec import Vec, VecParams

_NEWS, _MEMORY = 0.05, 0.93  # where the search starts
_MIN_ROOT = 1e-3  # on the diagonal of W's root, so that identical series keep a likelihood
_MAX_PERSISTENT = 1.02


class _Quadratic(Estimator):
    """The base of the estimators of multivariate GARCH in VEC form.

    A search point is the lower triangle of W's root, then the parameters of A (the news), then those of B
    (the memory).
    """

    model: Vec
    method = "ml"

    def __init__(self) -> None:
        self.model = Vec()

    @abstractmethod
    def start(self, weight: float, size: int) -> Floats:
        """Return starting parameters for A or B, such that the term is about `weight` times its matrix."""

    @abstractmethod
    def term(self, part: Floats, scales: Floats) -> Floats:
        """Return A or B of the VEC form from its `part` of the point, for returns of these scales."""

    @abstractmethod
    def named(self, key: str, part: Floats, scales: Floats, names: Sequence[str]) -> Named: ...

    def estimate(self, panel: Panel, found: JointEstimate) -> None:
        scales, size = np.sqrt(mean_squares(panel.returns)), len(panel.names)
        scaled, lower = panel.returns / scales, np.tril_indices(size)
        first, on_diagonal = shrunk_correlation(scaled), lower[0] == lower[1]

        def parts(point: Floats) -> tuple[Floats, Floats, Floats]:
            news, memory = np.split(point[len(on_diagonal) :], 2)
            return gram(point[: len(on_diagonal)], size), news, memory

        def params(point: Floats, units: Floats) -> VecParams:
            (constant, news, memory), both = parts(point), np.outer(units, units)
            return VecParams(first * both, constant * both, self.term(news, units), self.term(memory, units))

        def named(point: Floats) -> Named:
            constant, news, memory = parts(point)
            terms = self.named("alpha", news, scales, panel.names) | self.named(
                "beta", memory, scales, panel.names
            )
            return (
                pairs_named("omega", constant * np.outer(scales, scales), panel.names, diagonal=True) | terms
            )

        root: Array = np.linalg.cholesky((1 - _NEWS - _MEMORY) * first)[lower]
        root[on_diagonal] = np.maximum(root[on_diagonal], _MIN_ROOT)
        start = np.concatenate([root, self.start(_NEWS, size), self.start(_MEMORY, size)])
        least = np.full(len(start), -1.5)
        least[: len(root)][on_diagonal] = _MIN_ROOT
        region = Region(least, np.full(len(start), 1.5))
        search = Search(
            lambda point: self.model.run(params(point, np.ones(size)), first, scaled)[1], named, start, region
        )
        found.params = params(search.best(panel, found, is_exact=True), scales)
        persistence = np.abs(np.linalg.eigvals(found.params.news + found.params.memory)).max()
        if persistence > _MAX_PERSISTENT:
            found.fault = found.fault or f"the covariance is explosive: its persistence is {persistence:.3f}"


class Bekk(_Quadratic):
    """The estimator of `bekk`, with full matrices: H' = W + A y y' A' + B H B' (Engle and Kroner 1995)."""

    def start(self, weight: float, size: int) -> Floats:
        return np.sqrt(weight) * np.eye(size).ravel()

    def term(self, part: Floats, scales: Floats) -> Floats:
        matrix = self._matrix(part, scales)
        return np.asarray(np.kron(matrix, matrix), np.float64)

    def named(self, key: str, part: Floats, scales: Floats, names: Sequence[str]) -> Named:
        labels = (f"{key}[{to},{source}]" for to in names for source in names)
        return dict(zip(labels, self._matrix(part, scales).ravel().tolist(), strict=True))

    def _matrix(self, part: Floats, scales: Floats) -> Floats:
        return part.reshape(len(scales), -1) * scales[:, None] / scales


class DiagonalVec(_Quadratic):
    """The estimator of `vec`, the diagonal VEC model (Bollerslev, Engle and Wooldridge 1988).

    H' = W + A ∘ y y' + B ∘ H, with A and B positive semi-definite.
    """

    def start(self, weight: float, size: int) -> Floats:
        """Return the root of a matrix whose entries are all about `weight`.

        The matrix is not quite of rank one, where the likelihood would be flat in the other directions.
        """
        root: Array = np.linalg.cholesky(weight * np.ones((size, size)) + 0.002 * np.eye(size))
        return root[np.tril_indices(size)]

    def term(self, part: Floats, scales: Floats) -> Floats:
        return np.diag(gram(part, len(scales)).ravel())

    def named(self, key: str, part: Floats, scales: Floats, names: Sequence[str]) -> Named:
        return pairs_named(key, gram(part, len(scales)), names, diagonal=True)


def gram(triangle: Floats, size: int) -> Floats:
    """The positive semi-definite matrix whose root has this lower triangle."""
    root = np.zeros((size, size))
    root[np.tril_indices(size)] = triangle
    return root @ root.T
