"""The vectors that hold the walkers' solute at four bandwidths.

A walker's vector has its four concentrations, and then four ones. The source's vector has its four
concentrations twice. In the sums of Eq. 8, each half of a vector is for one walker or one node.
"""

import numpy as np

from mtpt.particles.arrays import Array
from mtpt.particles.compiled.jit import inlined
from mtpt.particles.compiled.simd import (
    LANES,
    Vector,
    absolute,
    count_below,
    high_halves,
    load,
    low_halves,
)

from .scheme import SINGLE

BANDWIDTHS = LANES // 2
# A trace everywhere changes nothing, but keeps out the tiny numbers that processors are slow on.
_TRACE = 2.0**-30


def initial_vectors(n_particles: int) -> tuple[Array, Array]:
    """Return the flat vectors of the walkers, with a spare one, and the vector of the source."""
    # The vectors start where none of them spans two cache lines.
    block = np.empty((n_particles + 1) * LANES, SINGLE)
    skip = -(block.ctypes.data // block.itemsize) % LANES
    walkers = block[skip : skip + n_particles * LANES]
    walkers.reshape(n_particles, LANES)[:] = [_TRACE] * BANDWIDTHS + [1] * BANDWIDTHS
    # At a small β, single precision would round away what the source loses in a step.
    source = np.full(LANES, float(n_particles))
    return walkers, source


def concentrations(walkers: Array, source: Array) -> Array:
    """Return a row of concentrations for each of the four bandwidths, with the source first."""
    without_spare = walkers.reshape(-1, LANES)[:-1]
    return np.vstack([source[:BANDWIDTHS], without_spare[:, :BANDWIDTHS]]).T


def in_both_halves(bandwidths: Array) -> Array:
    """Return a vector's worth of bandwidths. Fewer than four are repeated to fill each half."""
    return np.tile(np.resize(bandwidths, BANDWIDTHS), 2)


@inlined
def sum_of_halves(values: Vector) -> Vector:
    """Return the sum of a vector's two halves, in both of them."""
    return low_halves(values, values) + high_halves(values, values)


@inlined
def is_negligible(vectors: Array, number: int, limit: float) -> bool:
    """Return whether the first half of one of some vectors is below a limit in all its lanes."""
    values = load(vectors, number * LANES)
    return count_below(absolute(low_halves(values, values)), limit) == LANES
