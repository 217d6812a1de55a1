"""One expiry's smile by Gatheral's SVI, fitted under the conditions for no arbitrage.

Everything here is in units of the expiry's at-the-money total variance θ. With z = log(K/F) / √θ,

    w(z) / θ = a + (right − left)/2 · (z − m) + (right + left)/2 · √((z − m)² + s²),

and the parameters are (a, left, right, m, s). The smile is free of butterfly arbitrage where Durrleman's
g is positive, and of calendar arbitrage where it lies above `floor`, the smile of the expiry before
(Gatheral and Jacquier 2014). Levenberg-Marquardt minimises a robust loss in volatility plus penalties
that keep a margin on both. Each step solves the linearised problem with its penalties still one-sided.
"""

import math

import numpy as np

from engine.base.arrays import Floats
from engine.base.jit import kernel
from engine.base.simd_math.special import inlined

# Dense near the money, and out to where both wings are straight.
GRID = np.sinh(np.linspace(-6.0, 6.0, 81))
_NODES = len(GRID)

STEEPEST_WING = 1.9  # Lee's (2004) bound on the slope of total variance is 2
_MIN_DENSITY = 0.02
_MARGIN = 1.0005
_STIFFNESS, _DENSITY_STIFFNESS = 300.0, 30.0
_MAX_STEPS = 60
_SETTLED = 1e-4

# Each row times the parameters is at least its bound in `fitted`.
_BOUNDS = np.array(
    [
        [0, 1, 0, 0, 0],  # the wings are as steep as the floor's,
        [0, 0, 1, 0, 0],
        [0, -1, 0, 0, 0],  # but within Lee's bound;
        [0, 0, -1, 0, 0],
        [0, 0, 0, 0, 1],  # the bend is wide enough for the grid to see;
        [0, 0, 0, 0.2, 1],
        [0, 0, 0, -0.2, 1],
        [0, -1, 0, 0, 0],  # and, gently, no wing is steep without cause, since it binds every later smile.
        [0, 0, -1, 0, 0],
    ]
)
_BOUND_STIFFNESS = np.array([_STIFFNESS] * 7 + [1.0] * 2)
_CONSTRAINTS = 2 * _NODES + len(_BOUNDS)

# Two sets of constraint rows, the normal equations, a trial point, and the room that `_step` needs.
_BLANK_WORK = np.zeros((25, _CONSTRAINTS))
_BLANK_WORK[0:5, 2 * _NODES :] = _BLANK_WORK[6:11, 2 * _NODES :] = _BOUNDS.T * _BOUND_STIFFNESS

_summing = kernel(fastmath={"contract", "reassoc"})


@inlined
def _shape(p: Floats, z: float) -> tuple[float, float, float, float]:
    """Return the variance, its slope, and the offset and root in the formula."""
    offset = z - p[3]
    root = math.sqrt(offset * offset + p[4] * p[4])
    tilt, width = 0.5 * (p[2] - p[1]), 0.5 * (p[2] + p[1])
    return p[0] + tilt * offset + width * root, tilt + width * offset / root, offset, root


@_summing
def _misfit(p: Floats, quotes: Floats, rows: Floats) -> float:
    """Return the pseudo-Huber loss, and write each quote's weighted gradient and residual to `rows`."""
    loss, width = 0.0, 0.5 * (p[2] + p[1])
    for i in range(quotes.shape[1]):
        variance, slope, offset, root = _shape(p, quotes[0, i])
        vol = math.sqrt(variance if variance > 1e-4 else 1e-4)
        error = (vol - quotes[1, i]) * quotes[2, i]
        size = math.sqrt(1.0 + error * error)
        loss += 2.0 * quotes[3, i] * (size - 1.0)
        weight = math.sqrt(quotes[3, i] / size)
        gain = 0.5 * weight * quotes[2, i] / vol
        rows[0, i], rows[1, i], rows[2, i] = gain, 0.5 * gain * (root - offset), 0.5 * gain * (root + offset)
        rows[3, i], rows[4, i], rows[5, i] = -gain * slope, gain * width * p[4] / root, weight * error
    return loss


