"""A Numba type of eight floats, in double or single precision, that are computed on together.

Our inner loops are too short for the automatic vectoriser. LLVM maps this type to the
registers at hand: eight doubles are one for AVX-512, two for AVX2 and four for NEON.
`+ - * /` work between vectors of one precision, and with numbers, which take that precision.
Loads and stores check no bounds, so arrays carry `LANES` of padding.

Everything here emits LLVM's instructions directly, which takes almost no time to compile. Numba
calls an `@intrinsic` function while it compiles, with the *types* of the arguments. The function
returns a signature, and a function `generate` that emits the instructions for the arguments'
values. A caller leaves out the first parameter, and so writes `load(array, index)`.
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

_LANE_INDICES = ir.VectorType(ir.IntType(32), LANES)
_ALIGNMENT = 4  # bytes; a vector may start at any element, also in single precision
_MAY_FUSE = ("contract",)  # lets LLVM fuse a product and a sum, but not reorder sums
# For floats of each width: the bits of the mantissa, and the degree of the series for 2**x.
_MANTISSA_BITS = {32: 23, 64: 52}
_POWER_DEGREES = {32: 5, 64: 9}


class _VectorType(types.Type):
    """Numba's type of a vector whose lanes have the type `dtype`."""

    def __init__(self, dtype: Any) -> None:
        self.dtype = dtype
        super().__init__(f"mtpt.vector({dtype})")


@register_model(_VectorType)
def _model(manager: Any, vector_type: _VectorType) -> Any:
    """Tell Numba to represent a vector by LLVM's own vector type."""
    element = manager.lookup(vector_type.dtype).get_value_type()
    return models.PrimitiveModel(manager, vector_type, ir.VectorType(element, LANES))


@internal
def aligned(size: int, like: Array) -> Array:
    """Return an empty array with the type of `like`, in which no whole vector spans cache lines."""
    block = np.empty(size + LANES, like.dtype)
    skip = -np.int64(block.ctypes.data // like.itemsize) % LANES
    return block[skip : skip + size]


def _splat(builder: Any, number: Any) -> Any:
    """Emit a vector with the same number in every lane."""
    empty = ir.VectorType(number.type, LANES)(None)
    vector = builder.insert_element(empty, number, ir.IntType(32)(0))
    return builder.shuffle_vector(vector, vector, _LANE_INDICES(None))


def _as_vector(context: Any, builder: Any, value: Any, value_type: Any, dtype: Any) -> Any:
    """Emit a vector as it is, or a number in every lane of a vector of `dtype`."""
    if isinstance(value_type, _VectorType):
        return value
    return _splat(builder, context.cast(builder, value, value_type, dtype))


def _first_vector_type(*candidates: Any) -> Any:
    """Return the first of some types that is a vector's, or None."""
    return next((kind for kind in candidates if isinstance(kind, _VectorType)), None)


def _on_vectors(emit: Any) -> Any:
    """Return a `generate` that calls `emit(builder, *vectors)`, with numbers made into vectors."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        dtype = _first_vector_type(*signature.args, signature.return_type).dtype
        vectors = [
            _as_vector(context, builder, value, value_type, dtype)
            for value, value_type in zip(values, signature.args, strict=True)
        ]
        return emit(builder, *vectors)

    return generate


def _call(builder: Any, name: str, result_type: Any, *values: Any, **options: Any) -> Any:
    """Emit a call of one of LLVM's own functions, whose last argument is a vector."""
    function_type = ir.FunctionType(result_type, [value.type for value in values])
    full_name = f"llvm.{name}.v{LANES}{values[-1].type.element.intrinsic_name}"
    function = cgutils.get_or_insert_function(builder.module, function_type, full_name)
    return builder.call(function, values, **options)


def _element_address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Emit the address of `array[index]`, for a call that starts with those two arguments."""
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, values[0])
    indices = [values[1]]
    if isinstance(index_type, types.BaseTuple):
        indices = cgutils.unpack_tuple(builder, values[1])
    return cgutils.get_item_pointer(context, builder, array_type, array, indices)


def _vector_address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    """Emit the address of the vector that starts at `array[index]`."""
    address = _element_address(context, builder, signature, values)
    vector_type = context.get_value_type(_VectorType(signature.args[0].dtype))
    return builder.bitcast(address, vector_type.as_pointer())


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """Return the eight elements that start at `array[index]`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_vector_address(context, builder, signature, values), align=_ALIGNMENT)

    return _VectorType(array.dtype)(array, index), generate


