"""A SIMD vector type for Numba, which lets compiled code treat several trials as one number.

A loop over a few trials spends more on its own overhead than on arithmetic. With SIMD lanes, a kernel is written as if
for one trial.

The functions marked `intrinsic` can be called only from compiled code, and without their first parameter, `context`,
which Numba supplies. Their parameter `lanes` is a tuple whose length is the number of lanes. A value with one lane is a
plain real or complex number. Each returns its signature and a function `lower` that emits its LLVM instructions.
"""

import math
import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import (
    intrinsic,
    lower_builtin,
    models,
    overload_method,
    register_model,
    type_callable,
)

from netsim.arrays import Array

_INT32 = ir.IntType(32)
_PREFETCH = "llvm.prefetch.p0"
_CACHE_LINE = 64  # bytes


def aligned_zeros(shape: tuple[int, ...], like: Array) -> Array:
    """Return zeros of `shape`, in the dtype of `like`, whose memory is aligned to a processor cache line.

    A SIMD vector that straddles two cache lines takes about 50% longer to access.
    """
    size = math.prod(shape) * like.itemsize
    spare = np.zeros(size + _CACHE_LINE, np.uint8)
    skip = -spare.ctypes.data % _CACHE_LINE
    return spare[skip : skip + size].view(like.dtype).reshape(shape)


class Lanes(types.Type):  # type: ignore[misc]
    """The Numba type of a vector of `count` float64 values."""

    def __init__(self, count: int) -> None:
        self.count = count
        self.vector = ir.VectorType(ir.DoubleType(), count)
        super().__init__(f"Lanes({count})")


register_model(Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.vector))


def _broadcast(builder: Any, value: Any, lanes: Lanes) -> Any:
    """Emit the LLVM code for a SIMD vector of the type `lanes` with `value` in every lane, and return that vector.

    A `value` that is already such a vector is returned as it is.
    """
    if value.type == lanes.vector:
        return value
    first = builder.insert_element(lanes.vector(None), value, _INT32(0))
    return builder.shuffle_vector(first, first, ir.VectorType(_INT32, lanes.count)(None))


