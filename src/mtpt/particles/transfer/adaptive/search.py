"""Finding the particles within each particle's kernel.

A kernel's support is an ellipsoid. In coordinates u, v and w that make it a unit ball, the kernel
is the parabola 1 - u² - v² - w². The search stores that value for blocks of eight consecutive
particles, so that the sums of `sums.py` need not compute it again. A wall adds a mirror image of
the kernel, whose blocks follow the kernel's own.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array, Indices, Mask
from mtpt.particles.compiled.jit import compiled, inlined
from mtpt.particles.compiled.simd import (
    LANES,
    Vector,
    absolute,
    convert,
    count_below,
    load,
    sqrt,
    store,
    total,
    where_below,
    zero,
)
from mtpt.particles.transfer.kernels import BEND_MARGINS, LEAST_BEND

from .bins import Bins, SortedParticles, X, Y, Z, bin_of
from .widths import PEAK, XX, XY, XZ, YY, YZ, ZZ

Point = tuple[float, float, float]
Offsets = tuple[Vector, Vector, Vector]
Tensor = tuple[float, float, float, float, float, float]  # xx, xy, yy, xz, yz and zz
FULL = -1  # what a function returns in place of the number of blocks, if there is no room for them


class Blocks(NamedTuple):
    """The blocks of a range of sorted particles. Those of one particle follow each other."""

    firsts: Indices  # (room,): the first of each block's eight particles
    weights: Array  # (room, LANES): the kernel at each of them, over its peak
    ends: Indices  # (N,): where each particle's blocks end, for the particles of the range


class Kernels(NamedTuple):
    """N kernels, and the walls that they meet. Usually they are those of the sorted particles."""

    centres: Array  # (N, d), in the caller's coordinates
    table: Array  # as in `widths.py`, with one row for all or one for each
    walls: Array  # (2, 3): the lower walls and the upper ones
    periodic: Mask  # (3,)
    water_columns: Array  # (N, 2): each particle's walls along z; empty if all have the same
    directions: Array  # (3, padded N): the long axes, in turned coordinates; empty if not needed
    # (N, 4, 4): the kernel-weighted sums of the products of 1, x, y and z, where these are the
    # offsets in the caller's coordinates. The search adds to them, unless the array is empty.
    moments: Array


class Ellipsoid(NamedTuple):
    """An ellipsoid is the image of the unit ball under a triangular map from (u, v, w).

    The offsets from its centre are z = z_u u, y = y_u u + y_v v, and x = x_u u + x_v v + x_w w.
    """

    z_u: float
    y_u: float
    y_v: float
    x_u: float
    x_v: float
    x_w: float
    per_z_u: float  # These three are the reciprocals, which spare a division for each pair.
    per_y_v: float
    per_x_w: float


@inlined
def _ellipsoid(dimension: int, support: Tensor) -> Ellipsoid:
    """Return the ellipsoid of a support, by Cholesky's factorisation."""
    xx, xy, yy, xz, yz, zz = support
    z_u = y_v = 1.0
    y_u = x_u = x_v = 0.0
    if dimension > 2:
        z_u = math.sqrt(zz)
        y_u = yz / z_u
        x_u = xz / z_u
    if dimension > 1:
        y_v = math.sqrt(yy - y_u * y_u)
        x_v = (xy - y_u * x_u) / y_v
    x_w = math.sqrt(xx - x_u * x_u - x_v * x_v)
    return Ellipsoid(z_u, y_u, y_v, x_u, x_v, x_w, 1 / z_u, 1 / y_v, 1 / x_w)


@inlined
def _support(table: Array, row: int, signs: Point, bins: Bins) -> Tensor:
    """Return a kernel's support in turned coordinates, mirrored along the axes with the sign -1."""
    cos = bins.cosine
    sin = bins.sine
    xx = table[row, XX]
    yy = table[row, YY]
    xy = signs[X] * signs[Y] * table[row, XY]
    xz = signs[X] * signs[Z] * table[row, XZ]
    yz = signs[Y] * signs[Z] * table[row, YZ]
    return (
        cos * cos * xx + 2 * cos * sin * xy + sin * sin * yy,
        cos * sin * (yy - xx) + (cos * cos - sin * sin) * xy,
        sin * sin * xx - 2 * cos * sin * xy + cos * cos * yy,
        cos * xz + sin * yz,
        cos * yz - sin * xz,
        table[row, ZZ],
    )


