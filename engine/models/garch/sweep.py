"""The one loop behind every GARCH-family filter, stream, simulation and fit.

A model supplies `update(params, state, shock)`, which moves a state on by one day. `shock` is the
return less its mean, or NaN where the return is missing. The loop runs it over lanes, eight at a time:
symbols when streaming, paths when simulating, and nudged parameters when fitting.
"""

import inspect
import math
import sys
import types
import zlib
from collections.abc import Callable
from functools import cache
from typing import Any

import numba

from engine.base.arrays import Floats
from engine.base.jit import kernel
from engine.base.simd_math import vector_math
from engine.base.simd_math.vector_math import WIDTH
from engine.models.garch import lanes
from engine.models.garch.lanes import gather, registers, scatter

# The columns that every model has. Its own follow, from OWN.
MU, INITIAL_VARIANCE = 0, 1  # of the parameters
VARIANCE, ANCHOR = 0, 1  # of the state: the next return's variance, and the initial variance
OWN = 2

# A variance stays between these multiples of the initial one, so nothing overflows or divides by zero.
FLOOR, CEILING = 1e-6, 1e8

# What the loop records after each day. For RETURNS, its inputs are errors and not returns.
VARIANCES, LAST_COLUMN, RETURNS = range(3)

Update = Callable[[Floats, Floats, float], None]
Sweep = Callable[[Floats, Floats, Floats, Floats, int], None]
recursion = kernel(inline="always")

_update: Update
_OWN_PARAMETERS = _STATE_SIZE = 0


def _sweep(params: Floats, states: Floats, inputs: Floats, record: Floats, recorded: int) -> None:
    """Take `inputs` into `states`, and fill `record`. Each array has a row for each lane."""
    own, state = registers(_OWN_PARAMETERS), registers(_STATE_SIZE)
    for first in range(0, len(states), WIDTH):
        mu = gather(params, first, MU)
        for column in range(_OWN_PARAMETERS):
            own[column] = gather(params, first, OWN + column)
        for column in range(_STATE_SIZE):
            state[column] = gather(states, first, column)
        floor, ceiling = FLOOR * state[ANCHOR], CEILING * state[ANCHOR]
        for day in range(inputs.shape[1]):
            given = inputs[0, day] if inputs.strides[0] == 0 else gather(inputs, first, day)
            shock = math.sqrt(state[VARIANCE]) * given if recorded == RETURNS else given - mu
            _update(own, state, shock)  # noqa: F821
            state[VARIANCE] = max(floor, min(ceiling, state[VARIANCE]))
            result = state[VARIANCE] if recorded == VARIANCES else state[_STATE_SIZE - 1]
            scatter(record, first, day, mu + shock if recorded == RETURNS else result)
        for column in range(_STATE_SIZE):
            scatter(states, first, column, state[column])


@cache
def sweep_of(update: Update, own_parameters: int, state_size: int) -> Sweep:
    """Return the loop, compiled for one recursion and its sizes.

    Numba cannot cache a kernel that closes over another, so this copies the loop with new globals. The copy
    belongs to the model's module and is named after the loop's own source, so that an edit to either makes
    its cache stale.
    """
    given = {"_update": update, "_OWN_PARAMETERS": own_parameters, "_STATE_SIZE": state_size}
    copy = types.FunctionType(_sweep.__code__, globals() | given)
    copy.__module__ = update.__module__
    owner = f"{update.__module__.rpartition('.')[2]}_{update.__name__}"
    copy.__qualname__ = f"{owner}_{own_parameters}_{state_size}_{_source_stamp():08x}"
    compiled: Any = kernel(copy)
    table = numba.types.Array(numba.float64, 2, "A", readonly=True)
    compiled.compile((table, numba.float64[:, ::1], table, numba.float64[:, :], numba.int64))
    compiled.disable_compile()
    return compiled


@cache
def _source_stamp() -> int:
    return zlib.crc32("".join(map(inspect.getsource, (sys.modules[__name__], lanes, vector_math))).encode())
