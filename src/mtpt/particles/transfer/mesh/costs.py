"""Whether a mesh is cheaper than cell lists, and how fine it must be."""

import math
from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array
from mtpt.particles.geometry.points import UNIT_BALL
from mtpt.particles.transfer import weights
from mtpt.particles.transfer.options import Options
from mtpt.particles.transfer.scales import Scales

from .windows import ORDER

FEWEST_PARTICLES = 400
MOST_NODES = 20  # per particle, which keeps the memory linear in N
# Nanoseconds with AVX2, by dimension where they differ. In cell lists: a neighbour, in both sums.
_NEIGHBOUR = 1.5, 1.3, 2.0
# For one column on a mesh: a node of a particle's window, and a tap of the filter at a node.
_WINDOW_NODE, _TAP = (0.35, 0.2, 0.16), 0.05
_SET_UP, _SORT = 150_000, 100  # of a mesh, and of one particle along one axis


class Allowance(NamedTuple):
    """What the filter of a mesh may cost."""

    fine: float  # the spacing of the nodes, in units of the widest bandwidth
    columns: int  # the number of transforms in a step
    saved: float  # nanoseconds per particle that the mesh saves, before its filter

    def allows(self, nodes: float, taps: int) -> bool:
        """Whether a mesh with this many nodes per particle, and taps per node, is cheaper."""
        return nodes < MOST_NODES and self.columns * nodes * taps * _TAP < self.saved

    def allows_sorting(self, dimension: int) -> bool:
        """Whether it is worth sorting the particles to close the gaps between them."""
        return self.saved >= 4 * _SORT * dimension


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


def budget(
    size: int,
    scales: Scales,
    scheme: weights.Scheme,
    options: Options,
    demand: tuple[float, float],
    crowd: float,
) -> Allowance:
    """For `size` particles, with `crowd` under the usual kernel. `_fineness` explains `demand`."""
    dimension, equal = scheme.dimension, scheme.variation != weights.VARIABLE_BANDWIDTH
    fine = _fineness(dimension, options.tolerance, *demand, equal)
    if not equal and scales.relative is not None:
        fine *= math.sqrt(scales.relative.min())

    # Besides the density, the symmetric normalisation has about twelve columns, and the others
    # up to three. Sinkhorn's takes about twelve sweeps first, of one column each.
    symmetric = options.normalization == "symmetric"
    sweeps = 12 if options.normalization == "sinkhorn" else 0
    factors = (12 if symmetric else 3) * (2 if scheme.variation == weights.VARIABLE_BETA else 1)
    columns = 1 + sweeps + factors
    # Particles that are handled together share the widest window among them.
    window = ORDER if equal else math.sqrt(2) * scheme.reach / fine
    for_windows = columns * _WINDOW_NODE[dimension - 1] * window**dimension + _SET_UP / size
    ball = UNIT_BALL[dimension]
    neighbours = min(crowd * ball * (scheme.reach / math.sqrt(2 * math.pi)) ** dimension, size)
    # Cell lists take each pair twice under the other normalisations, and unequal ones cost double.
    for_cells = neighbours * _NEIGHBOUR[dimension - 1] * (1 if symmetric else 2 + sweeps)
    return Allowance(fine, columns, for_cells * (1 if equal else 2) - for_windows)


def _fineness(dimension: int, tolerance: float, repeats: float, fall: float, equal: bool) -> float:
    """The spacing of the nodes over the narrowest bandwidth, for half the tolerance.

    Two things magnify the error of a weight: a weak pair beside a gap counts up to `repeats`
    times, and a pulse falls by the factor `fall` in one step.
    """
    tolerance = min(tolerance, 1e-5)  # Coarser meshes are beyond the reach of these estimates.
    magnified = dimension * max(fall / 6, 1)
    if not equal:  # The error of the trapezoidal rule, for the product of two Gaussians.
        return math.pi / math.sqrt(2 * math.log(8 * magnified / tolerance))
    # A spline's error follows the kernel's eighth derivative, so its share grows in the tail.
    magnified += 0.4 * math.sqrt(repeats)
    return 2 * math.pi * (tolerance / 2000 / magnified) ** 0.125
