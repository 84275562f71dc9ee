"""32 numbers at a time, for compiled loops. LLVM fits them to the vectors of any processor.

The compiler vectorises a plain loop, but not one that holds several rows in its registers. As
complex numbers, the first half of the lanes is real and the second imaginary. Every array here must
be contiguous along its last axis.
"""

import math
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils

from .arrays import Array, Shape

WIDTH, HALF = 32, 16
Lanes = Any  # They exist only in compiled code.
_INDEX, _FUSED = ir.IntType(32), ("contract", "nsz")


class _Type(types.Type):  # type: ignore[misc]
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"Lanes({dtype})")


@extending.register_model(_Type)
class _Model(extending.models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: _Type) -> None:
        number = manager.lookup(kind.dtype).get_value_type()
        super().__init__(manager, kind, ir.VectorType(number, WIDTH))


def vectors(shape: Shape, dtype: np.dtype, width: int = WIDTH) -> Array:
    """An empty array with a further axis of lanes, which begins with a line of the cache."""
    size = math.prod(shape) * width
    memory = np.empty(size + 16, dtype)
    return memory[-memory.ctypes.data % 64 // memory.itemsize :][:size].reshape(*shape, width)


def _shuffled(builder: Any, a: Any, b: Any, places: Sequence[int]) -> Any:
    return builder.shuffle_vector(a, b, ir.VectorType(_INDEX, len(places))(list(places)))


def _repeated(builder: Any, number: Any) -> Any:
    one = builder.insert_element(ir.VectorType(number.type, 1)(None), number, _INDEX(0))
    return _shuffled(builder, one, one, [0] * WIDTH)


def _as_lanes(context: Any, builder: Any, value: Any, kind: Any, wanted: _Type) -> Any:
    if kind == wanted:
        return value
    return _repeated(builder, context.cast(builder, value, kind, wanted.dtype))


def _arithmetic(symbols: Sequence[Callable[..., Any]], instruction: str) -> None:
    """With lanes on the left, and lanes or a number on the right."""

    def typer(context: Any) -> Any:
        return lambda a, b: a if isinstance(a, _Type) else None

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        (left, right), (a, b) = signature.args, values
        b = _as_lanes(context, builder, b, right, left)
        return getattr(builder, instruction)(a, b, flags=_FUSED)

    for symbol in symbols:
        extending.type_callable(symbol)(typer)
        for right in (_Type, types.Number, types.Boolean):
            extending.lower_builtin(symbol, _Type, right)(code)


_arithmetic((operator.add, operator.iadd), "fadd")
_arithmetic((operator.sub, operator.isub), "fsub")
_arithmetic((operator.mul, operator.imul), "fmul")
_arithmetic((operator.truediv,), "fdiv")


def _address(context: Any, builder: Any, kind: Any, array: Any, start: Any, width: int) -> Any:
    numbers = context.make_array(kind)(context, builder, array).data
    vector = ir.VectorType(context.get_value_type(kind.dtype), width)
    return builder.bitcast(builder.gep(numbers, [start]), vector.as_pointer())


def _vector(context: Any, builder: Any, signature: Any, values: Any, width: int = WIDTH) -> Any:
    start = builder.mul(values[1], values[1].type(width))
    return _address(context, builder, signature.args[0], values[0], start, width)


@extending.intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """The vector of this index, in an array from ``vectors``."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_vector(context, builder, signature, values), align=1)

    return _Type(array.dtype)(array, types.intp), code


@extending.intrinsic
def load_twice(typing: Any, array: Any, index: Any) -> Any:
    """The half vector of this index, in both halves."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        half = builder.load(_vector(context, builder, signature, values, HALF), align=1)
        return _shuffled(builder, half, half, range(WIDTH))

    return _Type(array.dtype)(array, types.intp), code


@extending.intrinsic
def store(typing: Any, array: Any, index: Any, lanes: Any) -> Any:
    def code(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _vector(context, builder, signature, values), align=1)

    return types.void(array, types.intp, _Type(array.dtype)), code


def _within(context: Any, builder: Any, signature: Any, values: Any) -> tuple[Any, Any, Any]:
    """The address of a window on a row, whether it lies wholly in it, and which lanes do."""
    kind, (row, start, *_) = signature.args[0], values
    size = context.make_array(kind)(context, builder, row).nitems
    last = builder.sub(size, size.type(WIDTH))
    whole = builder.and_(
        builder.icmp_signed(">=", start, start.type(0)), builder.icmp_signed("<=", start, last)
    )
    first, count = (_repeated(builder, builder.trunc(n, _INDEX)) for n in (start, size))
    inside = builder.icmp_unsigned("<", builder.add(first, first.type([*range(WIDTH)])), count)
    return _address(context, builder, kind, row, start, WIDTH), whole, inside


def _call(builder: Any, name: str, returns: Any, arguments: Sequence[Any]) -> Any:
    kind = ir.FunctionType(returns, [each.type for each in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


@extending.intrinsic
def read(typing: Any, row: Any, start: Any, fill: Any) -> Any:
    """The numbers of a row from an index on. Beyond its ends they are ``fill``, or its lanes."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, whole, inside = _within(context, builder, signature, values)
        vector = context.get_value_type(signature.return_type)
        name = f"llvm.masked.load.v{WIDTH}f{row.dtype.bitwidth}.p0"
        lanes = cgutils.alloca_once(builder, vector)
        with builder.if_else(whole, likely=True) as (plainly, at_an_end):
            with plainly:
                builder.store(builder.load(address, align=1), lanes)
            with at_an_end:
                beyond = _as_lanes(
                    context, builder, values[2], signature.args[2], signature.return_type
                )
                arguments = address, _INDEX(1), inside, beyond
                builder.store(_call(builder, name, vector, arguments), lanes)
        return builder.load(lanes)

    return _Type(row.dtype)(row, types.intp, types.unliteral(fill)), code


@extending.intrinsic
def write(typing: Any, row: Any, start: Any, lanes: Any) -> Any:
    """Those lanes that fall within the row."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address, whole, inside = _within(context, builder, signature, values)
        name = f"llvm.masked.store.v{WIDTH}f{row.dtype.bitwidth}.p0"
        with builder.if_else(whole, likely=True) as (plainly, at_an_end):
            with plainly:
                builder.store(values[2], address, align=1)
            with at_an_end:
                _call(builder, name, ir.VoidType(), (values[2], address, _INDEX(1), inside))

    return types.void(row, types.intp, _Type(row.dtype)), code


@extending.intrinsic
def lesser(typing: Any, a: Any, b: Any) -> Any:
    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *values), *values)

    return a(a, a), code


def _with_negative(places: Sequence[int]) -> Any:
    """The function that picks these lanes from a vector that is followed by its negative."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _shuffled(builder, values[0], builder.fneg(values[0]), places)

    return code


@extending.intrinsic
def times_i(typing: Any, lanes: Any) -> Any:
    return lanes(lanes), _with_negative([*range(3 * HALF, 4 * HALF), *range(HALF)])


@extending.intrinsic
def conjugate(typing: Any, lanes: Any) -> Any:
    return lanes(lanes), _with_negative([*range(HALF), *range(3 * HALF, 4 * HALF)])


@extending.intrinsic
def transpose(typing: Any, array: Any, first: Any) -> Any:
    """In place, the square of complex numbers that 16 vectors form."""

    def code(context: Any, builder: Any, signature: Any, values: Any) -> None:
        start = builder.mul(values[1], values[1].type(WIDTH))
        halves = _address(context, builder, array, values[0], start, HALF)
        zipped = [lane // 2 + lane % 2 * HALF for lane in range(WIDTH)]
        for part in range(2):
            places = [builder.gep(halves, [_INDEX(2 * row + part)]) for row in range(HALF)]
            rows = [builder.load(place, align=1) for place in places]
            for _ in range(4):  # Each perfect shuffle moves one bit of a row's index to the column.
                rows = [
                    _shuffled(builder, a, b, zipped[side : side + HALF])
                    for a, b in zip(rows[: HALF // 2], rows[HALF // 2 :], strict=True)
                    for side in (0, HALF)
                ]
            for row, place in zip(rows, places, strict=True):
                builder.store(row, place, align=1)

    return types.void(array, types.intp), code