@inlined
def _offsets(dimension: int, turned: Array, first: int, centre: Point) -> Offsets:
    """Return the offsets of a block's particles from a centre."""
    x = load(turned, (X, first)) - centre[X]
    y = load(turned, (Y, first)) - centre[Y] if dimension > 1 else zero(x)
    z = load(turned, (Z, first)) - centre[Z] if dimension > 2 else zero(x)
    return x, y, z


@inlined
def _squared_radius(dimension: int, shape: Ellipsoid, offsets: Offsets) -> Vector:
    """Return u² + v² + w² for some offsets."""
    x, y, z = offsets
    squared = zero(x)
    if dimension > 2:
        u = z * shape.per_z_u
        y = y - shape.y_u * u
        x = x - shape.x_u * u
        squared += u * u
    if dimension > 1:
        v = y * shape.per_y_v
        x = x - shape.x_v * v
        squared += v * v
    w = x * shape.per_x_w
    return squared + w * w


@inlined
def _keep(blocks: Blocks, count: int, first: int, squared: Vector) -> int:
    """Store a block, and count it if any of its particles lies within the kernel."""
    weights = where_below(squared, 1.0, 1.0 - squared)
    store(blocks.weights, (count, 0), convert(weights, blocks.weights))
    blocks.firsts[np.uint64(count)] = first
    return count + (count_below(squared, 1.0) > 0)


@inlined
def _span(factor: float, low: float, high: float) -> tuple[float, float]:
    """Return the ends of an interval after it has been multiplied by a factor."""
    return min(factor * low, factor * high), max(factor * low, factor * high)


@inlined
def _least_square(low: float, high: float) -> float:
    """Return the least square of any number in an interval."""
    return max(low, -high, 0.0) ** 2


@inlined
def _find(
    dimension: int,
    particles: SortedParticles,
    centre: Point,
    shape: Ellipsoid,
    blocks: Blocks,
    count: int,
) -> int:
    """Append the blocks within one ellipsoid, and return the new number of blocks.

    The ellipsoid's triangular map bounds the layers of bins, then the rows in each layer, and then
    the bins in each row.
    """
    bins = particles.bins
    bins_per_length = 1 / bins.widths[X]
    last_bin = bins.counts[X] - 1.0
    left = centre[X] - bins.corner[X]
    unvisited = 0  # Two rows may share a block, which must count only once.
    lowest = highest = 0
    if dimension > 2:
        lowest = bin_of(bins, Z, centre[Z] - shape.z_u)
        highest = bin_of(bins, Z, centre[Z] + shape.z_u)
    for layer in range(lowest, highest + 1):
        room = 1.0  # what u² leaves of the unit ball
        y_low = y_high = x_low = x_high = 0.0
        if dimension > 2:
            bottom = bins.corner[Z] + layer * bins.widths[Z] - centre[Z]
            u_low = max(bottom * shape.per_z_u, -1.0)
            u_high = min((bottom + bins.widths[Z]) * shape.per_z_u, 1.0)
            room = max(1 - _least_square(u_low, u_high), 0.0)
            y_low, y_high = _span(shape.y_u, u_low, u_high)
            x_low, x_high = _span(shape.x_u, u_low, u_high)
        radius = math.sqrt(room)
        first_row = last_row = 0
        if dimension > 1:
            first_row = bin_of(bins, Y, centre[Y] + y_low - shape.y_v * radius)
            last_row = bin_of(bins, Y, centre[Y] + y_high + shape.y_v * radius)
        for row in range(first_row, last_row + 1):
            half_length = shape.x_w
            shift_low = shift_high = 0.0
            if dimension > 1:
                side = bins.corner[Y] + row * bins.widths[Y] - centre[Y]
                v_low = max((side - y_high) * shape.per_y_v, -radius)
                v_high = min((side + bins.widths[Y] - y_low) * shape.per_y_v, radius)
                half_length *= math.sqrt(max(room - _least_square(v_low, v_high), 0.0))
                shift_low, shift_high = _span(shape.x_v, v_low, v_high)
            low = (left + x_low + shift_low - half_length) * bins_per_length
            high = (left + x_high + shift_high + half_length) * bins_per_length
            row_start = (layer * bins.counts[Y] + row) * bins.counts[X]
            start = particles.starts[np.uint64(row_start + int(min(max(low, 0.0), last_bin)))]
            stop = particles.starts[np.uint64(row_start + int(min(max(high, 0.0), last_bin)) + 1)]
            first = max(start & -LANES, unvisited)
            if count + (stop - first) // LANES + 2 > len(blocks.firsts):
                return FULL
            while first < stop:
                offsets = _offsets(dimension, particles.turned, first, centre)
                count = _keep(blocks, count, first, _squared_radius(dimension, shape, offsets))
                first += LANES
            unvisited = first
    return count


