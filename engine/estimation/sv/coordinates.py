"""The coordinates that estimators search in, where a likelihood is nearly quadratic and its region a box."""

from collections.abc import Callable
from functools import cache

import numpy as np

from engine.base.arrays import Floats
from engine.estimation.optimiser import Region
from engine.models.distributions import Parameter
from engine.models.sv.base import PHI, SvModel

Map = Callable[[Floats], Floats]
_CORRELATION: tuple[Map, Map] = (np.arctanh, np.tanh)
# By a name's first word: from the parameter to its coordinate, and back.
_MAPS: dict[str, tuple[Map, Map]] = {
    "phi": _CORRELATION,
    "theta": _CORRELATION,
    "rho": _CORRELATION,
    "stay": (lambda p: np.arctanh(2 * p - 1), lambda x: (1 + np.tanh(x)) / 2),
    "sigma": (np.log, np.exp),
    "nu": (lambda nu: -1 / nu, lambda x: -1 / x),
}
LARGEST_PARTIAL = 0.99  # of the partial autocorrelations but the first
NUDGE = 1e-6
ON_BOUND = 1e-9


class Coordinates:
    """The map between a model's parameters and the coordinates that estimators search in.

    An ARMA's coordinates stand for partial autocorrelations, so it is stationary and invertible.
    """

    def __init__(self, parameters: tuple[Parameter, ...]) -> None:
        self.names = tuple(parameter.name for parameter in parameters)
        words = [name.partition("_")[0].rstrip("0123456789") for name in self.names]
        self._maps = [(column, _MAPS[word]) for column, word in enumerate(words) if word in _MAPS]
        self._ar, self._ma = ([i for i, word in enumerate(words) if word == w] for w in ("phi", "theta"))
        table = np.array([[p.lower, p.start, p.upper] for p in parameters]).T
        for column in self._ar[1:] + self._ma:
            table[:, column] = -LARGEST_PARTIAL, 0.0, LARGEST_PARTIAL
        for column in self._ar[:1]:
            table[:, column] = PHI.lower, PHI.start, PHI.upper
        self._starts = table[1].tolist()
        self.region = Region(*self._mapped(table[::2], 0))
        self._nudges = NUDGE * np.array([np.eye(len(words)), -np.eye(len(words))])

    def _mapped(self, values: Floats, direction: int) -> Floats:
        result = values.copy()
        for column, maps in self._maps:
            result[..., column] = maps[direction](values[..., column])
        return result

    def params(self, points: Floats) -> Floats:
        params = self._mapped(points, 1)
        for columns, sign in ((self._ar, -1), (self._ma, 1)):
            for lag in range(1, len(columns)):  # Durbin and Levinson's recursion
                earlier = columns[:lag]
                params[..., earlier] += sign * params[..., [columns[lag]]] * params[..., earlier[::-1]]
        return params

    def point(self, **values: float) -> Floats:
        """Return the usual starting point, with `values` in place of its own, brought within the region."""
        params = [values.get(name, start) for name, start in zip(self.names, self._starts, strict=True)]
        return self.within(self._mapped(np.array(params), 0))

    def within(self, point: Floats) -> Floats:
        return np.minimum(np.maximum(point, self.region.lower), self.region.upper)

    def slopes(self, point: Floats) -> Floats:
        """The derivatives, as [parameter, coordinate], that carry a covariance over by the delta method."""
        above, below = self.params(point + self._nudges)
        return (above - below).T / (2 * NUDGE)

    def free(self, point: Floats) -> list[bool]:
        """Whether each coordinate is off its bounds."""
        return (np.minimum(point - self.region.lower, self.region.upper - point) > ON_BOUND).tolist()

    def caution(self, point: Floats) -> str:
        """Return a warning that names the parameters on a bound, or "" if there are none."""
        bound = [name for name, free in zip(self.names, self.free(point), strict=True) if not free]
        return f"on a boundary: {', '.join(bound)}" if bound else ""


_shared = cache(Coordinates)


def coordinates_of(model: SvModel) -> Coordinates:
    return _shared(model.parameters)
