"""A Numba type of eight floats, in double or single precision, that are computed on together.

Our inner loops are too short for the automatic vectoriser. LLVM maps this type to the
registers at hand: eight doubles are one for AVX-512, two for AVX2 and four for NEON.
`+ - * /` work between vectors of one precision, and with numbers, which take that precision.
Loads and stores check no bounds, so arrays carry `LANES` of padding.

Everything here emits LLVM's instructions directly, which takes almost no time to compile.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable
from numpy.polynomial import Chebyshev, Polynomial

from mtpt.particles.arrays import Array

from .jit import inlined, internal

LANES = 8
PADDING = 2 * LANES  # unused entries at the end of an array that `advance` searches
Vector = Any

_INDICES = ir.VectorType(ir.IntType(32), LANES)


class _VectorType(types.Type):
    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"mtpt.vector({dtype})")


@register_model(_VectorType)
def _model(manager: Any, kind: _VectorType) -> Any:
    element = manager.lookup(kind.dtype).get_value_type()
    return models.PrimitiveModel(manager, kind, ir.VectorType(element, LANES))


@internal
def aligned(size: int, like: Array) -> Array:
    """An empty array that starts on a cache line, so that no vector straddles two."""
    block = np.empty(size + LANES, like.dtype)
    skip = -np.int64(block.ctypes.data // like.itemsize) % LANES
    return block[skip : skip + size]


def _splat(builder: Any, number: Any) -> Any:
    empty = ir.VectorType(number.type, LANES)(None)
    vector = builder.insert_element(empty, number, ir.IntType(32)(0))
    return builder.shuffle_vector(vector, vector, _INDICES(None))


def _vector_among(kinds: Any) -> Any:
    return next((kind for kind in kinds if isinstance(kind, _VectorType)), None)


def _on_vectors(emit: Any) -> Any:
    """Generate code by `emit(builder, *vectors)`; numbers fill every lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        dtype = _vector_among([*signature.args, signature.return_type]).dtype
        vectors = [
            value
            if isinstance(kind, _VectorType)
            else _splat(builder, context.cast(builder, value, kind, dtype))
            for value, kind in zip(values, signature.args, strict=True)
        ]
        return emit(builder, *vectors)

    return generate


def _call(builder: Any, name: str, result: Any, *values: Any, **options: Any) -> Any:
    kind = ir.FunctionType(result, [value.type for value in values])
    name = f"llvm.{name}.v{LANES}{values[-1].type.element.intrinsic_name}"
    function = cgutils.get_or_insert_function(builder.module, kind, name)
    return builder.call(function, values, **options)


def _address(context: Any, builder: Any, signature: Any, values: Any, *, whole: bool = True) -> Any:
    kind, index_kind = signature.args[:2]
    array = context.make_array(kind)(context, builder, values[0])
    is_tuple = isinstance(index_kind, types.BaseTuple)
    index = cgutils.unpack_tuple(builder, values[1]) if is_tuple else [values[1]]
    pointer = cgutils.get_item_pointer(context, builder, kind, array, index)
    vector = context.get_value_type(_VectorType(kind.dtype))
    return builder.bitcast(pointer, vector.as_pointer()) if whole else pointer


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """The eight elements that start at `array[index]`."""

    def generate(context: Any, builder: Any, *call: Any) -> Any:
        return builder.load(_address(context, builder, *call), align=4)

    return _VectorType(array.dtype)(array, index), generate


@intrinsic
def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    """Overwrite the eight elements that start at `array[index]`. A number fills them all."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        value = values[2]
        if not isinstance(vector, _VectorType):
            value = _splat(builder, context.cast(builder, value, vector, array.dtype))
        builder.store(value, _address(context, builder, signature, values), align=4)

    return types.void(array, index, vector), generate


@intrinsic
def add(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    """Add to the eight elements that start at `array[index]`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, signature, values)
        summed = builder.fadd(builder.load(address, align=4), values[2], flags=("contract",))
        builder.store(summed, address, align=4)

    return types.void(array, index, _VectorType(array.dtype)), generate


@intrinsic
def repeat(typing: Any, array: Any, index: Any) -> Any:
    """`array[index]` in every lane, without Numba's test for a negative index."""

    def generate(context: Any, builder: Any, *call: Any) -> Any:
        return _splat(builder, builder.load(_address(context, builder, *call, whole=False)))

    return _VectorType(array.dtype)(array, index), generate


