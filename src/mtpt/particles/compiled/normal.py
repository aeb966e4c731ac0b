"""The numbers of `Generator.standard_normal`, to round-off, in a third of the time.

This is the ziggurat of Marsaglia and Tsang (2000), on the same random bits as NumPy's. Layers of
equal area cover the density. A draw picks a layer and a place in it, and nearly always that place
lies under the density at every height of the layer. Only the other draws need an exponential.

The gain over NumPy is that the sign, which no processor can predict, takes no branch. With NumPy's
own draws, a 1D step with a walk takes a fifth longer.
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

# Of 64 random bits, the lowest eight pick the layer, the next is the sign, and 52 give the size.
_LAYERS = 256
_SIZE_SHIFT = 9
_SIZES = 2**52
_TAIL_SIGN = 1 << 8  # NumPy takes the sign of a draw in the tail from this bit of the size.
_TAIL = 3.6541528853610088  # The layers have equal areas if the tail begins there.


def _half_widths() -> Array:
    """Return the half width of each layer, from the top down. Entry 0 is the base with its tail."""
    base_height = math.exp(-(_TAIL**2) / 2)
    area = _TAIL * base_height + math.sqrt(math.pi / 2) * math.erfc(_TAIL / math.sqrt(2))
    upwards = [_TAIL]
    while len(upwards) < _LAYERS - 1:
        below = upwards[-1]
        height = area / below + math.exp(-(below**2) / 2)
        upwards.append(math.sqrt(-2 * math.log(height)))
    return np.array([area / base_height, *reversed(upwards)])


_HALF_WIDTHS = _half_widths()
_UNITS = np.append(_HALF_WIDTHS, -_HALF_WIDTHS) / _SIZES  # x for a size of 1, by layer and sign
# Up to these sizes, a layer lies wholly under the density.
_CERTAIN_SIZES = (np.r_[_TAIL, 0.0, _HALF_WIDTHS[1:-1]] / _HALF_WIDTHS * _SIZES).astype(np.int64)
_HEIGHTS = np.append(1.0, np.exp(-(_HALF_WIDTHS[1:] ** 2) / 2))  # of the peak, and of each bottom


def standard_normal(rng: np.random.Generator, rows: int, columns: int) -> Array:
    """Return (rows, columns) normal numbers, and leave `rng` as its own method would."""
    numbers = np.empty(rows * columns)
    interface = rng.bit_generator.ctypes
    next_bits = ctypes.c_size_t.from_buffer(interface.next_uint64).value
    next_uniform = ctypes.c_size_t.from_buffer(interface.next_double).value
    with rng.bit_generator.lock:
        _fill(numbers, interface.state_address, next_bits, next_uniform)
    return numbers.reshape(rows, columns)


@intrinsic
def _draw(typing: Any, function: Any, state: Any, like: Any) -> Any:
    """Call the bit generator's C function at an address, for a number of the type of `like`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address, state_address, example = values
        function_type = ir.FunctionType(example.type, [state_address.type])
        pointer = builder.inttoptr(address, function_type.as_pointer())
        return builder.call(pointer, [state_address])

    number_type = types.unliteral(like)
    return number_type(function, state, number_type), generate


@compiled
def _fill(numbers: Array, state: int, next_bits: int, next_uniform: int) -> None:
    """Fill an array, given the addresses of a bit generator's state and of its two functions."""
    for k in range(len(numbers)):
        while True:
            bits = _draw(next_bits, state, 0)
            layer = bits & (_LAYERS - 1)
            layer_and_sign = bits & (2 * _LAYERS - 1)
            size = (bits >> _SIZE_SHIFT) & (_SIZES - 1)
            x = size * _UNITS[layer_and_sign]
            if size < _CERTAIN_SIZES[layer]:
                break
            if layer == 0:
                # Exponential draws beyond the tail's start are thinned out to the normal density.
                beyond = level = 0.0
                while 2 * level <= beyond * beyond:
                    beyond = -math.log1p(-_draw(next_uniform, state, 0.0)) / _TAIL
                    level = -math.log1p(-_draw(next_uniform, state, 0.0))
                x = -(_TAIL + beyond) if size & _TAIL_SIGN else _TAIL + beyond
                break
            bottom = _HEIGHTS[layer]
            top = _HEIGHTS[layer - 1]
            height = bottom + (top - bottom) * _draw(next_uniform, state, 0.0)
            if height < math.exp(-x * x / 2):
                break
        numbers[k] = x