@inlined
def _mirrored_axis(directions: Array, i: int, signs: Point, bins: Bins) -> Point:
    """Return a particle's long axis, mirrored along the caller's axes with the sign -1."""
    cos = bins.cosine
    sin = bins.sine
    x = signs[X] * (cos * directions[X, i] - sin * directions[Y, i])
    y = signs[Y] * (sin * directions[X, i] + cos * directions[Y, i])
    return cos * x + sin * y, cos * y - sin * x, signs[Z] * directions[Z, i]


@inlined
def _turned_offsets(axis: Point, directions: Array, first: int, offsets: Offsets) -> Offsets:
    """Turn each offset by the angle from its pair's mean direction to the particle's own axis.

    The particle's own kernel, at the turned offset, is then the kernel along the mean direction.
    """
    other_x = load(directions, (X, first))
    other_y = load(directions, (Y, first))
    other_z = load(directions, (Z, first))
    cosine = axis[X] * other_x + axis[Y] * other_y + axis[Z] * other_z
    # An axis has no sign, so the other's is flipped where it points backwards. The result is a
    # vector across the particle's axis, whose length is the tangent of half the angle to the other.
    sign = 1.0 - where_below(cosine, 0.0, zero(cosine) + 2.0)
    scale = sign / (1.0 + absolute(cosine))
    lean_x = (other_x - cosine * axis[X]) * scale
    lean_y = (other_y - cosine * axis[Y]) * scale
    lean_z = (other_z - cosine * axis[Z]) * scale
    return _rotated(axis, (lean_x, lean_y, lean_z), offsets)


@inlined
def _rotated(axis: Point, lean: Offsets, offsets: Offsets) -> Offsets:
    """Apply the rotation that takes the direction of axis + lean to the axis."""
    x, y, z = offsets
    lean_x, lean_y, lean_z = lean
    secant = sqrt(1.0 + lean_x * lean_x + lean_y * lean_y + lean_z * lean_z)
    along = axis[X] * x + axis[Y] * y + axis[Z] * z
    across = lean_x * x + lean_y * y + lean_z * z
    inverse = 1.0 / (secant * (1.0 + secant))
    gain_along = (along + across) * ((1.0 + secant) * inverse) - along
    loss_across = (along * (1.0 + secant) + across) * inverse
    return (
        x + gain_along * axis[X] - loss_across * lean_x,
        y + gain_along * axis[Y] - loss_across * lean_y,
        z + gain_along * axis[Z] - loss_across * lean_z,
    )


