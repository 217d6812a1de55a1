"""The Kalman smoother, in de Jong's (1989) form, which inverts nothing and allows for leverage."""

import numpy as np

from engine.base.arrays import Floats
from engine.models.sv import kalman_filter as kalman


def smooth(system: kalman.System, states: Floats, returns: Floats) -> tuple[Floats, Floats]:
    """Return the mean and variance of each day's h given every return, for one set of parameters."""
    trace = kalman.advance(system, states, np.zeros(1, np.int64), np.array(returns, np.float64, ndmin=2))[0]
    transition, loading = system.transition[0], system.loading[0]
    reaches, gains = np.hsplit(trace[:, kalman.TRACE :], 2)
    centre, spread = trace[:, kalman.CENTRE].copy(), trace[:, kalman.SPREAD].copy()
    # What the returns from day t on say of that day's state: de Jong's r and N.
    pull, information = np.zeros_like(loading), np.zeros_like(transition)
    for t in reversed(range(len(returns))):
        weight = loading / trace[t, kalman.INNOVATION_VARIANCE]
        carry = transition - np.outer(gains[t], weight)
        pull = weight * trace[t, kalman.INNOVATION] + carry.T @ pull
        information = np.outer(weight, loading) + carry.T @ information @ carry
        centre[t] += reaches[t] @ pull
        spread[t] -= reaches[t] @ information @ reaches[t]
    return centre, spread
