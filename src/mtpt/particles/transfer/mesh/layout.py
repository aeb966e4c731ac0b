"""Whether a mesh is cheaper than the cell lists, and where its nodes go.

The tolerance fixes the spacing of the nodes. The cell lists cost a little for each neighbour. A
mesh costs a fixed amount for each particle's window, and its filter costs a little for each node.
So the choice has two stages. `allowance` estimates what the windows save against the cell lists,
and `lay_out` looks for a mesh whose filter costs less than that saving.
"""

import math
from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array
from mtpt.particles.geometry.points import UNIT_BALL, close_gaps, extremes
from mtpt.particles.geometry.walls import Walls
from mtpt.particles.transfer.options import Options
from mtpt.particles.transfer.scales import Scales
from mtpt.particles.transfer.weights import VARIABLE_BANDWIDTH, VARIABLE_BETA, Scheme

from .filtering import MIRROR, OPEN, PERIODIC, TAP_NANOSECONDS, Axis
from .windows import ORDER

FEWEST_PARTICLES = 400  # Fewer never repay the set-up of a mesh.
_MOST_NODES = 20  # per particle, which keeps the memory linear in N

# The times below were measured with AVX2. A tuple has a time for 1, 2 and 3 dimensions.
_NEIGHBOUR_NANOSECONDS = 1.5, 1.3, 2.0  # for a neighbour in the cell lists, in both their sums
_WINDOW_NODE_NANOSECONDS = 0.35, 0.2, 0.16  # for a node of a particle's window, in one transform
_SET_UP_NANOSECONDS = 150_000  # for one mesh
_SORT_NANOSECONDS = 100  # for one particle along one axis
_SORTING_PAYBACK = 4  # Closing gaps may not help, so the saving must be this many times its cost.

# The usual numbers of transforms in a step, besides the one for the density.
_SYMMETRIC_TRANSFORMS = 12  # about six separated terms, for the values and for the row sums
_OTHER_TRANSFORMS = 3
_SINKHORN_SWEEPS = 12

_COARSEST_TOLERANCE = 1e-5  # Coarser meshes are beyond the reach of the estimates of the error.
# A box that is thinner than the spacing shrinks the spacing, and so lengthens the filter or the
# windows. These are the largest factors that are accepted, for equal kernels and for unequal ones.
_MOST_FILTER_GROWTH = 100
_MOST_WINDOW_GROWTH = 2

_SAMPLE_CELL_WIDTH = 3  # in bandwidths
_FEWEST_SAMPLED = 256
_SAMPLE_STRIDE = 2_147_483_647  # a prime, so that the sample repeats no particle
_CELL_KEY_WEIGHTS = np.array([1.0, 1009.1, 1_018_081.7])  # They give nearby cells different keys.
_LARGEST_COORDINATE = 1e100  # keeps the keys finite


class Allowance(NamedTuple):
    """How fine a mesh must be, and what its filter may cost."""

    spacing: float  # of the nodes, in units of the widest bandwidth
    transforms: int  # in one step
    saved: float  # the nanoseconds per particle that the mesh saves, before its filter

    def allows(self, axes: list[Axis], count: int) -> bool:
        """Return whether a mesh with these axes is cheaper, for `count` particles."""
        nodes = math.prod(float(axis.nodes) for axis in axes) / count
        taps = sum(2 * axis.radius + ORDER for axis in axes)
        return nodes < _MOST_NODES and self.transforms * nodes * taps * TAP_NANOSECONDS < self.saved


def estimate_crowds(points: Array, scales: Scales, options: Options) -> tuple[float, float]:
    """Return about how many particles lie under the usual kernel, and under the widest.

    The estimate comes from the pairs in a sample of the (N, d) points that share a cell.
    """
    count, dimension = points.shape
    sample_size = min(count, max(_FEWEST_SAMPLED, 4 * math.isqrt(count)))
    sample = np.arange(sample_size) * _SAMPLE_STRIDE % count
    cell_width = _SAMPLE_CELL_WIDTH * scales.bandwidths(options, sample).mean()
    whitened = scales.whiten(points[sample]).clip(-_LARGEST_COORDINATE, _LARGEST_COORDINATE)
    keys = np.floor(whitened / cell_width) @ _CELL_KEY_WEIGHTS[:dimension]
    _, occupants = np.unique(keys, return_counts=True)
    per_cell = count * (occupants @ (occupants - 1)) / sample_size**2
    # A Gaussian of height 1 covers √(2π) bandwidths along each axis.
    usual = per_cell * (math.sqrt(2 * math.pi) / _SAMPLE_CELL_WIDTH) ** dimension
    widest = usual * (_SAMPLE_CELL_WIDTH * scales.bandwidth / cell_width) ** dimension
    return usual, min(widest, count)


