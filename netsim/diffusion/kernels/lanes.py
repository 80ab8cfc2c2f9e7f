"""Several trials as one number, which compiled code keeps in vector registers.

A loop over a few trials spends more on its own upkeep than on arithmetic. With lanes, a kernel is written as if for one
trial. Its argument `lanes` is a tuple whose length is their number. One lane is a plain real or complex number.
"""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import (
    intrinsic,
    lower_builtin,
    models,
    overload_method,
    register_model,
    type_callable,
)

_WORD = ir.IntType(32)


class Lanes(types.Type):  # type: ignore[misc]
    def __init__(self, count: int) -> None:
        self.count, self.vector = count, ir.VectorType(ir.DoubleType(), count)
        super().__init__(f"Lanes({count})")


register_model(Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.vector))


def _spread(builder: Any, value: Any, lanes: Lanes) -> Any:
    if value.type == lanes.vector:
        return value
    first = builder.insert_element(lanes.vector(None), value, _WORD(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_WORD, lanes.count)(None))


def _larger(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", right, left), right, left)


def _define(emit: Callable[..., Any], *functions: Callable[..., Any]) -> None:
    """Functions of two lanes, or of lanes and a real number."""

    def result(left: Any, right: Any) -> Lanes | None:
        return next((each for each in (left, right) if isinstance(each, Lanes)), None)

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return emit(builder, *(_spread(builder, each, signature.return_type) for each in arguments))

    for function in functions:
        type_callable(function)(lambda context: result)
        for operands in ((Lanes, Lanes), (Lanes, types.float64), (types.float64, Lanes)):
            lower_builtin(function, *operands)(lower)


_define(ir.IRBuilder.fadd, operator.add, operator.iadd)
_define(ir.IRBuilder.fsub, operator.sub, operator.isub)
_define(ir.IRBuilder.fmul, operator.mul, operator.imul)
_define(ir.IRBuilder.fdiv, operator.truediv)
_define(_larger, max)
overload_method(Lanes, "conjugate")(lambda value: lambda value: value)
type_callable(abs)(lambda context: lambda value: value if isinstance(value, Lanes) else None)


@lower_builtin(abs, Lanes)  # type: ignore[untyped-decorator]
def _abs(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return _larger(builder, arguments[0], builder.fneg(arguments[0]))


@intrinsic  # type: ignore[untyped-decorator]
def abs2(context: Any, value: Any) -> Any:
    """|value|²"""
    is_complex = isinstance(value, types.Complex)

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        parts = cgutils.unpack_tuple(builder, arguments[0], 2) if is_complex else arguments
        return reduce(builder.fadd, [builder.fmul(part, part) for part in parts])

    return (types.float64 if is_complex else value)(value), lower


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    (kind, index_kinds), (array, index) = signature.args[:2], arguments[:2]
    places = [
        context.cast(builder, place, place_kind, types.intp)
        for place, place_kind in zip(cgutils.unpack_tuple(builder, index), index_kinds, strict=True)
    ]
    return cgutils.get_item_pointer(context, builder, kind, context.make_array(kind)(context, builder, array), places)


@intrinsic  # type: ignore[untyped-decorator]
def fill(context: Any, value: Any, lanes: Any) -> Any:
    """A real number in every lane."""
    result = value if len(lanes) == 1 else Lanes(len(lanes))

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return arguments[0] if len(lanes) == 1 else _spread(builder, arguments[0], result)

    return result(value, lanes), lower


@intrinsic  # type: ignore[untyped-decorator]
def load(context: Any, array: Any, index: Any, lanes: Any) -> Any:
    """`array[index]` and what follows it on the last axis. A mask gives 0 and 1."""
    is_mask, count = array.dtype == types.boolean, len(lanes)
    result = Lanes(count) if count > 1 else types.float64 if is_mask else array.dtype

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = _pointer(context, builder, signature, arguments)
        if count > 1:
            pointer = builder.bitcast(pointer, ir.VectorType(context.get_data_type(array.dtype), count).as_pointer())
        value = builder.load(pointer, align=1)
        return builder.uitofp(value, context.get_value_type(result)) if is_mask else value

    return result(array, index, lanes), lower


@intrinsic  # type: ignore[untyped-decorator]
def store(context: Any, array: Any, index: Any, value: Any) -> Any:
    """The reverse of `load`."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer, stored = _pointer(context, builder, signature, arguments), arguments[2]
        if not isinstance(value, Lanes):
            stored = context.cast(builder, stored, value, array.dtype)
        builder.store(stored, builder.bitcast(pointer, stored.type.as_pointer()), align=1)

    return types.void(array, index, value), lower


@intrinsic  # type: ignore[untyped-decorator]
def total(context: Any, value: Any, lanes: Any) -> Any:
    """The sum of the lanes. With one lane, the value as it is."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        vector, count = arguments[0], len(lanes)
        while (count := count // 2) >= 1:
            halves = (ir.VectorType(_WORD, count)(list(range(start, start + count))) for start in (0, count))
            vector = builder.fadd(*(builder.shuffle_vector(vector, vector, half) for half in halves))
        return vector if len(lanes) == 1 else builder.extract_element(vector, _WORD(0))

    return (value if len(lanes) == 1 else types.float64)(value, lanes), lower


@intrinsic  # type: ignore[untyped-decorator]
def first_lane(context: Any, value: Any, lanes: Any) -> Any:
    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return arguments[0] if len(lanes) == 1 else builder.extract_element(arguments[0], _WORD(0))

    return (value if len(lanes) == 1 else types.float64)(value, lanes), lower


@intrinsic  # type: ignore[untyped-decorator]
def prefetch(context: Any, array: Any, index: Any) -> Any:
    """Ask early for what `load` will need. The index may lie past the array's end."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer = _pointer(context, builder, signature, arguments)
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, _WORD, _WORD, _WORD])
        hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        builder.call(hint, [pointer, _WORD(0), _WORD(3), _WORD(1)])  # to read, into the nearest cache, as data

    return types.void(array, index), lower
