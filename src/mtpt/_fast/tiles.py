"""8 × 8 matrices as tuples of row vectors. Spelling the rows out keeps them in registers."""

from .._types import Array
from . import simd
from .jit import inlined
from .simd import LANES, Vector, fill, repeat

Tile = tuple[Vector, ...]


@inlined
def zeros() -> Tile:
    """A tile of zeros."""
    zero = fill(0.0)
    return zero, zero, zero, zero, zero, zero, zero, zero


@inlined
def load(array: Array, start: int) -> Tile:
    """The 64 elements from `start` on."""

    def row(p: int) -> Vector:
        return simd.load(array, start + p * LANES)

    return row(0), row(1), row(2), row(3), row(4), row(5), row(6), row(7)


@inlined
def divide_by_sums(tile: Tile, values: Array, first: int, vector: Vector) -> Tile:
    """tile[p, q] / (values[first + p] + vector[q])."""

    def row(p: int) -> Vector:
        return tile[p] / (repeat(values, first + p) + vector)

    return row(0), row(1), row(2), row(3), row(4), row(5), row(6), row(7)


@inlined
def add_product(sums: Tile, tile: Tile, vector: Vector) -> Tile:
    """sums[p, q] + tile[p, q] vector[q]."""

    def row(p: int) -> Vector:
        return sums[p] + tile[p] * vector

    return row(0), row(1), row(2), row(3), row(4), row(5), row(6), row(7)


@inlined
def combine(tile: Tile, values: Array, first: int) -> Vector:
    """Σ_p values[first + p] tile[p, q]."""

    def row(p: int) -> Vector:
        return repeat(values, first + p) * tile[p]

    return (row(0) + row(1) + row(2) + row(3)) + (row(4) + row(5) + row(6) + row(7))
