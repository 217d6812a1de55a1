"""What the blend learns from each close: its members' weights, and the tilt of its own scale."""

import math

import numpy as np

from engine.base.arrays import Bools, Floats, Ints
from engine.base.jit import kernel

# Losses and breaches are judged here whichever levels are published, so no level affects another.
TAILS = np.array([0.01, 0.05])
USUAL_LOSSES = np.array([0.035, 0.11])  # per unit of volatility; they make the two tails count alike
LOSS_MEMORY = 0.998
LEARNING_RATE = 0.03

TILT_STEPS = np.array([0.03, 0.015])
TILT_MEMORY = 0.99
GREATEST_TILT = 0.5


@kernel
def _judge(losses: Floats, log_return: float, sigmas: Floats, quantiles: Floats) -> None:
    """Add each member's quantile loss, per unit of their mean volatility, if all can be judged."""
    unit = 0.0
    for member in range(len(losses)):
        losses[member] *= LOSS_MEMORY
        unit += math.nan if math.isnan(quantiles[member, 0]) else sigmas[member] / len(losses)
    if math.isnan(log_return + unit):
        return
    for member in range(len(losses)):
        for index in range(len(TAILS)):
            margin = (log_return - sigmas[member] * quantiles[member, index]) / unit
            losses[member] += margin * (TAILS[index] - (margin < 0)) / USUAL_LOSSES[index]


@kernel
def _weigh(losses: Floats, used: Bools, weights: Floats) -> None:
    least, total = math.inf, 0.0
    for member in range(len(losses)):
        least = min(least, losses[member]) if used[member] else least
    for member in range(len(losses)):
        weights[member] = math.exp(LEARNING_RATE * (least - losses[member])) if used[member] else 0.0
        total += weights[member]
    for member in range(len(losses)):
        weights[member] /= total


@kernel
def judge_rows(losses: Floats, rows: Ints, returns: Floats, sigmas: Floats, quantiles: Floats) -> None:
    """Add one close's quantile losses to each row's `losses`, in place.

    `sigmas` has shape [row, member], and `quantiles` has shape [row, member, tail].
    """
    for i, row in enumerate(rows):
        _judge(losses[row], returns[i], sigmas[i], quantiles[i])


@kernel
def weights_of(losses: Floats, used: Bools) -> Floats:
    """Return exponential weights on the members in use, with shape [row, member]; NaN if none is."""
    weights = np.empty(losses.shape)
    for i in range(len(losses)):
        _weigh(losses[i], used[i], weights[i])
    return weights


@kernel
def weights_over(losses: Floats, used: Bools, returns: Floats, sigmas: Floats, quantiles: Floats) -> Floats:
    """Run one symbol's `losses` through a window, and return the weights before each day."""
    weights = np.empty(sigmas.shape)
    for day in range(len(returns)):
        _weigh(losses, used, weights[day])
        _judge(losses, returns[day], sigmas[day], quantiles)
    return weights


@kernel
def _tilted(tilt: float, residual: float, quantiles: Floats) -> float:
    if math.isnan(residual) or residual == 0.0:  # a day without a move says nothing of the tails
        return tilt
    scaled, tilt = residual * math.exp(-tilt), TILT_MEMORY * tilt
    for index in range(len(TAILS)):
        tilt += TILT_STEPS[index] * ((scaled < quantiles[index]) - TAILS[index])
    return min(max(tilt, -GREATEST_TILT), GREATEST_TILT)


@kernel
def tilt_over(residuals: Floats, quantiles: Floats) -> float:
    """Return the tilt after a window of residuals, starting from zero."""
    tilt = 0.0
    for residual in residuals:
        tilt = _tilted(tilt, residual, quantiles)
    return tilt


@kernel
def tilt_rows(tilts: Floats, rows: Ints, residuals: Floats, quantiles: Floats) -> None:
    """Update each row's tilt with one close's residual, in place."""
    for i, row in enumerate(rows):
        tilts[row] = _tilted(tilts[row], residuals[i], quantiles[i])