@_summing
def _penalty(p: Floats, floor: Floats, theta: float, rows: Floats) -> float:
    """Return the penalty for broken constraints, and write each one's gradient and value to `rows`.

    A constraint's value is negative where it is broken. `floor` holds the least variance at each node, and
    then the offset of each of `_BOUNDS`.
    """
    width, s = 0.5 * (p[2] + p[1]), p[4]
    for j in range(_NODES):
        z, k = GRID[j], j + _NODES
        variance, slope, offset, root = _shape(p, z)
        left, right, lift = 0.5 * (root - offset), 0.5 * (root + offset), width * s / root
        gain = _STIFFNESS / max(floor[j], 1.0)
        rows[0, j], rows[1, j], rows[2, j] = gain, gain * left, gain * right
        rows[3, j], rows[4, j], rows[5, j] = -gain * slope, gain * lift, gain * (variance - floor[j])

        # Durrleman's g, and its derivatives by the variance, the slope and the bend.
        inverse, cube = 1.0 / max(variance, 1e-2), s / (root * root * root)
        lean, bend = 1.0 - 0.5 * z * slope * inverse, width * s * cube
        steep, fall = 0.25 * slope * (inverse + 0.25 * theta), 3.0 * bend / (root * root)
        by_level = _DENSITY_STIFFNESS * (lean * z + 0.25 * slope) * slope * inverse * inverse
        by_slope, by_bend = _DENSITY_STIFFNESS * (-lean * z * inverse - 2.0 * steep), 0.5 * _DENSITY_STIFFNESS
        rows[0, k] = by_level
        rows[1, k] = (by_level - by_slope / root) * left + 0.5 * by_bend * s * cube
        rows[2, k] = (by_level + by_slope / root) * right + 0.5 * by_bend * s * cube
        rows[3, k] = -by_level * slope - by_slope * bend + by_bend * fall * offset
        rows[4, k] = by_level * lift - by_slope * width * offset * cube + by_bend * (2 * bend / s - fall * s)
        rows[5, k] = _DENSITY_STIFFNESS * (lean * lean - steep * slope + 0.5 * bend - _MIN_DENSITY)
    loss = 0.0
    for j in range(_CONSTRAINTS):
        if j >= 2 * _NODES:
            rows[5, j] = floor[j - _NODES]
            for a in range(5):
                rows[5, j] += rows[a, j] * p[a]
        loss += rows[5, j] * rows[5, j] if rows[5, j] < 0.0 else 0.0
    return loss


@_summing
def _normal_equations(rows: Floats, out: Floats) -> None:
    for a in range(5):
        for b in range(a, 6):
            total = 0.0
            for i in range(rows.shape[1]):
                total += rows[a, i] * rows[b, i]
            out[a, b] = total


@kernel
def _eliminate(system: Floats, step: Floats) -> None:
    """Solve from the upper triangle of the normal equations, with the gradient as a sixth column."""
    for a in range(5):
        for b in range(a + 1, 5):
            factor = system[a, b] / system[a, a]
            for c in range(b, 6):
                system[b, c] -= factor * system[a, c]
    for a in range(4, -1, -1):
        total = -system[a, 5]
        for b in range(a + 1, 5):
            total -= system[a, b] * step[b]
        step[a] = total / system[a, a]


@kernel
def _step(normal: Floats, constraints: Floats, damping: float, work: Floats) -> None:
    """Leave the step in `work[5]`, having taken in each constraint that it would break."""
    step, active = work[5], work[6]
    for j in range(_CONSTRAINTS):
        active[j] = 1.0 if constraints[5, j] < 0.0 else 0.0
    for _ in range(8):
        for a in range(5):
            for b in range(a, 6):
                work[a, b] = normal[a, b] + (damping if a == b else 0.0)
        for j in range(_CONSTRAINTS):
            if active[j] > 0.0:
                for a in range(5):
                    for b in range(a, 6):
                        work[a, b] += constraints[a, j] * constraints[b, j]
        _eliminate(work, step)
        changes = 0
        for j in range(_CONSTRAINTS):
            value = constraints[5, j]
            for a in range(5):
                value += constraints[a, j] * step[a]
            broken = 1.0 if value < 0.0 else 0.0
            changes += broken != active[j]
            active[j] = broken
        if changes == 0:
            break