@intrinsic
def store(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    """Overwrite the eight elements that start at `array[index]`. A number fills them all."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        value = _as_vector(context, builder, values[2], vector, array.dtype)
        builder.store(value, _vector_address(context, builder, signature, values), align=_ALIGNMENT)

    return types.void(array, index, vector), generate


@intrinsic
def add(typing: Any, array: Any, index: Any, vector: Any) -> Any:
    """Add a vector to the eight elements that start at `array[index]`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _vector_address(context, builder, signature, values)
        before = builder.load(address, align=_ALIGNMENT)
        after = builder.fadd(before, values[2], flags=_MAY_FUSE)
        builder.store(after, address, align=_ALIGNMENT)

    return types.void(array, index, _VectorType(array.dtype)), generate


@intrinsic
def repeat(typing: Any, array: Any, index: Any) -> Any:
    """Return `array[index]` in every lane, without Numba's test for a negative index."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return _splat(builder, builder.load(_element_address(context, builder, signature, values)))

    return _VectorType(array.dtype)(array, index), generate


@intrinsic
def zero(typing: Any, like: Any) -> Any:
    """Return zeros, in the precision of an array or a vector."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        # LLVM may drop an addition to -0, but not one to +0.
        return context.get_value_type(signature.return_type)([-0.0] * LANES)

    return _VectorType(like.dtype)(like), generate


@intrinsic
def convert(typing: Any, vector: Any, like: Any) -> Any:
    """Return the vector in the precision of `like`: an array, a vector or a number."""
    result_type = _VectorType(getattr(like, "dtype", like))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        if result_type == vector:
            return values[0]
        cast = builder.fpext if result_type.dtype == types.float64 else builder.fptrunc
        return cast(values[0], context.get_value_type(result_type))

    return result_type(vector, like), generate


@intrinsic
def where_below(typing: Any, value: Any, limit: Any, result: Any) -> Any:
    """Return `result` in the lanes where `value < limit`, and zero in the others."""

    def emit(builder: Any, value: Any, limit: Any, result: Any) -> Any:
        below = builder.fcmp_ordered("<", value, limit)
        return builder.select(below, result, result.type(None))

    return result(value, limit, result), _on_vectors(emit)


@intrinsic
def minimum(typing: Any, left: Any, right: Any) -> Any:
    """Return the smaller of the two values in each lane."""

    def emit(builder: Any, left: Any, right: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", left, right), left, right)

    return left(left, right), _on_vectors(emit)


@intrinsic
def maximum(typing: Any, left: Any, right: Any) -> Any:
    """Return the larger of the two values in each lane."""

    def emit(builder: Any, left: Any, right: Any) -> Any:
        return builder.select(builder.fcmp_ordered(">", left, right), left, right)

    return left(left, right), _on_vectors(emit)


@intrinsic
def count_below(typing: Any, vector: Any, limit: Any) -> Any:
    """Return the number of lanes that are below `limit`."""

    def emit(builder: Any, vector: Any, limit: Any) -> Any:
        below = builder.fcmp_ordered("<", vector, limit)
        bits = builder.bitcast(below, ir.IntType(LANES))
        return builder.ctpop(builder.zext(bits, ir.IntType(64)))

    return types.int64(vector, limit), _on_vectors(emit)


@intrinsic
def total(typing: Any, vector: Any) -> Any:
    """Return the sum of the lanes."""

    def emit(builder: Any, vector: Any) -> Any:
        start = vector.type.element(-0.0)
        return _call(builder, "vector.reduce.fadd", start.type, start, vector, fastmath=["reassoc"])

    return vector.dtype(vector), _on_vectors(emit)


@intrinsic
def totals(typing: Any, vectors: Any) -> Any:
    """Return the sums of eight vectors as one vector, for half the work of eight `total`s."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        # Each round merges the vectors in pairs, by adding lanes that lie `distance` apart. The
        # shortest distance comes first, since its shuffles are the cheapest.
        rows = cgutils.unpack_tuple(builder, values[0])
        distance = 1
        while len(rows) > 1:
            # In a shuffle, the second vector's lanes are numbered from `LANES` on.
            lanes = [k + LANES - distance if k & distance else k for k in range(LANES)]
            near_lanes = _LANE_INDICES(lanes)
            far_lanes = _LANE_INDICES([lane + distance for lane in lanes])
            merged = []
            for first, second in zip(rows[::2], rows[1::2], strict=True):
                near = builder.shuffle_vector(first, second, near_lanes)
                far = builder.shuffle_vector(first, second, far_lanes)
                merged.append(builder.fadd(near, far))
            rows = merged
            distance *= 2
        return rows[0]

    return vectors.dtype(vectors), generate


@intrinsic
def low_halves(typing: Any, left: Any, right: Any) -> Any:
    """Return the first four lanes of `left`, followed by the first four of `right`."""
    return left(left, right), _join_halves(0)


@intrinsic
def high_halves(typing: Any, left: Any, right: Any) -> Any:
    """Return the last four lanes of `left`, followed by the last four of `right`."""
    return left(left, right), _join_halves(LANES // 2)


def _join_halves(first: int) -> Any:
    """Return a `generate` that joins the four lanes from `first` on of two vectors."""
    of_left = range(first, first + LANES // 2)
    of_right = [LANES + lane for lane in of_left]
    lanes = _LANE_INDICES([*of_left, *of_right])
    return _on_vectors(lambda builder, left, right: builder.shuffle_vector(left, right, lanes))


@intrinsic
def sqrt(typing: Any, vector: Any) -> Any:
    """Return the square root of each lane."""
    return vector(vector), _on_vectors(lambda builder, x: _call(builder, "sqrt", x.type, x))


@intrinsic
def absolute(typing: Any, vector: Any) -> Any:
    """Return the magnitude of each lane."""
    return vector(vector), _on_vectors(lambda builder, x: _call(builder, "fabs", x.type, x))


@intrinsic
def power_of_two(typing: Any, vector: Any) -> Any:
    """Return 2**x, to 3e-14 for x > -1000 or, in single precision, to 2e-7 for x > -125.

    x is split into the nearest integer and a fraction. A polynomial gives 2 to the fraction, and
    the integer is added to the bits of that number's exponent.
    """
    bits = vector.dtype.bitwidth
    mantissa_bits = _MANTISSA_BITS[bits]
    degree = _POWER_DEGREES[bits]
    series = Chebyshev.interpolate(np.exp2, degree, (-0.5, 0.5)).convert(kind=Polynomial).coef
    integers = ir.VectorType(ir.IntType(bits), LANES)

    def emit(builder: Any, x: Any) -> Any:
        def multiply_add(a: Any, b: Any, c: Any) -> Any:
            return _call(builder, "fmuladd", x.type, a, b, c)

        # Adding this number leaves the nearest integer in the lowest bits.
        rounder = x.type([1.5 * 2.0**mantissa_bits] * LANES)
        shifted = builder.fadd(x, rounder)
        fraction = builder.fsub(x, builder.fsub(shifted, rounder))

        terms = [x.type([float(coefficient)] * LANES) for coefficient in series]
        variable = fraction
        if bits == 64:  # Pairs of terms shorten the chain of operations that wait for each other.
            terms = [multiply_add(terms[k + 1], fraction, terms[k]) for k in range(0, degree, 2)]
            variable = builder.fmul(fraction, fraction)
        value = terms.pop()
        for term in reversed(terms):
            value = multiply_add(value, variable, term)

        shift = integers([mantissa_bits] * LANES)
        exponent = builder.shl(builder.bitcast(shifted, integers), shift)
        return builder.bitcast(builder.add(builder.bitcast(value, integers), exponent), x.type)

    return vector(vector), _on_vectors(emit)


def _define_operator(instruction: str, *operators: Any) -> None:
    """Let Python's operators emit one of LLVM's instructions, if an operand is a vector."""

    def result_type(left: Any, right: Any) -> Any:
        return _first_vector_type(left, right)

    def emit(builder: Any, left: Any, right: Any) -> Any:
        return getattr(builder, instruction)(left, right, flags=_MAY_FUSE)

    for python_operator in operators:
        type_callable(python_operator)(lambda context: result_type)
        lower_builtin(python_operator, _VectorType, _VectorType)(_on_vectors(emit))
        lower_builtin(python_operator, _VectorType, types.Number)(_on_vectors(emit))
        lower_builtin(python_operator, types.Number, _VectorType)(_on_vectors(emit))


_define_operator("fadd", operator.add, operator.iadd)
_define_operator("fsub", operator.sub, operator.isub)
_define_operator("fmul", operator.mul, operator.imul)
_define_operator("fdiv", operator.truediv, operator.itruediv)


@inlined
def advance(keys: Array, index: int, limit: float) -> int:
    """Return the first place from `index` on at which the keys are at least `limit`.

    The keys must be sorted, and end with `PADDING` infinities. The search skips two vectors at a
    time, and then counts within the last two, which needs no branch.
    """
    while count_below(repeat(keys, index + PADDING - 1), limit):
        index += PADDING
    passed = count_below(load(keys, index), limit)
    return index + passed + count_below(load(keys, index + LANES), limit)
