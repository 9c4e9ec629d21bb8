"""Several floats as one value of compiled code, which stays in the processor's vector registers.

A short loop vectorizes too, but its start costs as much as its work, and it reads a table one number at a time.
It saves 14 % of the CPU time of the mass corrections and 19 % of that of kriging. Give it no new users.
Vectors take +, − and ×, with each other and with numbers. Arrays must be C-contiguous, and an index is a tuple.
As elsewhere in compiled code, bounds are checked only under NUMBA_BOUNDSCHECK=1.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import extending, types
from numba.core import cgutils
from numba.extending import lower_builtin, models, register_model, type_callable

from isogal.base.arrays import Array

# How many a vector holds, of float64 and of float32.
DOUBLES, SINGLES = 32, 8

# Typed as Any, because numba supplies the first argument of an intrinsic, and callers do not.
intrinsic: Any = extending.intrinsic


def empty_rows(*shape: int) -> Array:
    """An empty array with a last axis of `DOUBLES`, aligned to 64 bytes so that no load spans two cache lines."""
    spacious = np.empty(math.prod(shape) * DOUBLES + 8)
    start = -spacious.ctypes.data % 64 // 8
    return spacious[start : start + len(spacious) - 8].reshape(*shape, DOUBLES)


class _Vector(types.Type):
    def __init__(self, number: Any) -> None:
        self.number = number
        self.count = {types.float64: DOUBLES, types.float32: SINGLES}[number]
        super().__init__(name=f"{self.count} of {number}")


@register_model(_Vector)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Vector) -> None:
        super().__init__(manager, kind, ir.VectorType(manager.lookup(kind.number).get_value_type(), kind.count))


def _pick(builder: Any, first: Any, second: Any, places: Any) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(ir.IntType(32), len(places))(list(places)))


def _as_vector(context: Any, builder: Any, value: Any, kind: Any, vector: _Vector) -> Any:
    if kind == vector:
        return value
    number = context.cast(builder, value, kind, vector.number)
    first = builder.insert_element(context.get_value_type(vector)(None), number, ir.IntType(32)(0))
    return _pick(builder, first, first, [0] * vector.count)


def _define(operation: Callable[..., Any], instruction: str) -> None:
    def result(first: Any, second: Any) -> _Vector | None:
        fits = isinstance(first, _Vector) and (second == first or isinstance(second, types.Float))
        return first if fits else None

    def write(context: Any, builder: Any, signature: Any, given: Any) -> Any:
        second = _as_vector(context, builder, given[1], signature.args[1], signature.return_type)
        return getattr(builder, instruction)(given[0], second)

    type_callable(operation)(lambda _: result)
    for second in (_Vector, types.Float):
        lower_builtin(operation, _Vector, second)(write)


_define(operator.add, "fadd")
_define(operator.sub, "fsub")
_define(operator.mul, "fmul")


def _index_of(array: Any) -> Any:
    if array.layout != "C":
        raise TypeError("vectors need a C-contiguous array")
    return types.UniTuple(types.int64, array.ndim)


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any, count: int, offset: Any = None) -> Any:
    """The address of `count` numbers that begin `offset` places after `array[index]`."""
    parts = context.make_array(kind)(context, builder, array)
    place, *others = cgutils.unpack_tuple(builder, index)
    for length, step in zip(cgutils.unpack_tuple(builder, parts.shape)[1:], others, strict=True):
        place = builder.add(builder.mul(place, length), step)
    place = place if offset is None else builder.add(place, offset)
    if context.enable_boundscheck:
        for end in (place, builder.add(place, place.type(count - 1))):
            cgutils.do_boundscheck(context, builder, end, parts.nitems)
    vector = ir.VectorType(context.get_value_type(kind.dtype), count)
    return builder.bitcast(builder.gep(parts.data, [place]), vector.as_pointer())


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """The numbers from `array[index]` on."""
    vector = _Vector(array.dtype)

    def write(context: Any, builder: Any, _: Any, given: Any) -> Any:
        return builder.load(_address(context, builder, array, given[0], given[1], vector.count), align=4)

    return vector(array, _index_of(array)), write


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write a vector, or one number into every lane, from `array[index]` on."""
    vector = _Vector(array.dtype)

    def write(context: Any, builder: Any, _: Any, given: Any) -> Any:
        address = _address(context, builder, array, given[0], given[1], vector.count)
        builder.store(_as_vector(context, builder, given[2], value, vector), address, align=4)
        return context.get_dummy_value()

    return types.void(array, _index_of(array), value), write


def _loader_of_groups(size: int) -> Any:
    @intrinsic
    def load_groups(_: Any, array: Any, index: Any, offsets: Any, first: Any) -> Any:
        vector = _Vector(array.dtype)

        def write(context: Any, builder: Any, signature: Any, given: Any) -> Any:
            listed = _address(context, builder, offsets, given[2], given[3], vector.count)
            parts = []
            listed = builder.bitcast(listed, context.get_value_type(offsets.dtype).as_pointer())
            for lane in range(vector.count):
                offset = builder.load(cgutils.gep(builder, listed, lane))
                offset = context.cast(builder, offset, offsets.dtype, types.uint64)
                parts.append(builder.load(_address(context, builder, array, given[0], given[1], size, offset), align=4))
            while len(parts) > 2:
                pairs = zip(parts[::2], parts[1::2], strict=True)
                parts = [_pick(builder, one, other, range(2 * one.type.count)) for one, other in pairs]
            members = [range(member, size * vector.count, size) for member in range(size)]
            vectors = [_pick(builder, parts[0], parts[1], places) for places in members]
            return context.make_tuple(builder, signature.return_type, vectors)

        return types.UniTuple(vector, size)(array, _index_of(array), offsets, _index_of(offsets)), write

    return load_groups


# f(array, index, offsets, first): lane i of vector k is the number `offsets[first:][i] + k` places after array[index].
load_pairs, load_fours = _loader_of_groups(2), _loader_of_groups(4)
