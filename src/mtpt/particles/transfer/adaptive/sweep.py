"""The loop over the pairs within each particle's own ellipsoid.

Particles are sorted into bins, so that those of one row along x follow each other. The search
runs in coordinates that are turned about z, such that x lies along the kernels' usual long axis.
"""

import math
from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array, Indices, Mask
from mtpt.particles.compiled.jit import compiled, inlined, loop
from mtpt.particles.compiled.simd import LANES, add, load, minimum, store, total, where_below, zero

from .widths import HEIGHT, XX, XY, XZ, YY, YZ, ZZ

ROW_SUMS, FLUXES, PAIRS = range(3)
# The rows of `Sorted.columns`. A pair's weight is proportional to SHARE_j / (SCALE_i + SCALE_j).
X, Y, Z, SHARE, SCALE, CAP = range(6)


class Bins(NamedTuple):
    """Arrays have an entry for each of the three turned axes."""

    cosine: float
    sine: float
    corner: Array
    widths: Array
    counts: Indices


class Sorted(NamedTuple):
    """The particles, in the order of their bins."""

    order: Indices  # each one's number in the caller's order
    starts: Indices  # the first particle of each bin, and one more entry
    columns: Array  # (6, N + LANES)
    places: Array  # (N, 5): x, y and z before turning, and the bottom and top of the water there
    kernels: Array  # the table of `own_kernels`
    walls: Array  # (2, 3): the lower walls, and the upper
    periodic: Mask


class SweepOutput(NamedTuple):
    """Where a sweep leaves its results. Each task uses only its own arrays."""

    values: Array  # (species, N + LANES)
    sums: Array  # the same shape: the change of each value, or the row sums in the first row
    lanes: Array  # (species + 1, LANES): a particle's own sums, and then the numbers 0 to 7
    pairs: Indices  # (room, 2)
    weights: Array  # (room + LANES,)


@inlined
def _bin(bins: Bins, axis: int, value: float) -> int:
    place = (value - bins.corner[axis]) / bins.widths[axis]
    return int(min(max(place, 0.0), bins.counts[axis] - 1.0))


@compiled
def sort(
    places: Array, kernels: Array, shares: Array, scales: Array, bins: Bins
) -> tuple[Indices, Indices, Array, Array, Array]:
    """The first five fields of `Sorted`, by counting."""
    size, counts = len(places), bins.counts
    keys, starts = np.empty(size, np.int64), np.zeros(counts.prod() + 2, np.int64)
    for n in range(size):
        x = bins.cosine * places[n, 0] + bins.sine * places[n, 1]
        y = bins.cosine * places[n, 1] - bins.sine * places[n, 0]
        row = _bin(bins, Y, y) * counts[Z] + _bin(bins, Z, places[n, 2])
        keys[n] = row * counts[X] + _bin(bins, X, x)
        starts[keys[n] + 2] += 1
    for key in range(2, len(starts)):
        starts[key] += starts[key - 1]
    order = np.empty(size, np.int64)
    for n in range(size):
        order[starts[keys[n] + 1]] = n
        starts[keys[n] + 1] += 1
    columns = np.ones((6, size + LANES))
    own_places, own_kernels = np.empty(places.shape), np.empty(kernels.shape)
    for i in range(size):
        n = order[i]
        columns[X, i] = bins.cosine * places[n, 0] + bins.sine * places[n, 1]
        columns[Y, i] = bins.cosine * places[n, 1] - bins.sine * places[n, 0]
        columns[Z, i], columns[SHARE, i], columns[SCALE, i] = places[n, 2], shares[n], scales[n]
        for k in range(places.shape[1]):
            own_places[i, k] = places[n, k]
        for k in range(kernels.shape[1]):
            own_kernels[i, k] = kernels[n, k]
    return order, starts, columns, own_places, own_kernels


@inlined
def _images(centre: float, square: float, lower: float, upper: float) -> range:
    """The copies of the interval that a kernel reaches. The interval itself is number 0."""
    reach = math.sqrt(square)
    if lower < centre - reach and centre + reach < upper:
        return range(1)
    first, last = (
        (centre - reach - lower) / (upper - lower),
        (centre + reach - lower) / (upper - lower),
    )
    return range(math.floor(first), math.floor(last) + 1)


@inlined
def _image(
    centre: float, copy: int, lower: float, upper: float, periodic: bool
) -> tuple[float, float]:
    """Where the kernel lies as seen from that copy, and -1 if it is mirrored."""
    if periodic or copy % 2 == 0:
        return centre - copy * (upper - lower), 1.0
    return 2 * lower + (copy + 1) * (upper - lower) - centre, -1.0


@inlined
def _span(factor: float, low: float, high: float) -> tuple[float, float]:
    return min(factor * low, factor * high), max(factor * low, factor * high)


@inlined
def _least_square(low: float, high: float) -> float:
    return max(low, -high, 0.0) ** 2


