"""One Markov chain over the parameters and the path of log variance.

A sweep draws each day's mixture component; then φ, σ and ρ by Metropolis steps with the path and the
level integrated out, which is what makes the chain mix well; then those two; then the t scales and ν.

The priors are Kim, Shephard and Chib's (1998): (φ + 1) / 2 is Beta(20, 1.5) and σ² is inverse gamma
with shape 2.5 and scale 0.025. ρ is uniform, and ν − 2 exponential with mean 10.
"""

import math

import numpy as np

from engine.base.arrays import Floats
from engine.estimation.sv import normal_mixture as mixture
from engine.estimation.sv.likelihood import hessian
from engine.estimation.sv.problem import SvProblem
from engine.models.sv.base import NU, PHI, RHO, SIGMA
from engine.models.sv.law import Law, log_density

METROPOLIS_STEPS = 3
# The mixture is true to log ζ² down to about here, so smaller returns, and zeros, are raised to it.
MIN_SQUARE = 1e-5
MIN_CURVATURE = 4.0  # keeps proposals short where the posterior is flat
MEAN_EXCESS_NU = 10.0


class McmcChain:
    """One Markov chain of the mixture sampler, with its current parameters and path of log variance."""

    def __init__(self, problem: SvProblem, start: Law, generator: np.random.Generator) -> None:
        self.random, self.heavy = generator, problem.model.dist == "t"
        self.seen = ~np.isnan(problem.returns)
        self.signs = np.where(problem.returns < 0, -1.0, 1.0) * self.seen
        self.log_squares = np.log(np.fmax(problem.returns**2, MIN_SQUARE))
        self.point = np.array(
            [math.atanh(start.phi), math.log(start.sigma), 0.0][: 2 + problem.model.leverage]
        )
        self.level, self.nu, self.precisions = start.level, start.nu, np.ones(len(self.seen))
        self.path = np.full(len(self.seen), start.level)
        self.proposal = 0.05 * np.eye(len(self.point))
        self.trace, self.trial_trace = np.empty((2, len(self.seen), 3))
        self.accepted = self.proposed = 0

    @staticmethod
    def dynamics(point: Floats) -> Floats:
        """Return φ, σ and ρ from the chain's unbounded coordinates."""
        return np.array(
            [math.tanh(point[0]), math.exp(point[1]), math.tanh(point[2]) if len(point) > 2 else 0.0]
        )

    def sweep(self, tune: bool = False) -> Law:
        """Draw every unknown once, and return the new parameters.

        With `tune`, first fit the proposals to the posterior's curvature. Only the burn-in may do that.
        """
        linear = self._draw_components()
        if tune:
            bends = hessian(lambda ps: np.array([self._posterior(p, linear)[0] for p in ps]), self.point)
            if np.isfinite(bends).all():
                sizes, axes = np.linalg.eigh(-bends)
                self.proposal = axes * 2.38 / np.sqrt(len(sizes) * np.maximum(sizes, MIN_CURVATURE))
        self._draw_dynamics(linear)
        if self.heavy:
            self._draw_tails()
        phi, sigma, rho = self.dynamics(self.point)
        return Law(self.level, phi, sigma, rho, self.nu)

    def _shocks(self) -> Floats:
        """The η that follows each day, and 0 after the last."""
        (phi, sigma, _), h = self.dynamics(self.point), self.path - self.level
        return np.append((h[1:] - phi * h[:-1]) / sigma, 0.0)

    def _draw_components(self) -> mixture.Linear:
        readings = self.log_squares + np.log(self.precisions) if self.heavy else self.log_squares
        rho = self.dynamics(self.point)[2]
        odds = mixture.component_odds(readings - self.path, self.signs, self._shocks(), rho)
        chosen = (
            (odds < odds[-1] * self.random.random(len(readings))).sum(axis=0, dtype=np.uint8).astype(np.intp)
        )
        return mixture.Linear(
            readings - mixture.MEANS[chosen], mixture.VARIANCES[chosen], self.signs * mixture.SIZES[chosen]
        )

    def _posterior(self, point: Floats, linear: mixture.Linear) -> tuple[float, float, float]:
        """Return the log posterior at `point`, and the level's mean and variance. Fill `trial_trace`."""
        dynamics = self.dynamics(point)
        phi, sigma, rho = dynamics.tolist()
        if not (abs(phi) < PHI.upper and sigma < SIGMA.upper and abs(rho) < RHO.upper):
            return -math.inf, 0.0, 0.0
        prior = 20 * math.log1p(phi) + 1.5 * math.log1p(-phi) + math.log1p(-rho * rho)
        loglik, mean, variance = mixture.integrate(dynamics, linear, self.trial_trace)
        return loglik + prior - 5 * math.log(sigma) - 0.025 / sigma**2, mean, variance

    def _draw_dynamics(self, linear: mixture.Linear) -> None:
        current = self._posterior(self.point, linear)
        self.trace, self.trial_trace = self.trial_trace, self.trace
        for step in self.random.standard_normal((METROPOLIS_STEPS, len(self.point))) @ self.proposal.T:
            trial = self._posterior(self.point + step, linear)
            self.proposed += 1
            if trial[0] - current[0] > -self.random.standard_exponential():
                self.point, current, self.accepted = self.point + step, trial, self.accepted + 1
                self.trace, self.trial_trace = self.trial_trace, self.trace
        self.level = current[1] + math.sqrt(current[2]) * self.random.standard_normal()
        self.path = self.random.standard_normal(len(self.path))
        mixture.sample_backwards(self.dynamics(self.point), self.level, linear, self.trace, self.path)

    def _draw_tails(self) -> None:
        """Draw each day's t precision, and then ν.

        ε = ζ / √precision. Given ε alone, precision × (ν − 2 + ε²) is χ² with ν + 1 degrees of freedom.
        """
        squares = np.exp(self.log_squares - self.path)[self.seen]
        rho, shocks = self.dynamics(self.point)[2], (self._shocks() * self.signs)[self.seen]
        half = np.where(np.flatnonzero(self.seen) < len(self.seen) - 1, 0.5 / (1 - rho * rho), 0.0)

        def leverage(chi: Floats, nu: float) -> Floats:
            return -half * (shocks - rho * np.sqrt(chi * squares / (nu - 2 + squares))) ** 2

        chi = self.precisions[self.seen] * (self.nu - 2 + squares)
        fresh = self.random.chisquare(self.nu + 1, len(chi))
        gain = leverage(fresh, self.nu) - leverage(chi, self.nu)
        chi = np.where(gain > -self.random.standard_exponential(len(chi)), fresh, chi)

        # ν would hardly move with the χ² held, so hold their Wilson-Hilferty scores, which are near normal.
        def given(nu: float) -> tuple[float, Floats]:
            freedom, variance = nu + 1, 2 / (9 * (nu + 1))
            roots = 1 - variance + math.sqrt(variance) * scores
            if not (NU.lower < nu < NU.upper and roots.min() > 0):
                return -math.inf, chi
            moved = freedom * roots * roots * roots
            constant = (
                freedom / 2 * math.log(freedom / 2) - math.lgamma(freedom / 2) + 0.5 * math.log(variance)
            )
            terms = (
                (1.5 * freedom - 1) * np.log(roots)
                - moved / 2
                + log_density(squares, nu)
                + leverage(moved, nu)
            )
            return terms.sum() + len(chi) * constant + math.log(nu - 2) - nu / MEAN_EXCESS_NU, moved

        variance = 2 / (9 * (self.nu + 1))
        scores = (np.cbrt(chi / (self.nu + 1)) - 1 + variance) / math.sqrt(variance)
        trial = 2 + (self.nu - 2) * math.exp(12 / math.sqrt(len(chi)) * self.random.standard_normal())
        (density, moved), (current, _) = given(trial), given(self.nu)
        if density - current > -self.random.standard_exponential():
            self.nu, chi = trial, moved
        self.precisions[self.seen] = chi / (self.nu - 2 + squares)
