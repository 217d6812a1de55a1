"""A GARCH-family model's likelihood on one standardised series, as a function of what is estimated."""

import math
from functools import lru_cache

import numpy as np

from engine.base.arrays import Floats
from engine.estimation.optimiser import NUDGE, Evaluation, Objective, Region, by_differences
from engine.estimation.scoring import score
from engine.models.distributions import Parameter
from engine.models.garch.family import MISSING, GarchFamily, Values, in_every_lane
from engine.models.garch.sweep import INITIAL_VARIANCE, MU, VARIANCES

_region = lru_cache(maxsize=64)(Region)


class Likelihood:
    """A GARCH-family model's likelihood on one series, as a function of the estimated parameters.

    `returns` have a mean square of 1 about their `centre`, which is None for a zero mean. The initial
    variance is the mean squared residual at each trial mean, as in the benchmark of Fiorentini, Calzolari
    and Panattoni (1996).
    """

    def __init__(self, model: GarchFamily, returns: Floats, centre: float | None) -> None:
        self.model, self.returns, self.centre = model, returns, centre
        mean = (
            () if centre is None else (Parameter("mu", centre, round(centre) - 3, round(centre) + 3, unit=1),)
        )
        self.free = (*mean, *model.estimated)
        self.names = [parameter.name for parameter in self.free]
        self.columns = np.array([model.parameter_names.index(name) for name in self.names], np.int64)
        self.template = model.vector(
            {each.name: each.start for each in self.free} | {"initial_variance": 1.0}
        )

    def region(self) -> Region:
        limits = self.model.limits
        return _region(
            tuple(parameter.lower for parameter in self.free),
            tuple(parameter.upper for parameter in self.free),
            tuple(tuple(limit.weights.get(name, 0.0) for name in self.names) for limit in limits),
            tuple(limit.most for limit in limits),
        )

    def point(self, values: Values) -> Floats:
        """Return the search point for these values, within the bounds. A missing value takes its start."""
        return np.array([min(max(values.get(x.name, x.start), x.lower), x.upper) for x in self.free])

    def values(self, point: Floats) -> dict[str, float]:
        """Return all the model's parameters at `point` by name, constants included."""
        return self.model.named(self.vectors(point[None])[0])

    def log_densities(self, points: Floats) -> Floats:
        return self.model.log_densities(self.vectors(points), self.returns)

    def objective(self) -> Objective:
        if self.model.dist in ("normal", "t") and not self.model.mixes:
            return ChainRule(self)
        return by_differences(self.log_densities)

    def logliks(self, objective: Objective, points: Floats) -> list[float]:
        """Return the log-likelihood alone at each of several points, in one pass."""
        if isinstance(objective, ChainRule):
            return objective.logliks(points)
        return self.log_densities(points).sum(axis=1).tolist()

    def vectors(self, points: Floats) -> Floats:
        """Return the model's full row of parameters for each of `points`."""
        vectors = np.empty((len(points), len(self.template)))
        vectors[:] = self.template
        vectors[:, self.columns] = points
        return self.completed(vectors)

    def completed(self, vectors: Floats) -> Floats:
        """Fill in the constants that depend on the sample and move with the point, and return `vectors`."""
        if self.centre is not None:
            vectors[:, INITIAL_VARIANCE] += np.square(vectors[:, MU] - self.centre)
        self.model.read_sample(vectors, self.returns)
        return vectors


class ChainRule:
    """The objective under normal or t errors, from one pass over the series. It reuses its arrays."""

    def __init__(self, likelihood: Likelihood) -> None:
        self._likelihood, model, returns = likelihood, likelihood.model, likelihood.returns
        self._size, self._sweep, self._heavy = len(likelihood.free), model.sweep, model.dist == "t"
        lanes = 1 + self._size - (self._heavy and not model.shape_moves_variance)
        self._vector, self._nudges = likelihood.template.copy(), np.zeros((lanes, len(likelihood.template)))
        for lane in range(1, lanes):
            self._nudges[lane, likelihood.columns[lane - 1]] = NUDGE
        self._inputs = in_every_lane(np.concatenate((MISSING, returns)), lanes)
        self._paths, self._sample = np.empty((lanes, len(returns) + 1)), np.empty((6, len(returns)))
        seen = np.isfinite(returns)
        self._sample[0], self._sample[1] = np.where(seen, returns, 0.0), seen

    def __call__(self, point: Floats) -> Evaluation:
        likelihood, size = self._likelihood, self._size
        self._vector[likelihood.columns] = point
        vectors = likelihood.completed(self._vector + self._nudges)
        state, out = likelihood.model.eve(vectors, len(likelihood.returns)), np.empty((size + 1, size))
        self._sweep(vectors, state, self._inputs, self._paths, VARIANCES)
        return self._score(self._paths, point, out), out[size], out[:size]

    def logliks(self, points: Floats) -> list[float]:
        likelihood, out = self._likelihood, np.empty((self._size + 1, self._size))
        paths = likelihood.model.trace(likelihood.vectors(points), likelihood.returns)[0]
        return [self._score(paths[lane : lane + 1], point, out) for lane, point in enumerate(points)]

    def _score(self, paths: Floats, point: Floats, out: Floats) -> float:
        mu = math.nan if self._likelihood.centre is None else point[0]
        return score(paths, self._sample, mu, point[-1] if self._heavy else 0.0, NUDGE, out)