def _reduced(builder: Any, operation: Callable[..., Any], vector: Any, count: int) -> Any:
    """Emit the code that joins the `count` lanes of `vector` into one number by `operation`, half against half."""
    while (count := count // 2) >= 1:
        halves = (ir.VectorType(_INT32, count)(list(range(start, start + count))) for start in (0, count))
        vector = operation(*(builder.shuffle_vector(vector, vector, half) for half in halves))
    return builder.extract_element(vector, _INT32(0))


def _maximum(builder: Any, left: Any, right: Any) -> Any:
    return builder.select(builder.fcmp_ordered(">", right, left), right, left)


def _define_binary(emit: Callable[..., Any], *functions: Callable[..., Any]) -> None:
    """Teach Numba to apply each of `functions`, such as `operator.add`, to SIMD vectors, lane by lane.

    `emit(builder, left, right)` builds the LLVM instruction. One operand may be a real number, which is then used in
    every lane.
    """

    def result(left: Any, right: Any) -> Lanes | None:
        return next((each for each in (left, right) if isinstance(each, Lanes)), None)

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return emit(builder, *(_broadcast(builder, each, signature.return_type) for each in arguments))

    for function in functions:
        type_callable(function)(lambda context: result)
        for operands in ((Lanes, Lanes), (Lanes, types.float64), (types.float64, Lanes)):
            lower_builtin(function, *operands)(lower)


_define_binary(ir.IRBuilder.fadd, operator.add, operator.iadd)
_define_binary(ir.IRBuilder.fsub, operator.sub, operator.isub)
_define_binary(ir.IRBuilder.fmul, operator.mul, operator.imul)
_define_binary(ir.IRBuilder.fdiv, operator.truediv)
_define_binary(_maximum, max)
overload_method(Lanes, "conjugate")(lambda value: lambda value: value)
type_callable(abs)(lambda context: lambda value: value if isinstance(value, Lanes) else None)


@lower_builtin(abs, Lanes)  # type: ignore[untyped-decorator]
def _abs(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    return _maximum(builder, arguments[0], builder.fneg(arguments[0]))


@intrinsic  # type: ignore[untyped-decorator]
def abs2(context: Any, value: Any) -> Any:
    """Compute |value|² of a real number, a complex number or each lane of a vector."""
    is_complex = isinstance(value, types.Complex)

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        parts = [builder.extract_value(arguments[0], part) for part in range(2)] if is_complex else arguments
        return reduce(builder.fadd, [builder.fmul(part, part) for part in parts])

    return (types.float64 if is_complex else value)(value), lower


def _pointer(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
    """Emit the address of `array[index]`, for an intrinsic whose first two arguments are those. No bound is checked."""
    kind, index_kinds = signature.args[:2]
    assert kind.layout == "C", "the kernels take contiguous arrays"
    array = context.make_array(kind)(context, builder, arguments[0])
    offset = context.get_constant(types.intp, 0)
    for axis, place_kind in enumerate(index_kinds):
        place = context.cast(builder, builder.extract_value(arguments[1], axis), place_kind, types.intp)
        offset = builder.add(builder.mul(offset, builder.extract_value(array.shape, axis)), place)
    return builder.gep(array.data, [offset])


@intrinsic  # type: ignore[untyped-decorator]
def fill(context: Any, value: Any, lanes: Any) -> Any:
    """Return a SIMD vector of `len(lanes)` copies of the real number `value`, or `value` itself for one lane."""
    result = value if len(lanes) == 1 else Lanes(len(lanes))

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return arguments[0] if len(lanes) == 1 else _broadcast(builder, arguments[0], result)

    return result(value, lanes), lower


@intrinsic  # type: ignore[untyped-decorator]
def load(context: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Return `len(lanes)` consecutive entries of `array` as a SIMD vector, or as a plain number for one lane.

    They start at the tuple `index` and run along the last axis. Booleans become 0.0 and 1.0. No bound is checked.
    """
    is_mask = array.dtype == types.boolean
    count = len(lanes)
    result = Lanes(count) if count > 1 else types.float64 if is_mask else array.dtype

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = _pointer(context, builder, signature, arguments)
        if count > 1:
            pointer = builder.bitcast(pointer, ir.VectorType(context.get_data_type(array.dtype), count).as_pointer())
        value = builder.load(pointer, align=1)
        return builder.uitofp(value, context.get_value_type(result)) if is_mask else value

    return result(array, index, lanes), lower


@intrinsic  # type: ignore[untyped-decorator]
def equal(context: Any, array: Any, index: Any, value: Any, lanes: Any) -> Any:
    """Do as `load` for an array of integers, but return 1.0 in the lanes that equal `value`, and 0.0 in the others."""
    count = len(lanes)
    result = Lanes(count) if count > 1 else types.float64

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = _pointer(context, builder, signature, arguments)
        wanted = context.cast(builder, arguments[2], value, array.dtype)
        if count > 1:
            vector = ir.VectorType(wanted.type, count)
            pointer = builder.bitcast(pointer, vector.as_pointer())
            first = builder.insert_element(vector(None), wanted, _INT32(0))
            wanted = builder.shuffle_vector(first, first, ir.VectorType(_INT32, count)(None))
        matches = builder.icmp_signed("==", builder.load(pointer, align=1), wanted)
        return builder.uitofp(matches, context.get_value_type(result))

    return result(array, index, value, lanes), lower


@intrinsic  # type: ignore[untyped-decorator]
def as_bits(context: Any, array: Any, index: Any, lanes: Any) -> Any:
    """Return a 64-bit word with a bit set for each of the integers, from 0 to 63, that `load` would read."""
    count, word = len(lanes), ir.IntType(64)

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        pointer = _pointer(context, builder, signature, arguments)
        places = builder.load(
            builder.bitcast(pointer, ir.VectorType(context.get_data_type(array.dtype), count).as_pointer()), align=1
        )
        words = ir.VectorType(word, count)
        return _reduced(builder, builder.or_, builder.shl(words([1] * count), builder.zext(places, words)), count)

    return types.uint64(array, index, lanes), lower


@intrinsic  # type: ignore[untyped-decorator]
def lowest_bit(context: Any, word: Any) -> Any:
    """Return the place, from 0, of the lowest bit that is set in a 64-bit `word` that is not 0."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(1))

    return types.int64(word), lower


@intrinsic  # type: ignore[untyped-decorator]
def store(context: Any, array: Any, index: Any, value: Any) -> Any:
    """Store the vector `value` in `array`, starting at the tuple `index` and along the last axis."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer = _pointer(context, builder, signature, arguments)
        stored = arguments[2]
        if not isinstance(value, Lanes):
            stored = context.cast(builder, stored, value, array.dtype)
        builder.store(stored, builder.bitcast(pointer, stored.type.as_pointer()), align=1)

    return types.void(array, index, value), lower


@intrinsic  # type: ignore[untyped-decorator]
def total(context: Any, value: Any, lanes: Any) -> Any:
    """Return the sum of the `len(lanes)` entries of the SIMD vector `value`.

    If `lanes` has length 1, return `value` as it is, even if it is a vector.
    """

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return arguments[0] if len(lanes) == 1 else _reduced(builder, builder.fadd, arguments[0], len(lanes))

    return (value if len(lanes) == 1 else types.float64)(value, lanes), lower


@intrinsic  # type: ignore[untyped-decorator]
def first_lane(context: Any, value: Any, lanes: Any) -> Any:
    """Return the first lane of `value`. If `lanes` has length 1, return `value` as it is."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return arguments[0] if len(lanes) == 1 else builder.extract_element(arguments[0], _INT32(0))

    return (value if len(lanes) == 1 else types.float64)(value, lanes), lower


@intrinsic  # type: ignore[untyped-decorator]
def prefetch(context: Any, array: Any, index: Any) -> Any:
    """Start to bring `array[index]` into the cache, for a later `load`. The index may lie past the array's end."""

    def lower(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer = _pointer(context, builder, signature, arguments)
        kind = ir.FunctionType(ir.VoidType(), [pointer.type, _INT32, _INT32, _INT32])
        hint = builder.module.globals.get(_PREFETCH) or ir.Function(builder.module, kind, _PREFETCH)
        builder.call(hint, [pointer, _INT32(0), _INT32(3), _INT32(1)])  # to read, into the nearest cache, as data

    return types.void(array, index), lower
