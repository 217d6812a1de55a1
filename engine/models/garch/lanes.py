"""Eight numbers that behave as one inside a kernel, so a scalar recursion compiles to vector instructions.

LLVM will not vectorise a short loop inside a recursion by itself. A value of this type supports
arithmetic, `abs`, `min`, `max`, `math.sqrt`, `exp`, `log` and `copysign`, and `otherwise`; it cannot be
compared or branched on. No lane's result depends on another lane.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba.core import cgutils, types
from numba.core.typeconv import Conversion
from numba.extending import intrinsic, lower_builtin, lower_cast, models, register_model, type_callable

from engine.base.simd_math import vector_math
from engine.base.simd_math.vector_math import DOUBLES, WIDTH, call


class LanesType(types.Type):
    """The Numba type of eight floats in one SIMD vector. A plain number converts to it."""

    def unify(self, context: Any, other: types.Type) -> types.Type | None:
        return self if isinstance(other, types.Number) else None

    def can_convert_from(self, context: Any, other: types.Type) -> Any:
        return Conversion.safe if isinstance(other, types.Number) else None


LANES = LanesType("lanes")
_intrinsic: Callable[..., Any] = intrinsic(prefer_literal=True)


@register_model(LanesType)
class _LanesModel(models.PrimitiveModel):
    """The Numba data model that holds a `LanesType` value as an LLVM vector of doubles."""

    def __init__(self, manager: Any, kind: LanesType) -> None:
        super().__init__(manager, kind, DOUBLES)


def otherwise(value: float, fallback: float) -> float:
    """Return `value`, or `fallback` if it is NaN.

    This is how a recursion says what it expects of a missing return.
    """
    return fallback if math.isnan(value) else value


def _packed(builder: Any, values: list[Any]) -> Any:
    vector = ir.Constant(DOUBLES, ir.Undefined)
    for lane, value in enumerate(values):
        vector = builder.insert_element(vector, value, cgutils.int32_t(lane))
    return vector


@lower_cast(types.Number, LanesType)
def _spread(context: Any, builder: Any, kind: types.Type, _: LanesType, value: Any) -> Any:
    return _packed(builder, [context.cast(builder, value, kind, types.float64)] * WIDTH)


def _otherwise(builder: Any, value: Any, fallback: Any) -> Any:
    """Emit the code of `otherwise` for lanes.

    It is behind a branch, so that on an ordinary day the recursion does not wait for the fallback.
    """
    missing, result = builder.fcmp_unordered("uno", value, value), cgutils.alloca_once_value(builder, value)
    with builder.if_then(cgutils.is_true(builder, builder.bitcast(missing, ir.IntType(WIDTH))), likely=False):
        builder.store(builder.select(missing, fallback, value), result)
    return builder.load(result)


def _define(function: Callable[..., Any], arity: int, emit: Callable[..., Any]) -> None:
    """Let `function` take lanes, or lanes and numbers. `emit` gets the IR builder and the vectors."""

    def signature(*kinds: types.Type) -> Any:
        fits = LANES in kinds and all(isinstance(kind, LanesType | types.Number) for kind in kinds)
        return LANES(*[LANES] * arity) if fits else None

    typer = (lambda x: signature(x)) if arity == 1 else (lambda x, y: signature(x, y))
    type_callable(function)(lambda context: typer)
    lower_builtin(function, *[LanesType] * arity)(lambda context, builder, _, args: emit(builder, *args))


for _function in (operator.add, operator.iadd):
    _define(_function, 2, ir.IRBuilder.fadd)
_define(operator.sub, 2, ir.IRBuilder.fsub)
_define(operator.mul, 2, ir.IRBuilder.fmul)
_define(operator.truediv, 2, ir.IRBuilder.fdiv)
_define(operator.neg, 1, ir.IRBuilder.fneg)
_define(operator.pow, 2, vector_math.power)
_define(math.exp, 1, vector_math.exp)
_define(math.log, 1, vector_math.log)
_define(math.sqrt, 1, lambda builder, x: call(builder, "sqrt", x))
_define(math.copysign, 2, lambda builder, x, y: call(builder, "copysign", x, y))
_define(abs, 1, lambda builder, x: call(builder, "fabs", x))
_define(min, 2, vector_math.least)
_define(max, 2, vector_math.greatest)
_define(otherwise, 2, _otherwise)


@_intrinsic
def registers(_: Any, size: Any) -> Any:
    """An uninitialised array of lanes on the stack. Its size is constant, so it can live in registers."""
    kind = types.Array(LANES, 1, "C")

    def emit(context: Any, builder: Any, *_: Any) -> Any:
        array, item = context.make_array(kind)(context, builder), cgutils.intp_t(8 * WIDTH)
        data = cgutils.alloca_once(builder, ir.ArrayType(DOUBLES, size.literal_value))
        shape = [cgutils.intp_t(size.literal_value)]
        data = builder.bitcast(data, DOUBLES.as_pointer())
        context.populate_array(array, data=data, shape=shape, strides=[item], itemsize=item, meminfo=None)
        return array._getvalue()

    return kind(size), emit


def _places(context: Any, builder: Any, kind: types.Array, table: Any, first: Any, column: Any) -> list[Any]:
    """Pointers to `table[first + lane, column]`. Lanes past the table's end repeat its last row."""
    array = context.make_array(kind)(context, builder, table)
    last = builder.sub(builder.extract_value(array.shape, 0), cgutils.intp_t(1))
    rows = [builder.add(first, cgutils.intp_t(lane)) for lane in range(WIDTH)]
    rows = [builder.select(builder.icmp_signed("<", row, last), row, last) for row in rows]
    return [cgutils.get_item_pointer(context, builder, kind, array, [row, column]) for row in rows]


@_intrinsic
def gather(_: Any, table: Any, first: Any, column: Any) -> Any:
    """Load `table[first : first + WIDTH, column]` as lanes."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        return _packed(builder, [builder.load(place) for place in _places(context, builder, table, *args)])

    return LANES(table, types.intp, types.intp), emit


@_intrinsic
def scatter(_: Any, table: Any, first: Any, column: Any, values: Any) -> Any:
    """Store lanes in `table[first : first + WIDTH, column]`: the reverse of `gather`."""

    def emit(context: Any, builder: Any, _: Any, args: Any) -> Any:
        for lane, place in enumerate(_places(context, builder, table, *args[:3])):
            builder.store(builder.extract_element(args[3], cgutils.int32_t(lane)), place)
        return context.get_dummy_value()

    return types.void(table, types.intp, types.intp, LANES), emit
