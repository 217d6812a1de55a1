"""Exp, log and normal draws as plain arithmetic, so that loops over particles and grids vectorise.

A call to the C library's exp or to a generator stops LLVM from vectorising the loop around it. The
single-precision ones are good to a few parts in a million. None may be given NaN.
"""

import math

import numpy as np
from numpy import float32, int32, uint32

from engine.base.arrays import Floats
from engine.base.jit import kernel

LOG_2 = 0.6931471805599453
# exp(±80) is a normal float32 with room to spare.
EXP_LIMIT = 80.0
ROOT_HALF_BITS = 0x3F3504F3
ROOT_HALF_BITS64 = 0x3FE6A09E667F3BCD

# Highest power first. The minimax fit of (2^r − 1) / r on ±1/2, then Taylor's series of atanh(s) / s in
# s², and of both in double precision.
_EXP = tuple(float32(c) for c in (0.00958286867, 0.0559064267, 0.240240982, 0.693124193))
_ATANH = tuple(float32(1 / n) for n in (7, 5, 3, 1))
_EXP64 = tuple(1 / math.factorial(n) for n in range(10, -1, -1))
_ATANH64 = tuple(1 / n for n in range(17, 0, -2))
# The inverse error function's two branches (Giles 2011).
_CENTRE = tuple(
    float32(c)
    for c in (2.81022636e-8, 3.43273939e-7, -3.5233877e-6, -4.39150654e-6, 2.1858087e-4, -1.25372503e-3,
              -4.17768164e-3, 0.246640727, 1.50140941)
)  # fmt: skip
_TAIL = tuple(
    float32(c)
    for c in (-2.00214257e-4, 1.00950558e-4, 1.34934322e-3, -3.67342844e-3, 5.73950773e-3, -7.6224613e-3,
              9.43887047e-3, 1.00167406, 2.83297682)
)  # fmt: skip

# For kernels that only kernels call and that allocate nothing. Without wrappers for Python or reference
# counts, they compile sooner. Python must never call one.
_INNER = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True, "_nrt": False, "cache": False}
inner = kernel(**_INNER)
vectorised = kernel(fastmath=True, **_INNER)
inlined = kernel(fastmath=True, forceinline=True, **_INNER)


@inlined
def _polynomial(c: tuple[float32, ...], x: float32) -> float32:
    head = (((c[0] * x + c[1]) * x + c[2]) * x + c[3]) * x + c[4]
    return (((head * x + c[5]) * x + c[6]) * x + c[7]) * x + c[8]


@inlined
def clamp(x: float32, low: float, high: float) -> float32:
    x = x if x > float32(low) else float32(low)
    return x if x < float32(high) else float32(high)


@inlined
def exp32(x: float32) -> float32:
    twos = clamp(x, -EXP_LIMIT, EXP_LIMIT) * float32(1 / LOG_2)
    whole = np.rint(twos)
    c, r = _EXP, twos - whole
    series = (((c[0] * r + c[1]) * r + c[2]) * r + c[3]) * r + float32(1)
    return int32(float32(series).view(int32) + (int32(whole) << 23)).view(float32)


@inlined
def log32(x: float32) -> float32:
    bits = float32(x).view(int32)
    power = int32(int32(bits - ROOT_HALF_BITS) >> 23)
    mantissa = int32(bits - (power << 23)).view(float32)
    s = (mantissa - float32(1)) / (mantissa + float32(1))
    c, s2 = _ATANH, s * s
    return float32(2) * s * (((c[0] * s2 + c[1]) * s2 + c[2]) * s2 + c[3]) + float32(power) * float32(LOG_2)


@inlined
def normal32(key: np.uint64, counter: int) -> float32:
    """Return a standard normal draw within ±5.3, from Wellons's `lowbias32` hash of key and counter."""
    bits = uint32(uint32(counter) * uint32(0x9E3779B9) + uint32(key))
    bits = uint32(bits ^ uint32(key >> np.uint64(32)))
    bits = uint32(uint32(bits ^ (bits >> uint32(16))) * uint32(0x7FEB352D))
    bits = uint32(uint32(bits ^ (bits >> uint32(15))) * uint32(0x846CA68B))
    x = float32(int32(int32(int32(bits) >> 8) | 1)) * float32(2.0**-23)
    w = -log32((float32(1) - x) * (float32(1) + x))
    centre = _polynomial(_CENTRE, w - float32(2.5))
    tail = _polynomial(_TAIL, np.sqrt(abs(w)) - float32(3))
    return float32(2**0.5) * x * (centre if w < float32(5) else tail)


@kernel(fastmath=True)
def normals(key: np.uint64, count: int) -> Floats:
    result = np.empty(count)
    for i in range(count):
        result[i] = normal32(key, i)
    return result


@inlined
def exp64(x: float) -> float:
    """Return exp(x), good to 1e-14.

    It is flat beyond x = ±300, so that products of a few results are still normal numbers.
    """
    x = x if x > -300.0 else -300.0
    x = x if x < 300.0 else 300.0
    biased = int32(x * (1 / LOG_2) + 1023.5)
    r = x - np.float64(int32(biased - 1023)) * LOG_2
    series = 1 / 39916800
    for coefficient in _EXP64:
        series = series * r + coefficient
    return series * np.int64(np.int64(biased) << 52).view(np.float64)


@inlined
def log64(x: float) -> float:
    bits = np.float64(x).view(np.int64)
    power = (bits - ROOT_HALF_BITS64) >> 52
    mantissa = np.int64(bits - (power << 52)).view(np.float64)
    s = (mantissa - 1) / (mantissa + 1)
    series = 1 / 19
    for coefficient in _ATANH64:
        series = series * (s * s) + coefficient
    return 2 * s * series + np.float64(int32(power)) * LOG_2
