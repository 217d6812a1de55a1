"""The regression's noise variances, by maximum likelihood."""

from dataclasses import dataclass

import numpy as np

from engine.base.arrays import Floats
from engine.books.regression import kalman
from engine.books.settings import Dynamics

MINIMUM_OBSERVATIONS = 60
_ITERATIONS = 60
# First guesses and bounds. The search is over logarithms: of R against the least-squares residual variance,
# of q against the squared ratio of the series' sizes, and of 1 − φ. So the data's scale is of no account.
_NOISE = (0.0, (-5.0, 3.0))
_STATE = (-8.0, (-18.0, -1.0))
_REVERSION = (-4.5, (-8.0, -1.5))
_MEAN = (0.0, (-2.0, 2.0))
# 1/ν and the noise's reaction, times a scale that makes a step in them count about as much as in the others.
_TAILS_SCALE = 10.0
_TAILS = [(2.0, (0.1, 3.3)), (0.4, (0.0, 2.0))]


@dataclass(frozen=True)
class RegressionFit:
    """A job for a refit worker: fit the Kalman regression's parameters by maximum likelihood."""

    observations: Floats
    dynamics: Dynamics
    robust: bool = True

    def run(self) -> Floats | None:
        """Return the parameter vector, or None where the data cannot be fitted."""
        from scipy.optimize import minimize  # slow to import, and not needed without a benchmark

        usable = self.observations[np.isfinite(self.observations).all(axis=1)]
        y, x = usable[:, 0], usable[:, 1:-2]
        if len(y) < MINIMUM_OBSERVATIONS or not y.any() or not x.any(axis=0).all():
            return None
        factors, reverts = x.shape[1], self.dynamics == "mean-reverting"
        mean = np.linalg.lstsq(x, y)[0]
        noise = max(np.mean((y - x @ mean) ** 2), kalman.NOISE_FLOOR * np.mean(y**2))
        sizes = np.mean(y**2) / np.mean(x**2, axis=0)
        start, cuts = kalman.first_state(factors), np.cumsum([1, factors, len(_TAILS) * self.robust])

        def params(point: Floats) -> Floats:
            (log_noise,), log_drifts, tails, reversion = np.split(point, cuts)
            thickness, reaction = tails / _TAILS_SCALE if self.robust else (0.0, 0.0)
            phi, level = (
                (1 - np.exp(reversion[0]), mean + np.sqrt(sizes) * reversion[1:]) if reverts else (1.0, mean)
            )
            common = [noise * np.exp(log_noise), phi, thickness, reaction]
            return np.concatenate([common, sizes * np.exp(log_drifts), level])

        def cost(point: Floats) -> float:
            return -kalman.run(params(point), start.copy(), self.observations, kalman.NO_PATH)

        search = [
            _NOISE,
            *[_STATE] * factors,
            *_TAILS * self.robust,
            *[_REVERSION, *[_MEAN] * factors] * reverts,
        ]
        first, bounds = zip(*search, strict=True)
        offset = cost(np.array(first))
        best = minimize(
            lambda point: cost(point) - offset,
            first,
            method="L-BFGS-B",
            bounds=bounds,
            options={"maxiter": _ITERATIONS, "ftol": 1e-5, "gtol": 1e-2, "eps": 1e-6},
        )
        return params(best.x) if best.fun <= 0 else None
