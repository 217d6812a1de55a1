"""The particle filter's recursion.

It is the bootstrap filter (Gordon, Salmond and Smith 1993) or the auxiliary one (Pitt and Shephard 1999).

A particle is kept as the centre of the next h, before that day's own shock. So the prediction is an
exact mixture of normals. A step draws the shock, weighs the return and moves the centre on, in short
loops: as one long one it runs out of registers, and takes nearly twice as long with AVX2.
A state is the centres, then their weights, then the fields below.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy import float32

from engine.base.arrays import Array, Floats, Floats32, Ints, Keys
from engine.base.jit import kernel
from engine.base.rng import mix
from engine.base.simd_math.fastmath import clamp, exp32, inlined, inner, log32, normal32, vectorised
from engine.models.sv.law import (
    H_CEILING,
    H_FLOOR,
    NEWS_LIMIT,
    NORMAL_NU,
    log_normaliser,
    news_std_dev,
)
from engine.models.sv.resampling import choose_ancestors

FIELDS = 5
WEIGHT_SUM, EFFECTIVE_SHARE, MEAN_EXP, SHOCK, AFTER_ZERO = range(-FIELDS, 0)
RESAMPLE_BELOW = 0.5  # effective sample size, as a share of the particles
WEIGHT_FLOOR = float32(1e-18)  # its square is still a normal float32
# Past this many predicted variances, a squared return's likelihoods are rescaled lest they underflow.
SURPRISE = 9.0
LARGEST_ERROR = 1e6  # keeps ε² within float32
# The auxiliary filter looks ahead with fat tails, which bound its weights (Johansen and Doucet 2008).
LOOK_AHEAD_NU = 10.0


class ParticleDay(NamedTuple):
    """One day's inputs to the loop over the particles, in single precision."""

    y: float32  # over exp(level / 2)
    shock: float32  # the standard deviation of h about a centre
    phi: float32
    lean: float32  # the move in h per unit of news with variance 1
    nu: float32
    seen: float32  # 1, or 0 to leave the weights as they are
    rescale: float32  # brings the old weights' mean to 1


@inlined
def log_weight(h: float32, square: float32, nu: float32) -> float32:
    """Return the log density of a return, up to a constant, from h and ε²."""
    if nu >= float32(NORMAL_NU):
        return float32(-0.5) * (h + square)
    return float32(-0.5) * (h + (nu + float32(1)) * log32(float32(1) + square / (nu - float32(2))))


@inlined
def unit_news(error: float32, nu: float32) -> float32:
    """Return the news in an error, scaled to variance 1 and clipped to `NEWS_LIMIT`."""
    bounded = error * np.sqrt((nu + float32(1)) / (nu - float32(2) + error * error))
    return clamp(bounded, -NEWS_LIMIT, NEWS_LIMIT)


@inlined
def _moved(h: float32, weight: float32, day: ParticleDay) -> tuple[float32, float32]:
    """A particle's next centre and weight, given the h that it drew."""
    error = day.y * exp32(float32(-0.5) * h)
    likelihood = exp32(day.seen * log_weight(h, error * error, day.nu))
    centre = day.phi * h
    if day.lean != 0:
        centre += day.lean * unit_news(error, day.nu)
    weight = weight * day.rescale * likelihood
    return clamp(centre, H_FLOOR, H_CEILING), weight if weight > WEIGHT_FLOOR else WEIGHT_FLOOR


@vectorised
def _draw(centres: Floats32, std_dev: float32, key: np.uint64) -> None:
    """Turn each centre into a draw of h.

    The second half takes the first half's shocks with their signs turned. Each particle's own draw is
    still normal, so the likelihood stays unbiased, and drawing is the step's largest cost.
    """
    half = centres.size // 2
    twins = centres[half:]
    for i in range(half):
        shock = std_dev * normal32(key, i)
        centres[i] += shock
        twins[i] -= shock


