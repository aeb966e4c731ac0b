"""A Numba type of eight floats that are computed on together.

Our inner loops are too short for the automatic vectoriser. LLVM maps this type to the
registers at hand: one for AVX-512, two for AVX2, four for NEON. `+ - * /` work between
vectors and numbers. Loads and stores check no bounds, so arrays carry `LANES` of padding.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

from .._types import Array
from .jit import internal

LANES = 8
Vector = Any

_FLOATS = ir.VectorType(ir.DoubleType(), LANES)
_INTEGERS = ir.VectorType(ir.IntType(64), LANES)
_FIRST_LANE = ir.Constant(ir.VectorType(ir.IntType(32), LANES), None)


class _VectorType(types.Type):
    pass


_vector = _VectorType("mtpt.vector")
register_model(_VectorType)(lambda m, kind: models.PrimitiveModel(m, kind, _FLOATS))


@internal
def aligned(size: int) -> Array:
    """An empty array that starts on a cache line, so that no vector straddles two."""
    block = np.empty(size + LANES)
    skip = -np.int64(block.ctypes.data // 8) % LANES
    return block[skip : skip + size]


def _splat(builder: Any, number: Any) -> Any:
    vector = builder.insert_element(_FLOATS(None), number, ir.IntType(32)(0))
    return builder.shuffle_vector(vector, vector, _FIRST_LANE)


def _lanewise(emit: Any, result: Any, *kinds: Any) -> Any:
    """Define an intrinsic as `emit(builder, *vectors)`; numbers fill every lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vectors = []
        for value, kind in zip(values, signature.args, strict=True):
            if kind != _vector:
                value = _splat(builder, context.cast(builder, value, kind, types.float64))
            vectors.append(value)
        return emit(builder, *vectors)

    return result(*kinds), generate


def _call(builder: Any, name: str, result: Any, *values: Any, **options: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    function = cgutils.get_or_insert_function(builder.module, kind, name)
    return builder.call(function, values, **options)


def _address(context: Any, builder: Any, signature: Any, values: Any, of: Any = _FLOATS) -> Any:
    kind, index_kind = signature.args[:2]
    array = context.make_array(kind)(context, builder, values[0])
    is_tuple = isinstance(index_kind, types.BaseTuple)
    index = cgutils.unpack_tuple(builder, values[1]) if is_tuple else [values[1]]
    pointer = cgutils.get_item_pointer(context, builder, kind, array, index)
    return builder.bitcast(pointer, of.as_pointer())


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """The eight elements that start at `array[index]`."""

    def generate(context: Any, builder: Any, *call: Any) -> Any:
        return builder.load(_address(context, builder, *call), align=8)

    return _vector(array, index), generate


@intrinsic
def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    """Overwrite the eight elements that start at `array[index]`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        builder.store(values[2], _address(context, builder, signature, values), align=8)

    return types.void(array, index, _vector), generate


@intrinsic
def fill(typing: Any, number: Any) -> Any:
    """The number in every lane."""
    return _lanewise(lambda builder, vector: vector, _vector, number)


@intrinsic
def repeat(typing: Any, array: Any, index: Any) -> Any:
    """`array[index]` in every lane, without Numba's test for a negative index."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, signature, values, _FLOATS.element)
        return _splat(builder, builder.load(address))

    return _vector(array, index), generate


@intrinsic
def where_below(typing: Any, value: Any, limit: Any, result: Any) -> Any:
    """`result` in the lanes where `value < limit`, and zero in the others."""

    def emit(builder: Any, value: Any, limit: Any, result: Any) -> Any:
        below = builder.fcmp_ordered("<", value, limit)
        return builder.select(below, result, _FLOATS(None))

    return _lanewise(emit, _vector, value, limit, result)


@intrinsic
def count_below(typing: Any, vector: Any, limit: Any) -> Any:
    """The number of lanes below `limit`."""

    def emit(builder: Any, vector: Any, limit: Any) -> Any:
        below = builder.fcmp_ordered("<", vector, limit)
        bits = builder.bitcast(below, ir.IntType(LANES))
        return builder.ctpop(builder.zext(bits, ir.IntType(64)))

    return _lanewise(emit, types.int64, vector, limit)


@intrinsic
def total(typing: Any, vector: Any) -> Any:
    """The sum of the lanes."""

    def emit(builder: Any, vector: Any) -> Any:
        name, zero = f"llvm.vector.reduce.fadd.v{LANES}f64", ir.DoubleType()(-0.0)
        return _call(builder, name, zero.type, zero, vector, fastmath=("reassoc",))

    return _lanewise(emit, types.float64, vector)


@intrinsic
def totals(typing: Any, vectors: Any) -> Any:
    """The sum of each of eight vectors, as one vector; half the work of eight `total`s."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rows = cgutils.unpack_tuple(builder, values[0])
        halves = [_FIRST_LANE.type(list(range(k, 2 * LANES, 2))) for k in (0, 1)]
        while len(rows) > 1:
            pairs = zip(rows[::2], rows[1::2], strict=True)
            rows = [builder.fadd(*(builder.shuffle_vector(*p, h) for h in halves)) for p in pairs]
        return rows[0]

    return _vector(vectors), generate


@intrinsic
def sqrt(typing: Any, vector: Any) -> Any:
    """The square root of each lane."""

    def emit(builder: Any, vector: Any) -> Any:
        return _call(builder, f"llvm.sqrt.v{LANES}f64", _FLOATS, vector)

    return _lanewise(emit, _vector, vector)


@intrinsic
def add_to_exponent(typing: Any, vector: Any, shifted: Any) -> Any:
    """`vector * 2**n`, where the lowest bits of `shifted` hold the integer n."""

    def emit(builder: Any, vector: Any, shifted: Any) -> Any:
        power = builder.shl(builder.bitcast(shifted, _INTEGERS), _INTEGERS([52] * LANES))
        bits = builder.add(builder.bitcast(vector, _INTEGERS), power)
        return builder.bitcast(bits, _FLOATS)

    return _lanewise(emit, _vector, vector, shifted)


def _define_operator(instruction: str, *operators: Any) -> None:
    def emit(builder: Any, left: Any, right: Any) -> Any:
        return getattr(builder, instruction)(left, right, flags=("contract",))

    @intrinsic
    def apply(typing: Any, left: Any, right: Any) -> Any:
        return _lanewise(emit, _vector, left, right)

    def select(left, right):  # type: ignore[no-untyped-def]  # Must match the lambda.
        if _vector in (left, right):
            return lambda left, right: apply(left, right)

    for each in operators:
        overload(each, jit_options={"forceinline": True})(select)


_define_operator("fadd", operator.add, operator.iadd)
_define_operator("fsub", operator.sub, operator.isub)
_define_operator("fmul", operator.mul, operator.imul)
_define_operator("fdiv", operator.truediv, operator.itruediv)