@inlined
def _find_along_mean_directions(
    dimension: int,
    particles: SortedParticles,
    directions: Array,
    axis: Point,
    centre: Point,
    support: Tensor,
    shape: Ellipsoid,
    blocks: Blocks,
    start: int,
    count: int,
) -> int:
    """Replace a kernel's blocks, from `start` to `count`, by those along the mean directions.

    The blocks that are there show how far the turning shifts the neighbours. If that is too little
    to matter, they stay. Otherwise the search is repeated in an ellipsoid that allows for it.
    """
    if not (axis[X] or axis[Y] or axis[Z]):
        return count
    weight = bend = xx = xy = yy = xz = yz = zz = zero(directions)
    for block in range(start, count):
        first = blocks.firsts[block]
        weights = convert(load(blocks.weights, (block, 0)), directions)
        # The padding lies so far away that its offsets could overflow.
        x, y, z = _offsets(dimension, particles.turned, first, centre)
        x = where_below(zero(x), weights, x)
        y = where_below(zero(x), weights, y)
        z = where_below(zero(x), weights, z)
        turned_x, turned_y, turned_z = _turned_offsets(axis, directions, first, (x, y, z))
        shift_x = turned_x - x
        shift_y = turned_y - y
        shift_z = turned_z - z
        weight += weights
        bend += weights * _squared_radius(dimension, shape, (shift_x, shift_y, shift_z))
        xx += weights * shift_x * shift_x
        xy += weights * shift_x * shift_y
        yy += weights * shift_y * shift_y
        if dimension > 2:
            xz += weights * shift_x * shift_z
            yz += weights * shift_y * shift_z
            zz += weights * shift_z * shift_z
    if total(bend) * (dimension + 4) <= LEAST_BEND * total(weight):
        return count

    own_factor, shift_factor = BEND_MARGINS
    shift_factor /= total(weight)
    envelope = (
        own_factor * support[XX] + shift_factor * total(xx),
        own_factor * support[XY] + shift_factor * total(xy),
        own_factor * support[YY] + shift_factor * total(yy),
        own_factor * support[XZ] + shift_factor * total(xz),
        own_factor * support[YZ] + shift_factor * total(yz),
        own_factor * support[ZZ] + shift_factor * total(zz),
    )
    stop = _find(dimension, particles, centre, _ellipsoid(dimension, envelope), blocks, start)
    if stop == FULL:
        return FULL
    count = start
    for block in range(start, stop):
        first = blocks.firsts[block]
        in_envelope = convert(load(blocks.weights, (block, 0)), directions)
        offsets = _offsets(dimension, particles.turned, first, centre)
        offsets = _turned_offsets(axis, directions, first, offsets)
        squared = _squared_radius(dimension, shape, offsets)
        squared = 1.0 + where_below(zero(squared), in_envelope, squared - 1.0)
        count = _keep(blocks, count, first, squared)
    return count


@inlined
def _add_moments(
    dimension: int,
    particles: SortedParticles,
    centre: Point,
    signs: Point,
    blocks: Blocks,
    start: int,
    count: int,
    moments: Array,
    i: int,
) -> None:
    """Add the blocks from `start` to `count`, which are those of one image, to the moments."""
    cos = particles.bins.cosine
    sin = particles.bins.sine
    for block in range(start, count):
        weights = convert(load(blocks.weights, (block, 0)), moments)
        x, y, z = _offsets(dimension, particles.turned, blocks.firsts[block], centre)
        factors = (
            zero(x) + 1.0,
            signs[X] * (cos * x - sin * y),
            signs[Y] * (sin * x + cos * y),
            signs[Z] * z,
        )
        for a in range(dimension + 1):
            for b in range(a + 1):
                moments[i, a, b] += total(weights * factors[a] * factors[b])


@inlined
def _copies(centre: float, reach: float, lower: float, upper: float) -> range:
    """Return the copies of an interval that a kernel reaches. The interval itself is number 0."""
    if lower < centre - reach and centre + reach < upper:
        return range(1)
    first = math.floor((centre - reach - lower) / (upper - lower))
    last = math.floor((centre + reach - lower) / (upper - lower))
    return range(first, last + 1)


