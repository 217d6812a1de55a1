"""The logarithm, the exponential and the normal distribution, in a form that compiles to SIMD.

A call into the C library stops a loop from vectorising, so these are polynomials without branches.
Each is accurate to a few units in the last place.
"""

import math

import numpy as np

from engine.base.jit import kernel

# Inlined by LLVM, with fused multiply-adds. NaN and infinity keep their meaning.
inlined = kernel(forceinline=True, fastmath={"contract"})

ROOT_TWO_PI = math.sqrt(2.0 * math.pi)

# Log 2 in two parts, the first short enough for its product with any exponent to be exact.
_LOG_2_HIGH = math.floor(math.log(2.0) * 2**32) / 2**32
_LOG_2_LOW = 1.9082149292705877e-10
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
_ATANH_SERIES = 2.0 / np.arange(21, 0, -2)
_EXP_SERIES = np.array([1.0 / math.factorial(n) for n in range(13, -1, -1)])

# (z + 5) · mills(z) as a polynomial in (z − 5) / (z + 5), highest power first: the interpolant at 24
# Chebyshev nodes, solved in 120-digit arithmetic.
# fmt: off
_MILLS = np.array([
    -3.557387268980383e-10, -1.9658975117262993e-09, 3.31402066848201e-09, 2.3233082810126316e-08,
    -1.7716963082651295e-08, -1.6895078588786817e-07, 9.714014063729512e-08, 1.0865133209531299e-06,
    -8.364769829555506e-07, -6.940506858753588e-06, 9.975019887056722e-06, 4.1812674011026156e-05,
    -0.00012473575030704642, -0.00014883252059344195, 0.0013658591836822514, -0.001999962068763271,
    -0.007503282824110726, 0.05212550242204108, -0.17325473408686237, 0.4136447157321585,
    -0.7859110755465564, 1.2415470615738775, -1.66786659518896, 1.9280810471531575,
])
# fmt: on


@inlined
def log(x: float) -> float:
    """Return the natural logarithm of `x`, which must be a positive, finite, normal number."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _ROOT_HALF_BITS) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    series = 0.0
    for n in range(len(_ATANH_SERIES)):
        series = series * (ratio * ratio) + _ATANH_SERIES[n]
    power = np.float64(np.int32(exponent))
    return power * _LOG_2_HIGH + (ratio * series + power * _LOG_2_LOW)


@inlined
def exp(x: float) -> float:
    """Return exp(x) for x up to 709. The result is 0 below −708."""
    power = np.floor(x * (1.0 / _LOG_2_HIGH) + 0.5) if x > -708.0 else 0.0
    rest = x - power * _LOG_2_HIGH - power * _LOG_2_LOW
    series = 0.0
    for n in range(len(_EXP_SERIES)):
        series = series * rest + _EXP_SERIES[n]
    scale = np.int64((np.int64(np.int32(power)) + 1023) << 52).view(np.float64)
    return 0.0 if x <= -708.0 else series * scale


@inlined
def mills(z: float) -> float:
    """Return Mills' ratio Φ(−z) / φ(z), for z ≥ 0."""
    inverse = 1.0 / (z + 5.0)
    u = 1.0 - 10.0 * inverse
    odd = even = 0.0  # two chains, so that neither waits for the other
    for n in range(len(_MILLS) // 2):
        odd = odd * (u * u) + _MILLS[2 * n]
        even = even * (u * u) + _MILLS[2 * n + 1]
    return (odd * u + even) * inverse


@inlined
def normal_density(z: float) -> float:
    return exp(-0.5 * z * z) * (1.0 / ROOT_TWO_PI)


@inlined
def normal_cdf(z: float) -> float:
    tail = normal_density(z) * mills(abs(z))
    return tail if z < 0.0 else 1.0 - tail