@inlined
def _sweep(centres: Floats32, weights: Floats32, day: ParticleDay) -> tuple[float32, ...]:
    """Weigh every draw and move it on a day. Return the sums of w, w² and w exp(centre)."""
    for i in range(centres.size):
        centres[i], weights[i] = _moved(centres[i], weights[i], day)
    mass = squares = exps = float32(0)
    for i in range(centres.size):
        mass += weights[i]
        squares += weights[i] * weights[i]
        exps += weights[i] * exp32(centres[i])
    return mass, squares, exps


@vectorised
def _specialised_sweep(centres: Floats32, weights: Floats32, day: ParticleDay) -> tuple[float32, ...]:
    if day.lean == 0 and day.nu >= NORMAL_NU:
        # With these as constants, the compiler drops the terms for t errors and leverage.
        plain = ParticleDay(day.y, day.shock, day.phi, float32(0), float32(NORMAL_NU), day.seen, day.rescale)
        return _sweep(centres, weights, plain)
    return _sweep(centres, weights, day)


@vectorised
def _weigh_in_logs(draws: Floats32, weights: Floats32, day: ParticleDay) -> float32:
    """Weigh the draws as `_sweep` does, but divide by the largest weight. Return that weight's log."""
    for i in range(draws.size):
        h = draws[i]
        error = day.y * exp32(float32(-0.5) * h)
        weights[i] = log32(weights[i] * day.rescale) + log_weight(h, error * error, day.nu)
    largest = weights[0]
    for i in range(weights.size):
        largest = max(largest, weights[i])
    for i in range(weights.size):
        weights[i] = exp32(weights[i] - largest)
    return largest


class Scheme(NamedTuple):
    """A particle filter's options: how it resamples, and whether it is the auxiliary filter."""

    resampling: int
    auxiliary: bool


class ParticleWorkspace(NamedTuple):
    """Scratch space, a slot for each particle."""

    guesses: Floats32  # of the auxiliary filter
    old: Floats32
    ancestors: Array


def workspace(count: int) -> ParticleWorkspace:
    return ParticleWorkspace(np.empty(count, float32), np.empty(count, float32), np.empty(count, np.uint32))


@kernel
def start(law: Floats, key: np.uint64, state: Floats32) -> None:
    """Fill `state` with particles drawn from the stationary distribution of h."""
    count = (state.size - FIELDS) // 2
    phi, sigma = law[1], law[2]
    exps = np.float64(0)
    for i in range(count):
        centre = phi * sigma / math.sqrt(1 - phi * phi) * normal32(key, i)
        state[i], state[count + i] = clamp(float32(centre), H_FLOOR, H_CEILING), 1
        exps += exp32(state[i])
    state[WEIGHT_SUM], state[EFFECTIVE_SHARE], state[MEAN_EXP] = count, 1, exps / count
    state[SHOCK], state[AFTER_ZERO] = sigma, 0


@kernel
def next_variance(level: float, state: Floats32) -> float:
    return math.exp(level + 0.5 * np.float64(state[SHOCK]) ** 2) * state[MEAN_EXP]


@inner
def observed(value: float, level: float, state: Floats32) -> tuple[float, bool]:
    """Return `value` over its typical size, and whether it counts: a missing or stale return does not.

    `state` is updated to remember whether this return was zero.
    """
    if not math.isfinite(value):
        return 0.0, False
    stale = value == 0 and state[AFTER_ZERO] != 0
    state[AFTER_ZERO] = value == 0
    return min(max(value * math.exp(-0.5 * level), -LARGEST_ERROR), LARGEST_ERROR), not stale


