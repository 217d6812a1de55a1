"""What every estimator returns, and its form as the object that `fit --json` prints."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from engine.base.arrays import Floats
from engine.base.errors import InputError
from engine.estimation.fit_format import TABLES, check_fit
from engine.models.base import Model
from engine.models.catalogue import model_named

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Fit:
    """The result of fitting one model to one series: its estimates, standard errors and diagnostics.

    Estimates are in the returns' own unit, and an unknown number is NaN. A fit that has not `converged`
    must not be used. The constructor checks nothing: take a fit from `FittedModel.result` or `from_json`.

    Attributes:
        model: The model's spec, such as "garch(p=2)", without `dist` and `method`.
        method: The estimator, such as "ml".
        dist: The distribution of the errors, such as "t".
        n: The number of returns that were not missing.
        converged: Whether the fit may be used.
        reason: Why the fit must not be used. A converged fit may have a reason too, as a caution: an
            estimate on a boundary, for instance.
        loglik: The log-likelihood of the returns, in their own unit.
        params: The estimates by name.
        std_errors: The estimates' standard errors by name. A GARCH model's come from the Hessian.
        robust_std_errors: The sandwich standard errors by name, which do not rely on `dist` being right.
        constants: The values that the filter needs but that are not estimates, such as `initial_variance`.
        diagnostics: Tests of the residuals, and other figures about the fit, by name (docs/fit.md).

    Example:
        >>> import engine
        >>> params = {"omega": 2e-6, "alpha": 0.08, "beta": 0.9}
        >>> fit = engine.Fit.from_json({"model": "garch", "params": params})
        >>> fit.dist, fit.converged, fit.loglik, fit.to_json()["loglik"]
        ('normal', True, nan, None)
    """

    model: str
    method: str
    dist: str
    n: int
    converged: bool
    reason: str = ""
    loglik: float = math.nan
    params: dict[str, float] = field(default_factory=dict)
    std_errors: dict[str, float] = field(default_factory=dict)
    robust_std_errors: dict[str, float] = field(default_factory=dict)
    constants: dict[str, float] = field(default_factory=dict)
    diagnostics: dict[str, float] = field(default_factory=dict)

    @classmethod
    def failed(cls, model: Model, method: str, n: int, reason: str) -> "Fit":
        """Return a fit that has no estimates, with the reason why."""
        return cls(model.spec or model.name, method, model.dist, n, converged=False, reason=reason)

    def built(self) -> Model:
        """Build the model that was fitted."""
        return model_named(self.model, self.dist)

    def vector(self, model: Model | None = None) -> Floats:
        """Return the row of `Filters.params` for `model`, which by default is the one that was fitted.

        Raises ValueError if the fit's parameters are not the model's.
        """
        model = model or self.built()
        if unknown := self.params.keys() - {"mu", *model.parameter_names}:
            raise ValueError(f"{model.spec} has no parameter {min(unknown)[:40]!r}")
        return model.vector(self.constants | self.params)

    def as_filtered(self, returns: Floats) -> Floats:
        """Return the returns as the model's filter takes them: less `mu`, unless the filter subtracts it."""
        return returns if "mu" in self.built().parameter_names else returns - self.params.get("mu", 0.0)

    def to_json(self) -> dict[str, Any]:
        """Return the fit as plain values, which `json.dumps` can write and `from_json` can read.

        Returns:
            A dict, and not text, with each attribute by name and the format's `version`. A number that is
            not finite raises nothing, and becomes None.
        """
        return {
            "version": FORMAT_VERSION,
            "model": self.model,
            "method": self.method,
            "dist": self.dist,
            "n": int(self.n),
            "converged": bool(self.converged),
            "reason": self.reason,
            "loglik": _plain(self.loglik),
        } | {table: {key: _plain(x) for key, x in getattr(self, table).items()} for table in TABLES}

    @classmethod
    def from_json(cls, data: object) -> "Fit":
        """Build a fit from the result of `to_json`, or from a parsed object that `fit --json` printed.

        Args:
            data: A mapping, and not JSON text. Only `model` and `params` are required, and unknown keys
                are ignored. `converged` is true unless it is given, and None stands for NaN in a number.

        Returns:
            The `Fit`. Its parameters are not checked against the model until it is used.

        Raises:
            InputError: `data` is not a mapping, lacks `model` or `params`, is of a newer `version`, has a
                field of the wrong type or size, or names an unknown model or distribution.
        """
        # A newer version may have fields of another form, so its number is read first.
        version = data.get("version") if isinstance(data, Mapping) else None
        if isinstance(version, int) and version > FORMAT_VERSION:
            raise InputError(f"the fit has version {version}; this riskfeed reads up to {FORMAT_VERSION}")
        given = {name: value for name, value in check_fit(data).items() if value is not None}
        model = model_named(given["model"], given.get("dist"))
        tables = {
            table: {str(key): math.nan if x is None else x for key, x in given.get(table, {}).items()}
            for table in TABLES
        }
        return cls(
            model.spec,
            given.get("method") or model.method,
            model.dist,
            given.get("n", 0),
            given.get("converged", True),
            given.get("reason", ""),
            given.get("loglik", math.nan),
            **tables,
        )


def _plain(number: float) -> float | None:
    if isinstance(number, np.generic):
        number = number.item()
    return number if math.isfinite(number) else None
