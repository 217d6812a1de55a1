"""What the estimators of several assets share."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from engine.base.arrays import Floats
from engine.estimation.covariance import inverse_hessian, sandwich, standard_errors
from engine.estimation.fit import fit
from engine.estimation.optimiser import (
    NUDGE,
    Objective,
    Optimum,
    Region,
    by_differences,
    maximise,
    observation_scores,
)
from engine.models.catalogue import model_named
from engine.models.multivariate.base import AnyJointModel
from engine.models.multivariate.margins import Margins

ROUNDS, EVALUATIONS_A_ROUND = 10, 40
MIN_GAIN = 0.1  # of log-likelihood in a round; with less, the search is on a ridge as high as any peak
MAX_LISTED_PAIRS = 12  # assets; beyond that only the mean correlation is reported

Named = dict[str, float]


@dataclass(frozen=True)
class Panel:
    """The input to a joint fit: the returns of several assets, their names, and the fit's options."""

    returns: Floats  # [day, asset]
    names: Sequence[str]
    errors: bool = False  # whether to work out standard errors
    previous: Any = None  # parameters from before assets joined or left; what does not depend on them is kept


@dataclass
class JointEstimate:
    """The result of a joint fit, which the estimator fills in as it goes.

    `params` are for the model's filter, and the other fields are for the fit's summary.
    """

    params: Any = None
    fault: str = ""
    cautions: list[str] = field(default_factory=list)
    named: Named = field(default_factory=dict)
    std_errors: Named = field(default_factory=dict)
    robust_std_errors: Named = field(default_factory=dict)


class Estimator(ABC):
    """The interface of an estimator of a model of several assets."""

    model: AnyJointModel
    method = "two-step"
    dist = "normal"
    takes_residuals = False  # whether it can be made with `own_margins=False`

    @abstractmethod
    def estimate(self, panel: Panel, found: JointEstimate) -> None: ...


def margins_of(spec: str) -> Margins:
    return Margins(model_named(spec))


def mean_squares(returns: Floats) -> Floats:
    """Return each column's mean square. A column that is empty or all zeros gets the others' median."""
    squares = np.nansum(returns**2, axis=0) / np.maximum(np.isfinite(returns).sum(axis=0), 1)
    return np.where(squares > 0, squares, np.median(squares[squares > 0]))


def fit_margins(margins: Margins, panel: Panel, found: JointEstimate) -> Floats:
    """Fit each column's own model, add its estimates to `found`, and return the parameters of `margins`."""
    model, unfitted = margins.model, []
    params = np.full((len(panel.names), len(model.parameter_names) + 1), np.nan)
    params[:, -1] = mean_squares(panel.returns)
    for column, name in enumerate(panel.names):
        own = fit(model, panel.returns[:, column], errors=panel.errors)
        if not own.converged:
            unfitted.append(name)
            continue
        params[column, :-1] = own.vector(model)
        pairs = zip(
            (found.named, found.std_errors, found.robust_std_errors),
            (own.params, own.std_errors, own.robust_std_errors),
            strict=True,
        )
        for table, values in pairs:
            table |= {f"{key}[{name}]": value for key, value in values.items()}
    if unfitted:
        found.cautions.append(
            f"{', '.join(unfitted[:5])}{', …' * (len(unfitted) > 5)}: RiskMetrics variance, for want of a fit"
        )
    return params


def pairs_named(key: str, matrix: Floats, names: Sequence[str], diagonal: bool = False) -> Named:
    """Return the matrix's entry for each pair of assets by name, or only their mean for many assets."""
    rows, columns = np.triu_indices(len(names), 0 if diagonal else 1)
    if len(names) > MAX_LISTED_PAIRS:
        return {f"mean_{key}": float(matrix[rows, columns].mean())}
    return {
        f"{key}[{names[i]},{names[j]}]": float(matrix[i, j])
        for i, j in zip(rows.tolist(), columns.tolist(), strict=True)
    }


@dataclass(frozen=True)
class Search:
    """A likelihood to maximise. `densities` gives each day's log density, and `named` what is reported."""

    densities: Callable[[Floats], Floats]
    named: Callable[[Floats], Named]
    start: Floats
    region: Region

    def best(self, panel: Panel, found: JointEstimate, is_exact: bool) -> Floats:
        """Return the point of highest likelihood, and add its estimates and standard errors to `found`.

        Unless the likelihood `is_exact`, only the sandwich gives valid standard errors.
        """

        def log_densities(points: Floats) -> Floats:
            return np.array([self.densities(point) for point in points])

        objective = by_differences(log_densities)
        top = self._climb(objective)
        if not top.converged:
            found.fault = "the search for the maximum did not converge"
        named = self.named(top.point)
        found.named = named | found.named
        if panel.errors and top.converged:
            inverse = inverse_hessian(objective, top.point, self.region)
            if self.region.touched(top.point).any():
                found.cautions.append("an estimate is on a boundary")
            if np.isnan(inverse).any():
                found.cautions.append("the likelihood is flat in some direction, so not all is estimated")
            robust = sandwich(inverse, observation_scores(log_densities, top.point)[1])
            nudged = [
                list(self.named(point).values()) for point in top.point + NUDGE * np.eye(len(top.point))
            ]
            jacobian = (np.array(nudged) - list(named.values())).T / NUDGE
            for table, covariance in (
                (found.std_errors, inverse if is_exact else robust),
                (found.robust_std_errors, robust),
            ):
                table |= dict(zip(named, standard_errors(covariance, jacobian).tolist(), strict=True))
        return top.point

    def _climb(self, objective: Objective) -> Optimum:
        point = self.start
        for _ in range(ROUNDS):
            top = maximise(objective, point, self.region, EVALUATIONS_A_ROUND)
            if top.converged or top.value - top.start_value < MIN_GAIN:
                return replace(top, converged=top.converged or point is not self.start)
            point = top.point
        return top
