"""The optimiser's arithmetic: a secant-corrected curvature, and the best step within linear limits."""

import numpy as np

from engine.base.arrays import Floats
from engine.base.jit import kernel


@kernel(inline="always")
def _dot(left: Floats, right: Floats) -> float:
    total = 0.0
    for i in range(len(right)):
        total += left[i] * right[i]
    return total


@kernel
def corrected(information: Floats, ridge: Floats, points: Floats, gradients: Floats) -> Floats:
    """The information matrix after a BFGS update for each move between the given points, oldest first."""
    size = len(ridge)
    curvature, work = np.empty((size, size)), np.empty((3, size))
    move, change, predicted = work[0], work[1], work[2]
    for i in range(size):
        for j in range(size):
            curvature[i, j] = information[i, j]
        curvature[i, i] += ridge[i] + 1e-10 * information[i, i]
    for past in range(1, len(points)):
        for i in range(size):
            move[i] = points[past, i] - points[past - 1, i]
            change[i] = gradients[past - 1, i] - gradients[past, i]
        for i in range(size):
            predicted[i] = _dot(curvature[i], move)
        expected, found = _dot(predicted, move), _dot(change, move)
        if not expected > 0:
            continue
        # Powell's damping keeps the matrix positive definite where the likelihood is not concave.
        trust = 1.0 if found >= 0.2 * expected else 0.8 * expected / (expected - found)
        for i in range(size):
            change[i] = trust * change[i] + (1 - trust) * predicted[i]
        found = trust * found + (1 - trust) * expected
        for i in range(size):
            for j in range(size):
                curvature[i, j] += change[i] * change[j] / found - predicted[i] * predicted[j] / expected
    return curvature


@kernel
def _solve(system: Floats, size: int) -> None:
    """Gauss-Jordan elimination in place. Column `size` is the right side, and becomes the solution."""
    for column in range(size):
        pivot = column
        for row in range(column + 1, size):
            if abs(system[row, column]) > abs(system[pivot, column]):
                pivot = row
        divisor = system[pivot, column]
        for j in range(column, size + 1):
            value = system[pivot, j] / divisor
            system[pivot, j] = system[column, j]
            system[column, j] = value
        for row in range(size):
            factor = system[row, column] if row != column else 0.0
            for j in range(column, size + 1):
                system[row, j] -= factor * system[column, j]


@kernel
def _towards_optimum(curvature: Floats, slope: Floats, rows: Floats, active: Floats, system: Floats) -> int:
    """Solve for the move that keeps the `active` limits tight, and for their multipliers.

    Return the column of `system` that holds the move, then the multipliers.
    """
    size = count = len(slope)
    for row in range(len(rows)):
        if active[row]:
            for j in range(size):
                system[count, j] = system[j, count] = rows[row, j]
            count += 1
    for i in range(count):
        for j in range(count):
            if i < size and j < size:
                system[i, j] = curvature[i, j]
            elif i >= size and j >= size:
                system[i, j] = 0.0
        system[i, count] = slope[i] if i < size else 0.0
    _solve(system, count)
    return count


@kernel
def best_step(
    curvature: Floats, gradient: Floats, rows: Floats, limits: Floats, point: Floats, step: Floats
) -> float:
    """Fill `step` to maximise the quadratic model subject to rows·(point + step) ≤ limits; return its gain.

    A primal active-set method (Nocedal and Wright 2006, 16.5), from a feasible `point`.
    """
    size = len(point)
    system, work = np.empty((2 * size + 1, 2 * size + 2)), np.empty((3, max(size, len(rows))))
    slope, move, active = work[0, :size], work[1, :size], work[2]
    for i in range(size):
        step[i], slope[i] = 0.0, gradient[i]
    for row in range(len(rows)):
        active[row] = 0.0
    for _ in range(10 + 2 * len(rows)):
        solved = _towards_optimum(curvature, slope, rows, active, system)
        for i in range(size):
            move[i] = system[i, solved]
        # A limit that depends on the active ones is approached by rounding alone, and must not join them.
        length, blocking, noise = 1.0, -1, 1e-14 + 1e-9 * _dot(move, move) ** 0.5
        for row in range(len(rows) if solved < 2 * size else 0):
            approach = _dot(rows[row], move)
            room = max(limits[row] - _dot(rows[row], point) - _dot(rows[row], step), 0.0)
            if not active[row] and approach > noise and room < length * approach:
                length, blocking = room / approach, row
        for i in range(size):
            step[i] += length * move[i]
            slope[i] -= length * _dot(curvature[i], move)
        if blocking >= 0:
            active[blocking] = 1.0
            continue
        released, least, place = -1, 0.0, size
        for row in range(len(rows)):
            if active[row]:
                if system[place, solved] < least:
                    released, least = row, system[place, solved]
                place += 1
        if released < 0:
            break
        active[released] = 0.0
    return 0.5 * (_dot(gradient, step) + _dot(slope, step))