@kernel
def _descend(p: Floats, quotes: Floats, floor: Floats, theta: float, rows: Floats, work: Floats) -> None:
    constraints, tried, normal, trial = work[:6], work[6:12], work[12:17], work[17]
    loss = _misfit(p, quotes, rows) + _penalty(p, floor, theta, constraints)
    _normal_equations(rows, normal)
    damping = 1.0
    for _ in range(_MAX_STEPS):
        _step(normal, constraints, damping, work[18:])
        for a in range(5):
            trial[a] = p[a] + work[23, a]
        new = _misfit(trial, quotes, rows) + _penalty(trial, floor, theta, tried)
        if not new < loss:
            damping *= 5.0
            continue
        settled, loss = loss - new < _SETTLED * loss + 1e-9 and damping < 1.0, new
        for a in range(5):
            p[a] = trial[a]
        if settled:
            break
        constraints, tried, damping = tried, constraints, max(0.2 * damping, 1e-7)
        _normal_equations(rows, normal)


def fitted(start: Floats, quotes: Floats, floor: Floats, least: Floats, theta: float) -> Floats:
    """Return the SVI parameters that best fit one expiry's quotes, searching from `start`.

    The rows of `quotes` are z, volatility, precision and weight; the weights sum to 1. The smile stays above
    the one with parameters `floor`, and above `least` at the nodes of `GRID`.
    """
    steepest = STEEPEST_WING / math.sqrt(theta)
    least_left, least_right = floor[1:3] * _MARGIN + 1e-3
    bounds = [least_left, least_right, -steepest, -steepest, 0.1, 0.0, 0.0, -1.0, -1.0]
    limits = np.concatenate([np.maximum(curve(floor, GRID)[0], least) * _MARGIN, -_BOUND_STIFFNESS * bounds])
    p, work = start.copy(), _BLANK_WORK.copy()
    _descend(p, quotes, limits, theta, np.empty((6, quotes.shape[1])), work)
    return p


@kernel(fastmath={"contract"})
def shortfall(p: Floats, floor: Floats, theta: float, points: Floats) -> float:
    """Return the factor by which the smile must rise to clear `floor` at all the points and beyond.

    It is infinite if the smile has a butterfly arbitrage.
    """
    factor, faults = max(floor[1] / p[1], floor[2] / p[2]), 0
    for i in range(len(points)):
        variance, slope, _, root = _shape(p, points[i])
        lean, bend = 1.0 - 0.5 * points[i] * slope / variance, 0.5 * (p[1] + p[2]) * p[4] * p[4] / root**3
        density = lean * lean - 0.25 * slope * slope * (1.0 / variance + 0.25 * theta) + 0.5 * bend
        faults += not (density > 0.1 * _MIN_DENSITY and variance > 0.0)
        factor = max(factor, _shape(floor, points[i])[0] / variance)
    wings_hold = min(p[1], p[2]) > 0.0 and max(p[1], p[2]) * math.sqrt(theta) < 2.0
    return factor if wings_hold and faults == 0 else np.inf


def curve(p: Floats, z: Floats) -> tuple[Floats, Floats, Floats]:
    """Return the variance and its first two derivatives. The parameters are the first axis of `p`."""
    level, left, right, centre, s = p
    offset, tilt, width = z - centre, 0.5 * (right - left), 0.5 * (right + left)
    root = np.sqrt(offset * offset + s * s)
    return level + tilt * offset + width * root, tilt + width * offset / root, width * (s / root) ** 2 / root