@inlined
def _image(
    centre: float, copy: int, lower: float, upper: float, is_periodic: bool
) -> tuple[float, float]:
    """Return where a kernel lies as seen from a copy, and the sign -1 if it is mirrored."""
    if is_periodic or copy % 2 == 0:
        return centre - copy * (upper - lower), 1.0
    return 2 * lower + (copy + 1) * (upper - lower) - centre, -1.0


Search = Callable[[SortedParticles, Kernels, Blocks, int, int], int]


@cache
def compiled_search(dimension: int, turns: bool, precision: str) -> Search:
    """Return the search, compiled for one dimension, and for weights of one precision."""

    def search(
        particles: SortedParticles, kernels: Kernels, blocks: Blocks, first: int, stop: int
    ) -> int:
        """Find the blocks of a range of kernels, and return at which one the room ran out."""
        table = kernels.table
        walls = kernels.walls
        bins = particles.bins
        unmirrored = (1.0, 1.0, 1.0)
        own_support = _support(table, 0, unmirrored, bins)
        own_shape = _ellipsoid(dimension, own_support)
        reaches = math.sqrt(table[0, XX]), math.sqrt(table[0, YY]), math.sqrt(table[0, ZZ])
        bottom = walls[0, Z]
        top = walls[1, Z]
        count = 0
        for i in range(first, stop):
            row = i if len(table) > 1 else 0
            if not table[row, PEAK]:
                blocks.ends[i] = count
                continue
            if len(table) > 1:
                own_support = _support(table, row, unmirrored, bins)
                own_shape = _ellipsoid(dimension, own_support)
                reaches = (
                    math.sqrt(table[row, XX]),
                    math.sqrt(table[row, YY]) if dimension > 1 else 0.0,
                    math.sqrt(table[row, ZZ]) if dimension > 2 else 0.0,
                )
            if len(kernels.water_columns):
                bottom = kernels.water_columns[i, 0]
                top = kernels.water_columns[i, 1]
            own_x = kernels.centres[i, X]
            own_y = kernels.centres[i, Y] if dimension > 1 else 0.0
            own_z = kernels.centres[i, Z] if dimension > 2 else 0.0
            x_copies = _copies(own_x, reaches[X], walls[0, X], walls[1, X])
            y_copies = z_copies = range(1)
            if dimension > 1:
                y_copies = _copies(own_y, reaches[Y], walls[0, Y], walls[1, Y])
            if dimension > 2:
                z_copies = _copies(own_z, reaches[Z], bottom, top)

            for x_copy in x_copies:
                x, x_sign = _image(own_x, x_copy, walls[0, X], walls[1, X], kernels.periodic[X])
                for y_copy in y_copies:
                    y, y_sign = _image(own_y, y_copy, walls[0, Y], walls[1, Y], kernels.periodic[Y])
                    for z_copy in z_copies:
                        z, z_sign = _image(own_z, z_copy, bottom, top, kernels.periodic[Z])
                        signs = x_sign, y_sign, z_sign
                        centre = bins.cosine * x + bins.sine * y, bins.cosine * y - bins.sine * x, z
                        is_image = x_copy != 0 or y_copy != 0 or z_copy != 0
                        support = own_support
                        shape = own_shape
                        if is_image:
                            support = _support(table, row, signs, bins)
                            shape = _ellipsoid(dimension, support)
                        start = count
                        count = _find(dimension, particles, centre, shape, blocks, start)
                        if turns and count != FULL:
                            count = _find_along_mean_directions(
                                dimension,
                                particles,
                                kernels.directions,
                                _mirrored_axis(kernels.directions, i, signs, bins),
                                centre,
                                support,
                                shape,
                                blocks,
                                start,
                                count,
                            )
                        if count == FULL:
                            return i
                        if len(kernels.moments):
                            _add_moments(
                                dimension,
                                particles,
                                centre,
                                signs,
                                blocks,
                                start,
                                count,
                                kernels.moments,
                                i,
                            )
            blocks.ends[i] = count
        return stop

    return compiled(search, f"{dimension}d_{'turning' if turns else 'straight'}_{precision}")