@vectorised
def _look_ahead(centres: Floats32, weights: Floats32, day: ParticleDay, guesses: Floats32) -> bool:
    """Guess each particle's likelihood from its centre. If that calls for resampling, weigh it in."""
    nu = min(day.nu, float32(LOOK_AHEAD_NU))
    mass = squares = float32(0)
    typical = log_weight(float32(0), day.y * day.y, nu)
    for i in range(centres.size):
        guess = log_weight(centres[i], day.y * day.y * exp32(-centres[i]), nu) - typical
        guesses[i] = exp32(clamp(guess, -15.0, 15.0))
        weight = weights[i] * day.rescale * guesses[i]
        mass += weight
        squares += weight * weight
    if mass * mass >= RESAMPLE_BELOW * centres.size * squares:
        return False
    for i in range(centres.size):
        weights[i] *= day.rescale * guesses[i]
    for i in range(centres.size):
        guesses[i] *= float32(centres.size) / mass
    return True


@inner
def _renew(
    state: Floats32, day: ParticleDay, scheme: Scheme, key: np.uint64, work: ParticleWorkspace
) -> bool:
    """Resample if too few particles carry the weight. The new weights have an expected mean of 1."""
    count = (state.size - FIELDS) // 2
    centres, weights = state[:count], state[count : 2 * count]
    guesses, old, ancestors = work
    if scheme.auxiliary:
        if not _look_ahead(centres, weights, day, guesses):
            return False
    elif state[EFFECTIVE_SHARE] >= RESAMPLE_BELOW:
        return False
    choose_ancestors(weights, scheme.resampling, key, ancestors)
    for i in range(count):
        old[i] = centres[i]
    for i in range(count):
        centres[i] = old[ancestors[i]]
    for i in range(count):
        weights[i] = float32(1) / guesses[ancestors[i]] if scheme.auxiliary else float32(1)
    return True


@kernel(inline="always")
def _take(
    law: Floats, state: Floats32, value: float, key: np.uint64, scheme: Scheme, work: ParticleWorkspace
) -> float:
    """Take in one return, and return its log density."""
    level, phi, sigma, rho, nu = law[0], law[1], law[2], law[3], law[4]
    count = (state.size - FIELDS) // 2
    centres, weights = state[:count], state[count : 2 * count]
    y, seen = observed(value, level, state)
    lean = sigma * rho * news_std_dev(nu) if seen else 0.0
    given = float32(y), state[SHOCK], float32(phi), float32(lean), float32(nu)
    day = ParticleDay(*given, float32(seen), float32(count / state[WEIGHT_SUM]))
    if seen and _renew(state, day, scheme, mix(key, 0), work):
        day = ParticleDay(*given, day.seen, float32(1))
    _draw(centres, day.shock, key)
    shift = float32(0)
    if y * y > SURPRISE * next_variance(0.0, state):
        shift = _weigh_in_logs(centres, weights, day)
        day = ParticleDay(*given, float32(0), float32(1))
    mass, squares, exps = _specialised_sweep(centres, weights, day)
    state[WEIGHT_SUM], state[MEAN_EXP] = mass, exps / mass
    state[EFFECTIVE_SHARE] = mass * mass / (squares * count)
    state[SHOCK] = math.sqrt(sigma * sigma - lean * lean)
    return math.log(mass / count) + float(shift) + log_normaliser(nu) - 0.5 * level if seen else 0.0


class ParticleBatch(NamedTuple):
    """A batch of returns for some rows of a model's filters.

    Streaming has one column, and filtering a whole series has one row.
    """

    rows: Ints
    returns: Floats  # [row, day]
    steps: Ints  # the number of each row's first step
    keys: Keys  # by row
    variance: Floats  # [row, day], to be filled with what is predicted after each return


@kernel(_nrt=False, no_cfunc_wrapper=True)
def advance(
    laws: Floats, states: Array, batch: ParticleBatch, scheme: Scheme, work: ParticleWorkspace
) -> float:
    """Step the states in place, and return the sum of the returns' log densities."""
    loglik = 0.0
    for r in range(batch.rows.size):
        law, state = laws[r], states[batch.rows[r]]
        for t in range(batch.returns.shape[1]):
            key = mix(batch.keys[r], batch.steps[r] + t)
            loglik += _take(law, state, batch.returns[r, t], key, scheme, work)
            batch.variance[r, t] = next_variance(law[0], state)
    return loglik
