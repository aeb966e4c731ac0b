"""Whether a mesh is cheaper than cell lists, and where its nodes go."""

import math
from typing import NamedTuple

import numpy as np

from .._fast import mesh, weights
from .._fast.cells import close_gaps, extremes
from .._fast.mesh import Axis
from .._fast.weights import Scheme
from .._types import Array
from .._walls import Walls
from .options import Options
from .scales import Scales

_FEWEST_PARTICLES = 400
_MOST_NODES = 20  # per particle, which keeps the memory linear in N
# Nanoseconds with AVX2, by dimension where they differ. In cell lists: a neighbour, in both sums.
_NEIGHBOUR = 1.5, 1.3, 2.0
# For one column on a mesh: a node of a particle's window, and a tap of the filter at a node.
_WINDOW_NODE, _TAP = (0.35, 0.2, 0.16), 0.05
_SET_UP, _SORT = 150_000, 100  # of a mesh, and of one particle along one axis


class Demand(NamedTuple):
    """What magnifies the error of a weight."""

    repeats: float  # beside a gap or a crowd, how many times a weak pair counts
    fall: float  # how far a pulse falls in one step, so that its row's sum must be exact


def covers(options: Options, scales: Scales, walls: Walls, size: int) -> bool:
    """Whether a mesh is worth considering for these weights."""
    oblique = scales.stretch is not None and np.count_nonzero(scales.stretch) > len(scales.stretch)
    return (
        size >= _FEWEST_PARTICLES
        and options.kernel == "gaussian"
        and not options.replaces
        and options.tolerance > 1e-11
        and scales.tensors is None
        and (scales.relative is None or options.average == "arithmetic")
        and not (oblique and walls.has_images)
    )


def crowds(points: Array, scales: Scales, options: Options) -> tuple[float, float]:
    """About how many particles lie under the usual kernel, and under the widest.

    The estimate is from the pairs in a sample that share a cell.
    """
    size, dimension = points.shape
    count = min(size, max(256, 4 * math.isqrt(size)))
    chosen = np.arange(count) * 2_147_483_647 % size
    side = 3 * scales.bandwidths(options, chosen).mean()
    cells = np.floor(scales.whiten(points[chosen]).clip(-1e100, 1e100) / side)
    keys = cells @ np.array([1.0, 1009.1, 1_018_081.7][:dimension])
    members = np.unique(keys, return_counts=True)[1]
    per_cell = size * (members @ (members - 1)) / count**2
    usual = per_cell * (math.sqrt(2 * math.pi) / 3) ** dimension
    return usual, min(usual * (3 * scales.bandwidth / side) ** dimension, size)


def lay_out(
    points: Array,
    scales: Scales,
    walls: Walls,
    scheme: Scheme,
    options: Options,
    demand: Demand,
    crowd: float,
) -> tuple[Array, list[Axis]] | None:
    """A mesh's points and axes, or None if cell lists are cheaper at this usual `crowd`."""
    size, dimension = points.shape
    equal = scheme.variation != weights.VARIABLE_BANDWIDTH
    fine = _fineness(dimension, options.tolerance, demand, equal)
    if not equal and scales.relative is not None:
        fine *= math.sqrt(scales.relative.min())

    # Besides the density, the symmetric normalisation has about twelve columns, and the others
    # up to three. Sinkhorn's takes about twelve sweeps first, of one column each.
    symmetric = options.normalization == "symmetric"
    sweeps = 12 if options.normalization == "sinkhorn" else 0
    columns = (
        1
        + sweeps
        + (12 if symmetric else 3) * (2 if scheme.variation == weights.VARIABLE_BETA else 1)
    )
    # Particles that are handled together share the widest window among them.
    window = mesh.ORDER if equal else math.sqrt(2) * scheme.reach / fine
    for_windows = columns * _WINDOW_NODE[dimension - 1] * window**dimension + _SET_UP / size
    ball = (2, math.pi, 4 * math.pi / 3)[dimension - 1]
    neighbours = min(crowd * ball * (scheme.reach / math.sqrt(2 * math.pi)) ** dimension, size)
    # Cell lists take each pair twice under the other normalisations, and unequal ones cost double.
    for_cells = neighbours * _NEIGHBOUR[dimension - 1] * (1 if symmetric else 2 + sweeps)
    saved = for_cells * (1 if equal else 2) - for_windows
    if saved < 0:
        return None

    if walls.has_images:
        widths = scales.extents(dimension)
    else:
        points, widths = scales.whiten(points), np.full(dimension, scales.bandwidth)
    kinds = np.where(walls.periodic, mesh.PERIODIC, np.where(walls.mirror, mesh.MIRROR, mesh.OPEN))

    def axes_that_pay(lower: Array, upper: Array) -> list[Axis] | None:
        if np.any(upper - lower > _MOST_NODES * size * widths):
            return None
        # A box thinner than the spacing shrinks that, and so lengthens the filter or the windows.
        if walls.has_images and np.any(
            ((upper - lower) * (100 if equal else 2) < fine * widths)[kinds != mesh.OPEN]
        ):
            return None
        sides = zip(kinds, lower, upper, widths, strict=True)
        axes = [mesh.cover(*side, scheme.reach, fine, equal) for side in sides]
        nodes = math.prod(float(axis.nodes) for axis in axes) / size
        taps = sum(2 * axis.radius + mesh.ORDER for axis in axes)
        return axes if nodes < _MOST_NODES and columns * nodes * taps * _TAP < saved else None

    lower, upper = extremes(points)
    if walls.has_images:
        # A mirror out of reach changes nothing, so one stands in for the open side of a half line.
        beyond = scheme.reach * widths * (kinds != mesh.OPEN)
        lower = np.where((beyond > 0) & np.isfinite(walls.lower), walls.lower, lower - beyond)
        upper = np.where((beyond > 0) & np.isfinite(walls.upper), walls.upper, upper + beyond)
    if axes := axes_that_pay(lower, upper):
        return points, axes
    if saved < 4 * _SORT * dimension:
        return None
    closed = close_gaps(np.vstack([lower, upper, points]), scheme.reach * widths)
    return (closed[2:], axes) if (axes := axes_that_pay(closed[0], closed[1])) else None


def _fineness(dimension: int, tolerance: float, demand: Demand, equal: bool) -> float:
    """The spacing of the nodes over the narrowest bandwidth, for half the tolerance."""
    tolerance = min(tolerance, 1e-5)  # Coarser meshes are beyond the reach of these estimates.
    magnified = dimension * max(demand.fall / 6, 1)
    if not equal:  # The error of the trapezoidal rule, for the product of two Gaussians.
        return math.pi / math.sqrt(2 * math.log(8 * magnified / tolerance))
    # A spline's error follows the kernel's eighth derivative, so its share grows in the tail.
    magnified += 0.4 * math.sqrt(demand.repeats)
    return 2 * math.pi * (tolerance / 2000 / magnified) ** 0.125
