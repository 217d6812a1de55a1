"""The interface of every model of several assets.

Returns are [day, asset], in any unit, with NaN for one that is missing. Parameters and state are flat
tuples of arrays, kept by the caller, so a snapshot is just those arrays.
"""

from abc import ABC, abstractmethod
from typing import Any, Generic, TypeVar

import numpy as np

from engine.base.arrays import Floats

Params = TypeVar("Params")
Arrays = tuple[Floats, ...]


class JointModel(ABC, Generic[Params]):
    """The interface of a model of the covariance of several assets."""

    params_type: type[Params]

    @abstractmethod
    def filter(self, params: Params, returns: Floats) -> Arrays:
        """Return the state after a whole window of returns, which may be empty."""

    @abstractmethod
    def step(self, params: Params, state: Arrays, returns: Floats) -> Arrays:
        """Return the state after one more day, by the same recursion. `state` may be overwritten."""

    @abstractmethod
    def covariance(self, params: Params, state: Arrays) -> Floats:
        """Return the covariance of the next day's returns.

        It is positive semi-definite whatever was missing.
        """

    def forecasts(self, params: Params, returns: Floats) -> Floats:
        """Return each day's covariance as predicted from the days before it, as [day, asset, asset]."""
        state, forecasts = self.filter(params, returns[:0]), []
        for day in returns:
            forecasts.append(self.covariance(params, state))
            state = self.step(params, state, day)
        return np.array(forecasts)


AnyJointModel = JointModel[Any]


def correlation_of(covariance: Floats) -> Floats:
    std_devs = np.sqrt(np.maximum(np.diagonal(covariance, axis1=-2, axis2=-1), 1e-300))
    return np.clip(covariance / std_devs[..., None] / std_devs[..., None, :], -1.0, 1.0)


def with_variances(correlation: Floats, variances: Floats) -> Floats:
    """Return the covariance matrix that has this correlation and these variances."""
    std_devs = np.sqrt(variances)
    return correlation * np.outer(std_devs, std_devs)
