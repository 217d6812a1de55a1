"""The sampling covariance of a maximum-likelihood estimate."""

import numpy as np

from engine.base.arrays import Floats
from engine.estimation.optimiser import Objective, Region

HESSIAN_STEP, ONE_SIDED_STEP = 0.01, 0.001  # in standard errors
FLATTEST = 1e-8  # eigenvalue of a Hessian with a unit diagonal


def inverse_hessian(
    objective: Objective, point: Floats, region: Region, reach: Floats | float = 1.0, central: bool = True
) -> Floats:
    """Return the inverse of minus the Hessian at `point`.

    If that matrix is not positive definite, it is inverted along the boundaries that the point touches. If
    that fails too, the result is NaN. `reach` widens a parameter's differences, to step over kinks.
    """
    _, gradient, information = objective(point)
    size = HESSIAN_STEP if central else ONE_SIDED_STEP
    sizes = size * reach / np.sqrt(information.diagonal() + region.ridge)
    steps = np.diag(sizes)
    behind = np.array([objective(point - step)[1] for step in steps]) if central else gradient
    changes = (behind - [objective(point + step)[1] for step in steps]) / ((1 + central) * sizes[:, None])
    curvature = (changes + changes.T) / 2
    if (inverse := _definite_inverse(curvature)) is not None:
        return inverse
    free = _null_space(region.rows[region.touched(point)])
    inverse = _definite_inverse(free.T @ curvature @ free)
    return np.full_like(curvature, np.nan) if inverse is None else free @ inverse @ free.T


def sandwich(inverse: Floats, scores: Floats) -> Floats:
    """Return the robust covariance (Bollerslev and Wooldridge 1992).

    It is valid whatever the errors' true distribution.
    """
    return inverse @ np.einsum("it,jt->ij", scores, scores) @ inverse


def standard_errors(covariance: Floats, jacobian: Floats) -> Floats:
    """Return the standard errors of functions of the estimate, by the delta method.

    A function that a boundary holds fixed has NaN.
    """
    variances = (jacobian @ covariance @ jacobian.T).diagonal()
    return np.sqrt(np.where(variances > 1e-24 * np.square(jacobian).sum(axis=1), variances, np.nan))


def _definite_inverse(matrix: Floats) -> Floats | None:
    """Return the inverse, or None unless the matrix is clearly positive definite.

    It must be so by more than the noise of its differences.
    """
    if not (np.isfinite(matrix).all() and (matrix.diagonal() > 0).all()):
        return None
    scales = np.sqrt(matrix.diagonal()[:, None] * matrix.diagonal())
    sizes, directions = np.linalg.eigh(matrix / scales)
    return directions / sizes @ directions.T / scales if (sizes > FLATTEST).all() else None


def _null_space(rows: Floats) -> Floats:
    if not len(rows):
        return np.eye(rows.shape[1])
    _, singular, directions = np.linalg.svd(rows)
    return directions[np.count_nonzero(singular > 1e-10) :].T
