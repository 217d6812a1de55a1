"""The Kalman filter of a regression whose coefficients move (Bentz, in Dunis, Laws and Naïm 2003).

    y(t) = x(t)'β(t) + ε(t),                 Var ε = R(t)
    β(t) = m + φ (β(t−1) − m) + η(t),        Var η = diag(q)

φ = 1 is a random walk. In the textbook filter R(t) = R and ε is normal. In the robust one ε is
Student's t with ν degrees, so that an earnings day hardly moves β, and R(t) follows recent errors around
R, with the weight `a` on the newest.

An observation is the vector (y, x…, extra q, extra R); the last two are an intervention.
"""

import math

import numpy as np

from engine.base.arrays import Floats
from engine.base.jit import kernel

# A parameter vector is these, then q and then m for each factor. R is NaN until it has been fitted.
NOISE, PERSISTENCE, THICKNESS, REACTION, PER_FACTOR = range(5)  # R, φ, 1/ν and a; 1/ν = 0 is the textbook
# A state vector is these, then β, its covariance row by row, and room for the gain.
SEEN, NOISE_NOW, BETA = 0, 1, 2

NOISE_REVERSION = 0.01  # the daily pull of R(t) towards R
NOISE_FLOOR = 1e-12  # of y² + x², so that two identical series divide by no zero
PRIOR_VARIANCE = 1.0
# Until the first fit, a coefficient may drift by about 0.15 in a year.
PRIOR_STATE_VARIANCE = 1e-4
PRIOR_THICKNESS, PRIOR_REACTION = 0.2, 0.05


def prior_mean(factors: int) -> Floats:
    """Return the coefficients' prior mean: one for the first factor, the market, and zero for the others."""
    return np.eye(factors)[0]


def unfitted_params(factors: int, state_variance: float = PRIOR_STATE_VARIANCE) -> Floats:
    return np.concatenate(
        [
            [np.nan, 1.0, PRIOR_THICKNESS, PRIOR_REACTION],
            np.full(factors, state_variance),
            prior_mean(factors),
        ]
    )


def first_state(factors: int) -> Floats:
    covariance = PRIOR_VARIANCE * np.eye(factors)
    return np.concatenate([[0.0, np.nan], prior_mean(factors), covariance.ravel(), np.zeros(factors)])


def estimates(states: Floats, factors: int) -> tuple[Floats, Floats]:
    """Return the coefficients and their covariance, from one state or a stack of them."""
    end = BETA + factors
    covariance = states[..., end : end + factors**2].reshape(*states.shape[:-1], factors, factors)
    return states[..., BETA:end], covariance


@kernel(inline="always")
def _predict(params: Floats, state: Floats, k: int, extra_variance: float) -> None:
    phi, cov = params[PERSISTENCE], BETA + k
    for i in range(k):
        mean = params[PER_FACTOR + k + i]
        state[BETA + i] = mean + phi * (state[BETA + i] - mean)
        for j in range(k):
            state[cov + i * k + j] *= phi * phi
        state[cov + i * k + i] += params[PER_FACTOR + i] + extra_variance


@kernel(inline="always")
def _next_noise(params: Floats, state: Floats, noise: float, surprise: float) -> float:
    """Return the next R(t), by a score-driven step.

    The step's multiplier is bounded, and has mean one under t errors.
    """
    fitted, nu = not math.isnan(params[NOISE]), 1.0 / params[THICKNESS]
    reaction = params[REACTION] if fitted else max(params[REACTION], 1.0 / (state[SEEN] + 1.0))
    noise *= 1.0 + reaction * ((nu + 1.0) * surprise / (nu - 2.0 + surprise) - 1.0)
    return noise + NOISE_REVERSION * (params[NOISE] - noise) if fitted else noise


@kernel
def run(params: Floats, state: Floats, observations: Floats, path: Floats) -> float:
    """Take in the observations, in place, and return their log-likelihood.

    `path` receives the state after each one, unless it is empty. A NaN observation only predicts.
    """
    k = observations.shape[1] - 3
    cov, gain, loglik = BETA + k, BETA + k + k * k, 0.0
    nu = 1.0 / params[THICKNESS]
    constant = math.lgamma((nu + 1.0) / 2) - math.lgamma(nu / 2) - 0.5 * math.log(math.pi * (nu - 2.0))
    for t in range(len(observations)):
        _predict(params, state, k, observations[t, k + 1])
        error, spread, size = observations[t, 0], 0.0, observations[t, 0] ** 2
        for i in range(k):
            state[gain + i] = 0.0
            for j in range(k):
                state[gain + i] += state[cov + i * k + j] * observations[t, 1 + j]
            error -= state[BETA + i] * observations[t, 1 + i]
            spread += state[gain + i] * observations[t, 1 + i]
            size += observations[t, 1 + i] ** 2
        if size > 0.0:  # false for NaN, and where nothing moved
            if state[SEEN] == 0.0:
                state[NOISE_NOW] = 0.0 if math.isnan(params[NOISE]) else params[NOISE]
            state[SEEN] += 1.0
            # Before a fit, a quiet first day must not pass for a lack of noise.
            floor = 1.0 / state[SEEN] if math.isnan(params[NOISE]) else NOISE_FLOOR
            usual = max(state[NOISE_NOW], floor * size)
            noise = usual + observations[t, k + 2]
            surprise = error * error / (spread + noise)
            loglik -= 0.5 * math.log(spread + noise)
            if params[THICKNESS]:
                tail = math.log(1.0 + surprise / (nu - 2.0))
                loglik += constant - 0.5 * (nu + 1.0) * tail
                state[NOISE_NOW] = _next_noise(params, state, usual, surprise)
                noise *= (nu - 2.0 + surprise) / (nu - 1.0)
            else:
                loglik -= 0.5 * (math.log(2.0 * math.pi) + surprise)
            for i in range(k):
                weight = state[gain + i] / (spread + noise)
                state[BETA + i] += weight * error
                for j in range(k):
                    state[cov + i * k + j] -= weight * state[gain + j]
        if len(path):
            for i in range(len(state)):
                path[t, i] = state[i]
    return loglik


NO_PATH = np.empty((0, 0))
