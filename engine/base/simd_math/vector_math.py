"""Elementary functions on LLVM vectors, good to the last digit or two. NaN goes through `exp` and `log`.

The C library's versions take one number at a time. Each function here emits instructions with an IR builder.
"""

import math
import struct
from typing import Any

from llvmlite import ir
from numba.core import cgutils

WIDTH = 8
DOUBLES, _WHOLES = ir.VectorType(ir.DoubleType(), WIDTH), ir.VectorType(ir.IntType(64), WIDTH)

_ROUNDER = 1.5 * 2**52  # adding it leaves the nearest whole number in a double's low bits
_LOG_2_HEAD = 0.693145751953125  # few enough bits that its multiples are exact
_LOG_2_TAIL = 1.4286068203094173e-06
_EXP_SERIES = [1 / math.factorial(order) for order in range(14)]
_ATANH_SERIES = [2 / (2 * order + 1) for order in range(11)]
(_ROOT_HALF_BITS,) = struct.unpack("q", struct.pack("d", math.sqrt(0.5)))


def _double(value: float) -> Any:
    return ir.Constant(DOUBLES, [value] * WIDTH)


def _whole(value: int) -> Any:
    return ir.Constant(_WHOLES, [value] * WIDTH)


def call(builder: Any, name: str, *vectors: Any) -> Any:
    """Emit a call to one of LLVM's own operations, such as "sqrt"."""
    kind = ir.FunctionType(DOUBLES, [DOUBLES] * len(vectors))
    return builder.call(
        cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}.v{WIDTH}f64"), vectors
    )


def least(builder: Any, x: Any, y: Any) -> Any:
    """Emit the lesser of `x` and `y`. As with Python's `min`, that is `x` if either is NaN."""
    return builder.select(builder.fcmp_ordered("<", y, x), y, x)


def greatest(builder: Any, x: Any, y: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", y, x), y, x)


def _polynomial(builder: Any, coefficients: list[float], x: Any) -> Any:
    """Emit a polynomial in `x`, whose coefficients are given lowest power first.

    It uses Estrin's scheme, since a recursion waits on the longest chain of operations.
    """
    terms = [_double(coefficient) for coefficient in coefficients]
    while len(terms) > 1:
        pairs = zip(terms[::2], terms[1::2], strict=False)
        terms = [call(builder, "fmuladd", high, x, low) for low, high in pairs] + terms[len(terms) & ~1 :]
        x = builder.fmul(x, x)
    return terms[0]


def exp(builder: Any, x: Any) -> Any:
    """Emit exp(x), which is flat beyond x = ±700."""
    x = least(builder, greatest(builder, x, _double(-700.0)), _double(700.0))
    rounded = call(builder, "fmuladd", x, _double(1 / math.log(2)), _double(_ROUNDER))
    twos = builder.fsub(rounded, _double(_ROUNDER))
    for part in (_LOG_2_HEAD, _LOG_2_TAIL):
        x = call(builder, "fmuladd", twos, _double(-part), x)
    scale = builder.shl(builder.add(builder.bitcast(rounded, _WHOLES), _whole(1023)), _whole(52))
    return builder.fmul(_polynomial(builder, _EXP_SERIES, x), builder.bitcast(scale, DOUBLES))


def log(builder: Any, x: Any) -> Any:
    """Emit log(x), which is flat below x = 1e-300."""
    bits = builder.bitcast(greatest(builder, x, _double(1e-300)), _WHOLES)
    twos = builder.ashr(builder.sub(bits, _whole(_ROOT_HALF_BITS)), _whole(52))
    near_one = builder.bitcast(builder.sub(bits, builder.shl(twos, _whole(52))), DOUBLES)
    ratio = builder.fdiv(builder.fsub(near_one, _double(1.0)), builder.fadd(near_one, _double(1.0)))
    series = _polynomial(builder, _ATANH_SERIES, builder.fmul(ratio, ratio))
    count = builder.sitofp(builder.trunc(twos, ir.VectorType(ir.IntType(32), WIDTH)), DOUBLES)
    whole = call(builder, "fmuladd", count, _double(math.log(2)), builder.fmul(x, _double(0.0)))
    return call(builder, "fmuladd", ratio, series, whole)


def power(builder: Any, x: Any, y: Any) -> Any:
    """Emit `x` to the power `y`, for `x` of 0 or more."""
    return exp(builder, builder.fmul(y, log(builder, x)))
