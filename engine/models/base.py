"""The interface of every single-asset model.

A model object holds options only. Parameters and filter state are arrays with a row per symbol, kept
by the caller, so that one call steps every symbol and a snapshot is just those arrays.

Returns are log returns in any unit. NaN is a missing return: the filter predicts and does not update.
A model that draws random numbers takes them from its symbol's key and the step's number alone.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from types import MappingProxyType

import numpy as np

from engine.base.arrays import Array, Floats, Ints, Keys
from engine.models.distributions import DISTRIBUTIONS, Distribution


@dataclass(frozen=True)
class Filters:
    """One model's filters for many symbols. A method works on the `rows` that it is given."""

    params: Floats  # [symbol, parameter]
    state: Array  # [symbol, state_size], of the model's `state_dtype`
    keys: Keys  # [symbol]


@dataclass(frozen=True)
class Filtered:
    """The result of filtering one series from its start."""

    state: Array  # after the last return
    variance: Floats  # of each return, predicted from those before it; one more at the end, for the next
    # The log-likelihood, or a function that works it out, since a refit has no need of it.
    likelihood: float | Callable[[], float]

    @property
    def loglik(self) -> float:
        return self.likelihood() if callable(self.likelihood) else self.likelihood


@dataclass(frozen=True)
class Mixture:
    """The next return's distribution: the error distribution at each of several scales."""

    scales: Array  # [row, component], standard deviations
    weights: Array  # [row, component], summing to 1


class Model(ABC):
    """The interface of a volatility model for a single asset.

    A model's options are the keyword arguments of its constructor, each with a default.
    """

    name: str
    spec: str = ""  # the name with any options but `dist` and `method`; the catalogue sets it
    family: str = "garch"  # "garch" or "sv": whose estimators fit it
    method: str = "ml"  # the estimator, unless a fit names another
    dist: str = "normal"
    parameter_names: tuple[str, ...]  # the columns of `Filters.params`, the errors' shape among them
    defaults: Mapping[str, float] = MappingProxyType({})  # for the columns that a fit may leave out
    state_size: int
    state_dtype: type = np.float64
    minimum_returns: int = 250
    fits_mean: bool = False  # if not, a constant mean is the sample's, taken out before the fit
    conditional: bool = True  # False if the variance is meant to ignore what happens

    @abstractmethod
    def filter(self, params: Floats, returns: Floats, key: np.uint64, first_step: int = 0) -> Filtered:
        """Run the filter over a whole series. The return at index `i` is step `first_step + i`."""

    @abstractmethod
    def step(self, filters: Filters, rows: Ints, returns: Floats, steps: Ints) -> None:
        """Take in one return for each row, in place, by the same recursion as `filter`."""

    @abstractmethod
    def expected_variance(self, filters: Filters, rows: Ints, days: int) -> Floats:
        """Return the variance of each of the next `days` returns, with shape [row, day]."""

    @abstractmethod
    def simulate(self, filters: Filters, row: int, shocks: Floats, key: np.uint64) -> Floats:
        """Return future returns with shape [day, path], from `shocks` of that shape.

        The shocks have mean 0 and variance 1. `key` seeds whatever else is random, such as the volatility's
        own shocks.
        """

    def mixture(self, filters: Filters, rows: Ints) -> Mixture | None:
        """Return the predictive distribution, or None where quantiles come from standardised residuals."""
        return None

    @property
    def errors(self) -> Distribution:
        return DISTRIBUTIONS[self.dist]

    def shape(self, params: Floats) -> tuple[Floats, ...]:
        """Return the error distribution's own parameters, from one vector or a [row, parameter] array."""
        return tuple(params[..., self.parameter_names.index(name)] for name in self.errors.shape_names)

    def mean(self, params: Floats) -> float:
        """Return the mean of the returns that the model filters and simulates."""
        return float(params[self.parameter_names.index("mu")]) if "mu" in self.parameter_names else 0.0

    def vector(self, values: Mapping[str, float]) -> Floats:
        """Build a row of `Filters.params` from values by name. Raise ValueError if one is missing."""
        known = {**self.defaults, **values}
        if missing := [name for name in self.parameter_names if name not in known]:
            raise ValueError(f"{self.name} needs a value for {', '.join(missing)}")
        return np.array([known[name] for name in self.parameter_names], np.float64)

    def require(self, method: str) -> None:  # noqa: B027
        """Raise InputError if this estimator of the family cannot fit the model with its options."""

    def check_params(self, params: Floats) -> str:
        """Return why these parameters must not be filtered with, or "" if they are admissible."""
        for name, value in zip(self.parameter_names, params, strict=True):
            if not np.isfinite(value):
                return f"{name} is not a finite number"
        return ""

    def persistence(self, params: Floats) -> float:
        """Return the share of a volatility shock that outlasts a day, or NaN if it is unknown.

        A stationary model has a share under 1.
        """
        return float(params[self.parameter_names.index("phi")]) if "phi" in self.parameter_names else np.nan

    def growth(self, params: Floats, errors: Floats) -> Floats | None:
        """Return the factor by which each error multiplies a large variance, if the model has one."""
        return None
