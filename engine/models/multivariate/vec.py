"""The VEC form of multivariate GARCH(1,1): vec H' = vec W + A vec(y y') + B vec H.

BEKK and the diagonal VEC are choices of A and B under which H stays positive semi-definite. Where some
returns are missing, y y' is replaced by its expectation given the rest.
"""

from typing import NamedTuple

import numpy as np

from engine.base.arrays import Floats
from engine.base.jit import kernel
from engine.models.multivariate.base import Arrays, JointModel
from engine.models.multivariate.gaussian import condition


class VecParams(NamedTuple):
    """The parameters of `Vec`. Snapshots store its fields by position."""

    first: Floats  # H on the first day
    constant: Floats  # W
    news: Floats  # A, as [n², n²]
    memory: Floats  # B


class Vec(JointModel[VecParams]):
    """The multivariate GARCH(1,1) model in VEC form, behind `bekk` and `vec`."""

    params_type = VecParams

    def filter(self, params: VecParams, returns: Floats) -> Arrays:
        return self.run(params, params.first, returns)[:1]

    def step(self, params: VecParams, state: Arrays, returns: Floats) -> Arrays:
        return self.run(params, state[0], returns[None])[:1]

    def covariance(self, params: VecParams, state: Arrays) -> Floats:
        return (state[0] + state[0].T) / 2

    def run(self, params: VecParams, covariance: Floats, returns: Floats) -> tuple[Floats, Floats]:
        """Return H after the returns, and each day's log density."""
        covariance, arrays = covariance.copy(), map(np.ascontiguousarray, (*params[1:], returns))
        return covariance, _run(covariance, *arrays)


@kernel
def _run(covariance: Floats, constant: Floats, news: Floats, memory: Floats, returns: Floats) -> Floats:
    size, densities = len(covariance), np.empty(len(returns))
    mean, left, work = np.empty(size), np.empty((size, size)), np.empty((2, size))
    outer, before = np.empty(size * size), np.empty(size * size)
    for day in range(len(returns)):
        for i in range(size):
            mean[i] = 0.0
            for j in range(size):
                left[i, j] = before[i * size + j] = covariance[i, j]
        densities[day] = condition(mean, left, returns[day], work)
        for i in range(size):
            for j in range(size):
                outer[i * size + j] = mean[i] * mean[j] + left[i, j]
        for i in range(size):
            for j in range(i + 1):
                row, total = i * size + j, constant[i, j]
                for k in range(size * size):
                    total += news[row, k] * outer[k] + memory[row, k] * before[k]
                covariance[i, j] = covariance[j, i] = total
    return densities