@inlined
def _ellipsoid(
    task: int,
    particles: Sorted,
    bins: Bins,
    out: SweepOutput,
    i: int,
    centre: tuple[float, float, float],
    tensor: tuple[float, float, float, float, float, float],
    listed: int,
) -> int:
    """Do the task for particle i's half of each pair, and return the number of pairs listed.

    By Cholesky's factor, the offsets are z = a u, y = b u + c v and x = d u + e v + f w, and the
    kernel is the parabola 1 - u² - v² - w². The same factor bounds each row of bins.
    """
    (x, y, z), (xx, xy, yy, xz, yz, zz), columns = centre, tensor, particles.columns
    a = math.sqrt(zz)
    b, d = yz / a, xz / a
    c = math.sqrt(yy - b * b)
    e = (xy - b * d) / c
    f = math.sqrt(xx - d * d - e * e)
    per_a, per_c, per_f, per_x = 1 / a, 1 / c, 1 / f, 1 / bins.widths[X]
    height, scale, cap = particles.kernels[i, HEIGHT] / 2, columns[SCALE, i], columns[CAP, i]
    species, last_bin = len(out.values), bins.counts[X] - 1.0
    numbers, summed = load(out.lanes, (species, 0)), zero(columns)
    for k in range(_bin(bins, Z, z - a), _bin(bins, Z, z + a) + 1):
        bottom = bins.corner[Z] + k * bins.widths[Z] - z
        u0, u1 = max(bottom * per_a, -1.0), min((bottom + bins.widths[Z]) * per_a, 1.0)
        room = max(1 - _least_square(u0, u1), 0.0)
        radius, (y0, y1), (x0, x1) = math.sqrt(room), _span(b, u0, u1), _span(d, u0, u1)
        for j in range(_bin(bins, Y, y + y0 - c * radius), _bin(bins, Y, y + y1 + c * radius) + 1):
            side = bins.corner[Y] + j * bins.widths[Y] - y
            v0 = max((side - y1) * per_c, -radius)
            v1 = min((side + bins.widths[Y] - y0) * per_c, radius)
            half, (e0, e1) = f * math.sqrt(max(room - _least_square(v0, v1), 0.0)), _span(e, v0, v1)
            row, left = (j * bins.counts[Z] + k) * bins.counts[X], x - bins.corner[X]
            low = int(min(max((left + x0 + e0 - half) * per_x, 0.0), last_bin))
            high = int(min(max((left + x1 + e1 + half) * per_x, 0.0), last_bin))
            first, stop = particles.starts[row + low], particles.starts[row + high + 1]
            for q in range(first, stop, LANES):
                u = (load(columns, (Z, q)) - z) * per_a
                v = (load(columns, (Y, q)) - y - b * u) * per_c
                w = (load(columns, (X, q)) - x - d * u - e * v) * per_f
                squared = u * u + v * v + w * w
                share = height * load(columns, (SHARE, q)) / (scale + load(columns, (SCALE, q)))
                weight = where_below(squared, 1.0, share * (1.0 - squared))
                weight = where_below(numbers, float(stop - q), weight)
                if task == ROW_SUMS:
                    add(out.sums, (0, q), weight)
                    summed += weight
                elif task == FLUXES:
                    weight *= minimum(load(columns, (CAP, q)), cap)
                    flux = weight * (out.values[0, i] - load(out.values, (0, q)))
                    add(out.sums, (0, q), flux)
                    summed -= flux
                    for s in range(1, species):
                        flux = weight * (out.values[s, i] - load(out.values, (s, q)))
                        add(out.sums, (s, q), flux)
                        add(out.lanes, (s, 0), flux)
                elif listed + LANES <= len(out.pairs):
                    begin = listed
                    store(out.weights, begin, weight)
                    for lane in range(LANES):
                        out.weights[listed] = out.weights[begin + lane]
                        out.pairs[listed, 0], out.pairs[listed, 1] = i, q + lane
                        listed += out.weights[listed] > 0
                else:
                    listed = len(out.pairs)
    out.sums[0, i] += total(summed)
    return listed


@loop
def _particle(
    task: int, particles: Sorted, bins: Bins, out: SweepOutput, i: int, listed: int
) -> int:
    """`_ellipsoid` for the kernel, and for each of its images in the walls."""
    place, own, walls, periodic = (
        particles.places,
        particles.kernels,
        particles.walls,
        particles.periodic,
    )
    cos, sin, bottom, top = bins.cosine, bins.sine, place[i, 3], place[i, 4]
    # A particle's weight for itself would count in its row sum.
    share, particles.columns[SHARE, i] = particles.columns[SHARE, i], 0.0
    for along in _images(place[i, X], own[i, XX], walls[0, X], walls[1, X]):
        x, sx = _image(place[i, X], along, walls[0, X], walls[1, X], periodic[X])
        for across in _images(place[i, Y], own[i, YY], walls[0, Y], walls[1, Y]):
            y, sy = _image(place[i, Y], across, walls[0, Y], walls[1, Y], periodic[Y])
            for up in _images(place[i, Z], own[i, ZZ], bottom, top):
                z, sz = _image(place[i, Z], up, bottom, top, periodic[Z])
                xx, xy, yy = own[i, XX], sx * sy * own[i, XY], own[i, YY]
                xz, yz = sx * sz * own[i, XZ], sy * sz * own[i, YZ]
                turned = (
                    cos * cos * xx + 2 * cos * sin * xy + sin * sin * yy,
                    cos * sin * (yy - xx) + (cos * cos - sin * sin) * xy,
                    sin * sin * xx - 2 * cos * sin * xy + cos * cos * yy,
                    cos * xz + sin * yz,
                    cos * yz - sin * xz,
                    own[i, ZZ],
                )
                centre = cos * x + sin * y, cos * y - sin * x, z
                listed = _ellipsoid(task, particles, bins, out, i, centre, turned, listed)
    particles.columns[SHARE, i] = share
    return listed


@compiled
def sweep(task: int, particles: Sorted, bins: Bins, out: SweepOutput, chosen: Indices) -> int:
    """Do the task for the kernels of the `chosen` particles.

    Returns the number of pairs listed. If that fills `out.pairs`, some were left out.
    """
    listed = 0
    for i in chosen:
        listed = _particle(task, particles, bins, out, i, listed)
        for s in range(1, len(out.values)):
            out.sums[s, i] -= total(load(out.lanes, (s, 0)))
            store(out.lanes, (s, 0), 0.0)
    return listed
