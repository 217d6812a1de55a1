"""Simulated maximum likelihood by Laplace importance sampling (Shephard and Pitt 1997; Skaug and Yu 2014).

Paths of h are drawn from the normal distribution that fits their posterior at its mode. Its precision
is tridiagonal, so the mode and the draws each take time in proportion to the series' length. The same
draws serve every trial of the parameters, which keeps the likelihood smooth.
"""

import math

import numpy as np

from engine.base.arrays import Array, Floats
from engine.base.jit import kernel
from engine.base.simd_math.fastmath import exp64, inlined, log64
from engine.estimation.optimiser import maximise
from engine.estimation.sv import qml
from engine.estimation.sv.coordinates import coordinates_of
from engine.estimation.sv.likelihood import EVALUATIONS, estimate_at, hessian, with_errors
from engine.estimation.sv.problem import SvEstimate, SvProblem
from engine.models.sv.law import NORMAL_NU, Law, log_normaliser

PAIRS = 64  # of opposite draws
NEWTON_STEPS, LONGEST_MOVE, SETTLED = 100, 2.0, 1e-8
NUDGE = 1e-6
# What `_find_mode` leaves for each day: h, ε², the log density's slope and curvature, and the pivot of
# the precision's factorisation.
H, SQUARE, SLOPE, BEND, PIVOT = range(5)


@inlined
def _decay(square: float, nu: float) -> float:
    return 0.5 * (square if nu >= NORMAL_NU else (nu + 1) * log64(1 + square / (nu - 2)))


@kernel
def _find_mode(law: Law, squares: Floats, seen: Floats, mode: Floats) -> float:
    """Find the posterior mode of h, and return Laplace's approximation of the log-likelihood.

    Newton's method starts from the h in `mode`, and leaves its results there.
    """
    phi, nu, days, inverse = law.phi, law.nu, squares.size, 1 / law.sigma**2
    h, move, off = mode[H], np.empty(days), -phi * inverse
    longest = math.inf
    for _ in range(NEWTON_STEPS):
        for t in range(days):
            mode[SQUARE, t] = square = squares[t] * exp64(-law.level - h[t])
            share = 0.0 if nu >= NORMAL_NU else square / (nu - 2 + square)
            pull = square if nu >= NORMAL_NU else (nu + 1) * share
            mode[SLOPE, t], mode[BEND, t] = 0.5 * (pull - seen[t]), 0.5 * pull * (1 - share)
        for t in range(days):
            prior = inverse * (1 + phi * phi * (0 < t < days - 1))
            near = (h[t - 1] if t else 0.0) + (h[t + 1] if t < days - 1 else 0.0)
            carried = off / mode[PIVOT, t - 1] if t else 0.0
            mode[PIVOT, t] = prior + mode[BEND, t] - carried * off
            move[t] = mode[SLOPE, t] - prior * h[t] - off * near - (carried * move[t - 1] if t else 0.0)
        if longest < SETTLED:
            break
        longest = step = 0.0
        for t in range(days - 1, -1, -1):
            step = (move[t] - off * step) * (1 / mode[PIVOT, t])
            h[t] += min(max(step, -LONGEST_MOVE), LONGEST_MOVE)
            longest = max(longest, abs(step))
    total, constant = 0.5 * math.log(1 - phi * phi), log_normaliser(nu) - 0.5 * law.level
    for t in range(days):
        shock = (h[t] - phi * h[t - 1]) ** 2 if t else (1 - phi * phi) * h[0] ** 2
        total += seen[t] * (constant - 0.5 * h[t]) - _decay(mode[SQUARE, t], nu)
        total -= 0.5 * (shock * inverse + log64(mode[PIVOT, t] / inverse))
    return total


@kernel(fastmath=True)
def _log_weights(law: Law, seen: Floats, mode: Floats, draws: Array) -> Floats:
    """Return each draw's log importance weight.

    That is what the returns' log density has beyond its quadratic expansion at the mode.
    """
    logs, away = np.zeros(draws.shape[1]), np.zeros(draws.shape[1])
    for t in range(len(draws) - 1, -1, -1):
        carry, scale = law.phi / law.sigma**2 / mode[PIVOT, t], 1 / math.sqrt(mode[PIVOT, t])
        square, slope, bend = mode[SQUARE, t], mode[SLOPE, t] + 0.5 * seen[t], 0.5 * mode[BEND, t]
        at_mode = _decay(square, law.nu)
        for k in range(logs.size):
            away[k] = gap = carry * away[k] + scale * draws[t, k]
            logs[k] += at_mode - _decay(square * exp64(-gap), law.nu) - gap * (slope - bend * gap)
    return logs


class Sampler:
    """An importance sampler of the likelihood of one series, which uses the same draws at every call."""

    def __init__(self, problem: SvProblem) -> None:
        self._seen, self._squares = 1.0 - np.isnan(problem.returns), np.nan_to_num(problem.returns**2)
        draws = problem.generator("sml").standard_normal((len(self._seen), PAIRS), np.float32)
        self._draws, self._mode = np.hstack([draws, -draws]), np.zeros((5, len(self._seen)))

    def laplace(self, law: Law) -> float:
        """Return Laplace's approximation of the log-likelihood."""
        return _find_mode(law, self._squares, self._seen, self._mode)

    def sampled(self, law: Law) -> tuple[float, float]:
        """The log-likelihood, and the effective number of draws behind it."""
        logs = self.laplace(law) + _log_weights(law, self._seen, self._mode, self._draws)
        weights = np.exp(logs - logs.max())
        return logs.max() + math.log(weights.mean()), weights.sum() ** 2 / (weights @ weights)


def estimate(problem: SvProblem) -> SvEstimate:
    space, sampler = coordinates_of(problem.model), Sampler(problem)

    def laws(points: Floats) -> list[Law]:
        return [Law(*values) for values in problem.model.laws(space.params(points)).tolist()]

    def sampled(points: Floats) -> Floats:
        return np.array([sampler.sampled(law)[0] for law in laws(points)])

    def objective(point: Floats) -> tuple[float, Floats, Floats]:
        values = sampled(point + NUDGE * np.eye(len(point) + 1, len(point), -1))
        bends = hessian(lambda points: np.array([sampler.laplace(law) for law in laws(points)]), point)
        sizes, axes = np.linalg.eigh(np.nan_to_num(bends))
        return values[0], (values[1:] - values[0]) / NUDGE, (axes * np.abs(sizes)) @ axes.T

    best = maximise(objective, qml.starting_point(problem), space.region, EVALUATIONS)
    found = (
        with_errors(best, space, -hessian(sampled, best.point))
        if problem.errors
        else estimate_at(best, space)
    )
    effective = sampler.sampled(laws(best.point[None])[0])[1]
    return found._replace(diagnostics={"draws": 2 * PAIRS, "effective_draws": effective})
