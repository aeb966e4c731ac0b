"""Cubic B-splines, which carry values between particles and evenly spaced nodes.

A sum over particles of a smooth function f becomes a much shorter sum over nodes:
Σ_j f(X_j) C_j ≈ Σ_n f(x_n) m_n. To get the nodes' masses m, each particle's value is spread to the
four nodes around it. That blurs the values, so the result is then sharpened. The way back is the
transpose: values at the nodes are sharpened, and then interpolated to the particles.

Each particle and each node holds a vector of eight values, and the vectors lie side by side in a
flat array. The number of nodes is even, and the first of their second half lies at x = 0.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Chebyshev, Polynomial
from numpy.typing import NDArray

from mtpt.particles.arrays import Array
from mtpt.particles.compiled.jit import inlined, internal, loop
from mtpt.particles.compiled.simd import LANES, Vector, add, aligned, load, repeat, store, zero

from .scheme import SINGLE, single

STENCIL = 4  # the nodes that one particle touches
FILTER_RADIUS = 4  # the nodes on either side that sharpening reads
# A particle's value reaches fewer nodes than this on either side, once it has been sharpened.
OVERHANG = STENCIL // 2 + FILTER_RADIUS + 1
# Sharpening is fitted to waves of up to this many radians per node. Kernels have little beyond it.
_SHORTEST_WAVE = 1.6


def pieces(order: int) -> Array:
    """Return the polynomials of a B-spline that spans an even number of nodes.

    Column k is the weight of a particle's node k. Its rows are the coefficients of the powers of
    the particle's offset from the middle of its two nearest nodes.
    """
    offset = Polynomial([0, 1])
    columns = []
    for node in range(order):
        # A B-spline is a sum of powers, one of which sets in at each node that it has passed.
        passed = order - node
        from_start = offset + passed - 0.5
        terms = [
            (-1) ** k * math.comb(order, k) * (from_start - k) ** (order - 1) for k in range(passed)
        ]
        columns.append(np.asarray(sum(terms, 0 * offset).coef, float) / math.factorial(order - 1))
    return np.column_stack(columns)


def sharpening_filter(order: int, radius: int, shortest_wave: float) -> Array:
    """Return the factors of a node's own value, and of its neighbours at each distance.

    A B-spline damps a wave of θ radians per node by (sin(θ/2) / (θ/2))^order. Up to the θ of the
    shortest wave, the filter undoes that with a series in cos(n θ), which is a Chebyshev series in
    cos θ.
    """
    # The first two terms are exact, so that a plume keeps both its mass and its variance.
    curvature = Chebyshev([1, -1])  # 1 - cos θ
    exact_terms = 1 + order * curvature / 12

    def remainder(cosine: Array) -> Array:
        damping = np.sinc(np.arccos(cosine) / (2 * np.pi)) ** order
        return (1 / damping - exact_terms(cosine)) / curvature(cosine) ** 2

    fitted = Chebyshev.interpolate(remainder, radius - 2, (math.cos(shortest_wave), 1.0))
    series = exact_terms + curvature**2 * fitted.convert(domain=(-1, 1))
    factors = np.array(series.coef, float)
    factors[1:] /= 2  # Each cosine stands for two neighbours.
    return factors


_FILTER = single(sharpening_filter(STENCIL, FILTER_RADIUS, _SHORTEST_WAVE))


class Stencils(NamedTuple):
    """Where each particle lies among the nodes."""

    starts: NDArray[
        np.uint32
    ]  # (N,): the index at which the vector of a particle's first node starts
    weights: Array  # (4, N): the splines of that node and of the next three, at the particle


@inlined
def fill(vectors: Array, value: float) -> None:
    """Give a flat array of vectors the same value everywhere."""
    for at in range(0, len(vectors), LANES):
        store(vectors, at, value)


@internal
def filled(vector_count: int, value: float) -> Array:
    """Return a flat array of vectors in single precision, with the same value everywhere."""
    vectors = aligned(vector_count * LANES, _FILTER)
    fill(vectors, value)
    return vectors


@internal
def empty_stencils(n_particles: int) -> Stencils:
    """Return room for the stencils of some particles."""
    starts = np.empty(n_particles, np.uint32)
    weights = np.empty((STENCIL, n_particles), SINGLE)
    return Stencils(starts, weights)


@loop
def locate(x: Array, spacing: float, node_count: int, stencils: Stencils) -> None:
    """Fill in the stencils of particles at `x`."""
    starts, weights = stencils
    # With a double among them, the whole loop would run in double precision.
    nodes_per_length = np.float32(1 / spacing)
    one = np.float32(1)
    half = np.float32(1 / 2)
    sixth = np.float32(1 / 6)
    two_thirds = np.float32(2 / 3)
    for i in range(len(x)):
        place = x[i] * nodes_per_length
        node_below = np.floor(place)
        starts[i] = (np.int32(node_below) + node_count // 2 - 1) * LANES
        t = place - node_below
        u = one - t
        weights[0, i] = sixth * u * u * u
        weights[1, i] = two_thirds - t * t * (one - half * t)
        weights[2, i] = two_thirds - u * u * (one - half * u)
        weights[3, i] = sixth * t * t * t


@inlined
def spread(stencils: Stencils, particle: int, values: Vector, at_nodes: Array) -> None:
    """Add a particle's values to its four nodes."""
    start = stencils.starts[np.uint64(particle)]
    for k in range(STENCIL):
        add(at_nodes, start + k * LANES, values * repeat(stencils.weights, (k, particle)))


@inlined
def interpolate(stencils: Stencils, particle: int, at_nodes: Array) -> Vector:
    """Return the values at a particle, from the sharpened values at its four nodes."""
    start = stencils.starts[np.uint64(particle)]
    values = load(at_nodes, start) * repeat(stencils.weights, (0, particle))
    for k in range(1, STENCIL):
        values += load(at_nodes, start + k * LANES) * repeat(stencils.weights, (k, particle))
    return values


@inlined
def sharpened(at_nodes: Array, node: int) -> Vector:
    """Return a node's values without the blur of the splines."""
    # Written with differences, the filter leaves a constant as it is, however it was rounded.
    middle = load(at_nodes, node * LANES)
    twice_middle = middle + middle
    correction = zero(at_nodes)
    for distance in range(FILTER_RADIUS, 0, -1):
        left = load(at_nodes, (node - distance) * LANES)
        right = load(at_nodes, (node + distance) * LANES)
        correction += (left + right - twice_middle) * _FILTER[distance]
    return middle + correction