@intrinsic
def zero(typing: Any, like: Any) -> Any:
    """Zeros, in the precision of an array or a vector."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        # LLVM may drop an addition to -0, but not one to +0.
        return context.get_value_type(signature.return_type)([-0.0] * LANES)

    return _VectorType(like.dtype)(like), generate


@intrinsic
def convert(typing: Any, vector: Any, like: Any) -> Any:
    """The vector in the precision of `like`: an array, a vector or a number."""
    result = _VectorType(getattr(like, "dtype", like))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        change = builder.fpext if result.dtype == types.float64 else builder.fptrunc
        return values[0] if result == vector else change(values[0], context.get_value_type(result))

    return result(vector, like), generate


@intrinsic
def where_below(typing: Any, value: Any, limit: Any, result: Any) -> Any:
    """`result` in the lanes where `value < limit`, and zero in the others."""

    def emit(builder: Any, value: Any, limit: Any, result: Any) -> Any:
        below = builder.fcmp_ordered("<", value, limit)
        return builder.select(below, result, result.type(None))

    return result(value, limit, result), _on_vectors(emit)


@intrinsic
def minimum(typing: Any, left: Any, right: Any) -> Any:
    """The smaller of the two in each lane."""

    def emit(builder: Any, left: Any, right: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", left, right), left, right)

    return left(left, right), _on_vectors(emit)


@intrinsic
def count_below(typing: Any, vector: Any, limit: Any) -> Any:
    """The number of lanes below `limit`."""

    def emit(builder: Any, vector: Any, limit: Any) -> Any:
        below = builder.fcmp_ordered("<", vector, limit)
        bits = builder.bitcast(below, ir.IntType(LANES))
        return builder.ctpop(builder.zext(bits, ir.IntType(64)))

    return types.int64(vector, limit), _on_vectors(emit)


@intrinsic
def total(typing: Any, vector: Any) -> Any:
    """The sum of the lanes."""

    def emit(builder: Any, vector: Any) -> Any:
        start = vector.type.element(-0.0)
        return _call(builder, "vector.reduce.fadd", start.type, start, vector, fastmath=["reassoc"])

    return vector.dtype(vector), _on_vectors(emit)


@intrinsic
def totals(typing: Any, vectors: Any) -> Any:
    """The sum of each of eight vectors, as one vector; half the work of eight `total`s."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rows, run = cgutils.unpack_tuple(builder, values[0]), 1
        while len(rows) > 1:
            # Lanes trade places over the shortest distance first, which is the cheapest.
            masks = [
                _INDICES([k + (LANES - run if k & run else 0) + shift for k in range(LANES)])
                for shift in (0, run)
            ]
            pairs = zip(rows[::2], rows[1::2], strict=True)
            rows = [builder.fadd(*(builder.shuffle_vector(*p, m) for m in masks)) for p in pairs]
            run *= 2
        return rows[0]

    return vectors.dtype(vectors), generate


@intrinsic
def sqrt(typing: Any, vector: Any) -> Any:
    """The square root of each lane."""
    return vector(vector), _on_vectors(lambda builder, v: _call(builder, "sqrt", v.type, v))


@intrinsic
def absolute(typing: Any, vector: Any) -> Any:
    """The magnitude of each lane."""
    return vector(vector), _on_vectors(lambda builder, v: _call(builder, "fabs", v.type, v))


@intrinsic
def power_of_two(typing: Any, vector: Any) -> Any:
    """2**x to 3e-14 for x > -1000 or, in single precision, to 2e-7 for x > -125."""
    bits = vector.dtype.bitwidth
    degree, mantissa = (9, 52) if bits == 64 else (5, 23)
    series = Chebyshev.interpolate(np.exp2, degree, (-0.5, 0.5)).convert(kind=Polynomial).coef
    integers = ir.VectorType(ir.IntType(bits), LANES)

    def emit(builder: Any, x: Any) -> Any:
        def multiply_add(a: Any, b: Any, c: Any) -> Any:
            return _call(builder, "fmuladd", x.type, a, b, c)

        # Adding this leaves the nearest integer in the lowest bits.
        rounder = x.type([1.5 * 2.0**mantissa] * LANES)
        shifted = builder.fadd(x, rounder)
        rest = builder.fsub(x, builder.fsub(shifted, rounder))
        terms, step = [x.type([float(c)] * LANES) for c in series], rest
        if degree > 5:  # Pairs of terms shorten the chain of operations that wait for each other.
            terms = [multiply_add(terms[k + 1], rest, terms[k]) for k in range(0, degree, 2)]
            step = builder.fmul(rest, rest)
        value = terms.pop()
        for term in reversed(terms):
            value = multiply_add(value, step, term)
        power = builder.shl(builder.bitcast(shifted, integers), integers([mantissa] * LANES))
        return builder.bitcast(builder.add(builder.bitcast(value, integers), power), x.type)

    return vector(vector), _on_vectors(emit)


def _define_operator(instruction: str, *operators: Any) -> None:
    def emit(builder: Any, left: Any, right: Any) -> Any:
        return getattr(builder, instruction)(left, right, flags=("contract",))

    for each in operators:
        type_callable(each)(lambda context: lambda left, right: _vector_among([left, right]))
        for kinds in [(_VectorType,) * 2, (_VectorType, types.Number), (types.Number, _VectorType)]:
            lower_builtin(each, *kinds)(_on_vectors(emit))


_define_operator("fadd", operator.add, operator.iadd)
_define_operator("fsub", operator.sub, operator.isub)
_define_operator("fmul", operator.mul, operator.imul)
_define_operator("fdiv", operator.truediv, operator.itruediv)


@inlined
def advance(keys: Array, index: int, limit: float) -> int:
    """The first place from `index` on at which sorted, padded keys are at least `limit`."""
    while count_below(repeat(keys, index + PADDING - 1), limit):
        index += PADDING
    passed = count_below(load(keys, index), limit)
    return index + passed + count_below(load(keys, index + LANES), limit)
