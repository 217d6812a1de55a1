"""A fixed set of errors that stands for a distribution, so that expectations need no seed."""

from functools import cache, lru_cache

import numpy as np

from engine.base.arrays import Floats, Ints
from engine.models.distributions import DISTRIBUTIONS

STRATA = 2048


@lru_cache(maxsize=1024)
def typical_errors(dist: str, shape: tuple[float, ...]) -> Floats:
    """Return the mean of each of `STRATA` equally likely slices of the error distribution.

    The outer two are stretched to make the variance 1.
    """
    errors = DISTRIBUTIONS[dist]
    edges = errors.quantile(np.arange(1, STRATA) / STRATA, *shape)
    points = STRATA * np.diff(errors.partial_mean(edges, *shape), prepend=0.0, append=0.0)
    points[[0, -1]] *= np.sqrt((STRATA - np.square(points[1:-1]).sum()) / np.square(points[[0, -1]]).sum())
    points.flags.writeable = False
    return points


@cache
def shuffle(index: int) -> Ints:
    """Return the fixed permutation of the strata that has this index.

    A new permutation for each day makes a Latin hypercube of paths.
    """
    return np.random.Generator(np.random.Philox(index)).permutation(STRATA)
