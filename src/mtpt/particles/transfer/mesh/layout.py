"""Where the nodes of a mesh go."""

import math

import numpy as np

from mtpt.particles.arrays import Array
from mtpt.particles.geometry.points import close_gaps, extremes
from mtpt.particles.geometry.walls import Walls
from mtpt.particles.transfer.scales import Scales
from mtpt.particles.transfer.weights import VARIABLE_BANDWIDTH, Scheme

from . import costs
from .transform import MIRROR, OPEN, PERIODIC, Axis, cover
from .windows import ORDER


def lay_out(
    points: Array, scales: Scales, walls: Walls, scheme: Scheme, budget: costs.Allowance
) -> tuple[Array, list[Axis]] | None:
    """The points in the mesh's coordinates and its axes, or None if no mesh is within budget."""
    size, dimension = points.shape
    equal, fine = scheme.variation != VARIABLE_BANDWIDTH, budget.fine
    if walls.has_images:
        widths = scales.extents(dimension)
    else:
        points, widths = scales.whiten(points), np.full(dimension, scales.bandwidth)
    kinds = np.where(walls.periodic, PERIODIC, np.where(walls.mirror, MIRROR, OPEN))

    def axes_that_pay(lower: Array, upper: Array) -> list[Axis] | None:
        if np.any(upper - lower > costs.MOST_NODES * size * widths):
            return None
        # A box thinner than the spacing shrinks that, and so lengthens the filter or the windows.
        is_thin = (upper - lower) * (100 if equal else 2) < fine * widths
        if np.any(is_thin & (kinds != OPEN)):
            return None
        sides = zip(kinds, lower, upper, widths, strict=True)
        axes = [cover(*side, scheme.reach, fine, equal) for side in sides]
        nodes = math.prod(float(axis.nodes) for axis in axes) / size
        taps = sum(2 * axis.radius + ORDER for axis in axes)
        return axes if budget.allows(nodes, taps) else None

    lower, upper = extremes(points)
    if walls.has_images:
        # A mirror out of reach changes nothing, so one stands in for the open side of a half line.
        beyond = scheme.reach * widths * (kinds != OPEN)
        lower = np.where((beyond > 0) & np.isfinite(walls.lower), walls.lower, lower - beyond)
        upper = np.where((beyond > 0) & np.isfinite(walls.upper), walls.upper, upper + beyond)
    if axes := axes_that_pay(lower, upper):
        return points, axes
    if not budget.allows_sorting(dimension):
        return None
    closed = close_gaps(np.vstack([lower, upper, points]), scheme.reach * widths)
    return (closed[2:], axes) if (axes := axes_that_pay(closed[0], closed[1])) else None
