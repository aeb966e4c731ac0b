"""The numbers of `Generator.standard_normal`, to round-off, in a third of the time.

This is the ziggurat of Marsaglia and Tsang (2000), on the same random bits as NumPy's. The gain
is that the sign, which no processor can predict, takes no branch. With NumPy's own
draws, a 1D step with a walk takes a fifth longer.
"""

import ctypes
import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from mtpt.particles.arrays import Array

from .jit import compiled

_LAYERS, _TAIL = 256, 3.6541528853610088  # The layers have equal areas if the tail begins there.


def _edges() -> Array:
    """The half width of each layer, from the top down. Entry 0 is for the base with its tail."""
    height = math.exp(-(_TAIL**2) / 2)
    area = _TAIL * height + math.sqrt(math.pi / 2) * math.erfc(_TAIL / math.sqrt(2))
    edges = [_TAIL]
    while len(edges) < _LAYERS - 1:
        edges.append(math.sqrt(-2 * math.log(area / edges[-1] + math.exp(-(edges[-1] ** 2) / 2))))
    return np.array([area / height, *reversed(edges)])


_EDGES = _edges()
_UNITS = np.append(_EDGES, -_EDGES) / 2.0**52  # by layer and sign
_CERTAIN = (np.r_[_TAIL, 0.0, _EDGES[1:-1]] / _EDGES * 2.0**52).astype(np.int64)
_HEIGHTS = np.append(1.0, np.exp(-(_EDGES[1:] ** 2) / 2))


@intrinsic
def _draw(typing: Any, function: Any, state: Any, like: Any) -> Any:
    """Call the bit generator's C function at that address, for a number of the type of `like`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        kind = ir.FunctionType(values[2].type, [values[1].type])
        return builder.call(builder.inttoptr(values[0], kind.as_pointer()), [values[1]])

    return types.unliteral(like)(function, state, types.unliteral(like)), generate


@compiled
def _fill(numbers: Array, state: int, next_bits: int, next_uniform: int) -> None:
    for k in range(len(numbers)):
        while True:
            bits = _draw(next_bits, state, 0)
            layer, size = bits & 255, bits >> 9 & (2**52 - 1)
            x = size * _UNITS[bits & 511]
            if size < _CERTAIN[layer]:
                break
            if not layer:
                beyond = level = 0.0
                while 2 * level <= beyond * beyond:
                    beyond = -math.log1p(-_draw(next_uniform, state, 0.0)) / _TAIL
                    level = -math.log1p(-_draw(next_uniform, state, 0.0))
                x = -(_TAIL + beyond) if size & 256 else _TAIL + beyond
                break
            low, high = _HEIGHTS[layer], _HEIGHTS[layer - 1]
            if low + (high - low) * _draw(next_uniform, state, 0.0) < math.exp(-x * x / 2):
                break
        numbers[k] = x


def standard_normal(rng: np.random.Generator, rows: int, columns: int) -> Array:
    """Leaves `rng` in the state that its own method would."""
    numbers, bits = np.empty(rows * columns), rng.bit_generator.ctypes
    functions = bits.next_uint64, bits.next_double
    addresses = [ctypes.c_size_t.from_buffer(function).value for function in functions]
    with rng.bit_generator.lock:
        _fill(numbers, bits.state_address, *addresses)
    return numbers.reshape(rows, columns)