def node_spacing(
    scales: Scales, scheme: Scheme, tolerance: float, *, repeats: float, fall: float
) -> float:
    """Return the spacing of the nodes over the widest bandwidth, for half the tolerance.

    Two things magnify the error of a weight. A weak pair beside a gap counts up to `repeats`
    times, and a pulse falls by the factor `fall` in one step.
    """
    tolerance = min(tolerance, _COARSEST_TOLERANCE)
    magnification = scheme.dimension * max(fall / 6, 1)
    if scheme.variation == VARIABLE_BANDWIDTH and scales.relative is not None:
        # The error is that of the trapezoidal rule, for the product of two narrowest Gaussians.
        spacing = math.pi / math.sqrt(2 * math.log(8 * magnification / tolerance))
        return spacing * math.sqrt(scales.relative.min())
    # A spline's error follows the kernel's eighth derivative, so its share grows in the tail. The
    # numerical factors of this estimate are empirical.
    magnification += 0.4 * math.sqrt(repeats)
    return 2 * math.pi * (tolerance / 2000 / magnification) ** (1 / ORDER)


def allowance(
    count: int, scheme: Scheme, options: Options, *, spacing: float, crowd: float
) -> Allowance:
    """Return the allowance for `count` particles, of which `crowd` lie under the usual kernel."""
    dimension = scheme.dimension
    is_unequal = scheme.variation == VARIABLE_BANDWIDTH
    is_symmetric = options.normalization == "symmetric"
    sweeps = _SINKHORN_SWEEPS if options.normalization == "sinkhorn" else 0

    exchange_transforms = _SYMMETRIC_TRANSFORMS if is_symmetric else _OTHER_TRANSFORMS
    if scheme.variation == VARIABLE_BETA:
        exchange_transforms *= 2  # The mean of two β has two terms.
    transforms = 1 + sweeps + exchange_transforms
    # Particles that are handled together share the widest window among them.
    window = math.sqrt(2) * scheme.reach / spacing if is_unequal else ORDER
    for_windows = transforms * _WINDOW_NODE_NANOSECONDS[dimension - 1] * window**dimension
    for_windows += _SET_UP_NANOSECONDS / count

    reach = scheme.reach / math.sqrt(2 * math.pi)  # in units of the width that the crowd covers
    neighbours = min(crowd * UNIT_BALL[dimension] * reach**dimension, count)
    for_cells = neighbours * _NEIGHBOUR_NANOSECONDS[dimension - 1]
    if not is_symmetric:
        for_cells *= 2 + sweeps  # The cell lists then take each pair twice.
    if is_unequal:
        for_cells *= 2
    return Allowance(spacing, transforms, saved=for_cells - for_windows)


def lay_out(
    points: Array, scales: Scales, walls: Walls, scheme: Scheme, allowed: Allowance
) -> tuple[Array, list[Axis]] | None:
    """Return the (N, d) points in a mesh's coordinates and its axes, or None if no mesh pays."""
    count, dimension = points.shape
    is_equal = scheme.variation != VARIABLE_BANDWIDTH
    kinds = np.where(walls.periodic, PERIODIC, np.where(walls.mirror, MIRROR, OPEN))
    if walls.has_images:
        bandwidths = scales.extents(dimension)
        lower, upper = _bounds_with_walls(points, walls, scheme.reach * bandwidths)
    else:
        points = scales.whiten(points)
        bandwidths = np.full(dimension, scales.bandwidth)
        lower, upper = extremes(points)

    def axes_that_pay(lower: Array, upper: Array) -> list[Axis] | None:
        lengths = upper - lower
        if np.any(lengths > _MOST_NODES * count * bandwidths):
            return None
        most_growth = _MOST_FILTER_GROWTH if is_equal else _MOST_WINDOW_GROWTH
        is_thin = lengths * most_growth < allowed.spacing * bandwidths
        if np.any(is_thin & (kinds != OPEN)):
            return None
        axes = [
            Axis.covering(kind, low, high, bandwidth, scheme.reach, allowed.spacing, is_equal)
            for kind, low, high, bandwidth in zip(kinds, lower, upper, bandwidths, strict=True)
        ]
        return axes if allowed.allows(axes, count) else None

    axes = axes_that_pay(lower, upper)
    if axes is None and allowed.saved >= _SORTING_PAYBACK * _SORT_NANOSECONDS * dimension:
        # Empty stretches need no nodes. The bounds move with the particles when those close.
        closed = close_gaps(np.vstack([lower, upper, points]), scheme.reach * bandwidths)
        points = closed[2:]
        axes = axes_that_pay(closed[0], closed[1])
    if axes is None:
        return None
    return points, axes


def _bounds_with_walls(points: Array, walls: Walls, reaches: Array) -> tuple[Array, Array]:
    """Return the mesh's (d,) bounds: the walls on axes with images, and else the points' own."""
    lower, upper = extremes(points)
    has_images = walls.periodic | walls.mirror
    # A mirror out of reach changes nothing, so one stands in for the open side of a half line.
    margins = np.where(has_images, reaches, 0.0)
    lower = np.where(has_images & np.isfinite(walls.lower), walls.lower, lower - margins)
    upper = np.where(has_images & np.isfinite(walls.upper), walls.upper, upper + margins)
    return lower, upper
