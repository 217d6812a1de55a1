"""Black's implied volatility, to the last digits that the price determines.

After Jäckel (2015), the option is made out of the money and its price divided by √(FK). With
x = |log(F/K)|, s the standard deviation, a = x/s, t = s/2 and R Mills' ratio, that price b and its bound are

    b = v · (R(a − t) − R(a + t))  for t ≤ a,      exp(−x/2) − b = v · (R(t − a) + R(a + t))  for t ≥ a,

where v = exp(−(a² + t²)/2) / √(2π) is the vega. Householder's fourth-order method solves the logarithm
of whichever applies. No step has a branch, so each pass over a block of options vectorises.
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from engine.base.arrays import Bools, Floats
from engine.base.jit import kernel
from engine.base.simd_math.special import ROOT_TWO_PI, inlined, log, mills
from engine.options.pricing.black import flattened

_BLOCK = 256
_MAX_STEPS = 12
_SETTLED = 1e-4  # a relative step this small leaves an error near its fourth power
_SMALLEST_PRICE = 1e-290


@inlined
def _first_guess(x: float, price: float, bound: float) -> float:
    """Return a first `std_dev`: Pólya's approximation at the money, plus the normal model's far limit."""
    share = price / bound
    near = math.sqrt(-2.0 * math.pi * log((1.0 - share) * (1.0 + share))) if share > 1e-4 else 2.5 * share
    return near + x / math.sqrt(2.0 * log(1.0 + 0.03 * x / price) + 2.0 / math.pi + 0.25 * x)


@inlined
def _improved(x: float, std_dev: float, side: float, target: float) -> float:
    """Return `std_dev` after one step. `side` is 1 below the price's point of inflection and −1 above it."""
    inverse = 1.0 / std_dev
    a, t = x * inverse, 0.5 * std_dev
    tails = mills(abs(a - t)) - side * mills(a + t)
    gap = target + 0.5 * (a * a + t * t) - log(tails)
    slope = side / tails
    newton = gap * side * tails
    bend = (a * a - t * t) * inverse  # v′/v
    second = bend - slope
    third = second * (second - slope) - 3.0 * (a * inverse) * (a * inverse) - 0.25
    step = newton * (1.0 + 0.5 * second * newton) / (1.0 + newton * (second + third * newton / 6.0))
    moved = min(max(std_dev + step, 0.5 * std_dev), 2.0 * std_dev)
    inflection = math.sqrt(2.0 * x)
    return min(moved, inflection) if side > 0.0 else max(moved, inflection)


@kernel(fastmath={"contract"})
def _start(value: Floats, forward: Floats, strike: Floats, is_call: Bools, work: Floats) -> None:
    for i in range(len(value)):
        low, high = min(forward[i], strike[i]), max(forward[i], strike[i])
        time_value = value[i] - (high - low if (forward[i] > strike[i]) == is_call[i] else 0.0)
        scale = 1.0 / math.sqrt(forward[i] * strike[i])
        x, price, bound = log(high / low), time_value * scale, low * scale
        inflection = math.sqrt(2.0 * x)
        below = price < bound * (0.5 - mills(inflection) / ROOT_TWO_PI)
        guess = _first_guess(x, price, bound)
        solvable = (price > _SMALLEST_PRICE) & (price < bound) & (low > 0.0)
        guess = min(guess, inflection) if below else max(guess, inflection)
        work[i] = guess if solvable else np.nan
        work[i + _BLOCK] = x
        work[i + 2 * _BLOCK] = 1.0 if below else -1.0
        work[i + 3 * _BLOCK] = log(ROOT_TWO_PI * (price if below else (low - time_value) * scale))
        work[i + 4 * _BLOCK] = 1.0 if solvable else 0.0


@kernel(fastmath={"contract"})
def _step(work: Floats, count: int) -> int:
    """Improve the options that have not settled, and return how many are still unsettled.

    A settled option is left alone, so that no result depends on its neighbours.
    """
    unsettled = 0
    for i in range(count):
        old, active = work[i], work[i + 4 * _BLOCK] > 0.0
        new = _improved(work[i + _BLOCK], old, work[i + 2 * _BLOCK], work[i + 3 * _BLOCK])
        moving = active & (abs(new - old) > _SETTLED * old)
        work[i] = new if active else old
        work[i + 4 * _BLOCK] = 1.0 if moving else 0.0
        unsettled += moving
    return unsettled


@kernel
def _solve(value: Floats, forward: Floats, strike: Floats, is_call: Bools, out: Floats, work: Floats) -> None:
    for start in range(0, len(value), _BLOCK):
        end = min(start + _BLOCK, len(value))
        _start(value[start:end], forward[start:end], strike[start:end], is_call[start:end], work)
        for _ in range(_MAX_STEPS):
            if _step(work, end - start) == 0:
                break
        for i in range(end - start):
            out[start + i] = work[i]


def implied_std_dev(value: ArrayLike, forward: ArrayLike, strike: ArrayLike, is_call: ArrayLike) -> Floats:
    """Return volatility times √years from undiscounted prices; NaN for a price at or outside its bounds."""
    shape, (calls, values, forwards, strikes) = flattened(is_call, value, forward, strike)
    out = np.empty(len(calls))
    _solve(values, forwards, strikes, calls, out, np.empty(5 * _BLOCK))
    return out.reshape(shape)
