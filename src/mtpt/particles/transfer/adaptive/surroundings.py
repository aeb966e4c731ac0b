"""What the kernels must know of the water: where its walls are, and how dense its particles."""

import math
from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.compiled.jit import compiled
from mtpt.particles.geometry.grid import Grid, Space
from mtpt.particles.geometry.points import extremes
from mtpt.particles.geometry.walls import Walls

# Random particles leave a gap of this many spacings beside a wall once in 20,000 times.
_WIDEST_GAP = 10.0
# Particles in a plane or on a line get this thickness, as a share of their largest extent.
_LEAST_THICKNESS = 1e-6
# Particles fill a box evenly if no part of it has more or fewer than its share by this fraction
# plus this many standard deviations of chance.
_UNEVENNESS = 0.03
_CHANCE = 4.0
_FLAT = 0.25  # A cloud is flat along an axis that has under this share of its longest extent.
_MOST_PARTS = 64  # into which the box is cut for that test
_LEAST_IN_A_PART = 50
# A local density is counted in a cell with fewer particles than this.
_MOST_IN_A_CELL = 64
_CHANCE_FACTOR = 1.6  # by which such a count may be off
_MOST_HALVINGS = 96  # Particles at one and the same place would need no end of them.


class Surroundings(NamedTuple):
    """The surroundings of N particles. An array has one row for all, or one for each particle."""

    walls: Walls  # All are finite, and all mirror unless they are periodic.
    space: Space
    densities: Array  # of the particles, per unit of space
    # Whether the particles fill their water evenly, so that `densities` is exact but for chance.
    is_filled: bool = True
    # The (N, 2) bottom and top of the water in 3D, which replace the walls there.
    water_columns: Array | None = None
    # On a lattice all volumes are equal, which kernels of unlike widths would not quite measure.
    is_lattice: bool = False
    # How much of a particle's water counts, which differs from 1 only at the ends of a column.
    water_shares: Array = np.ones(1)

    def rows(self, rows: Indices) -> "Surroundings":
        """Return the surroundings of some of the particles."""
        columns = None if self.water_columns is None else self.water_columns.take(rows, axis=0)
        return self._replace(
            densities=rows_of(self.densities, rows),
            water_columns=columns,
            water_shares=rows_of(self.water_shares, rows),
        )

    @property
    def lengths(self) -> Array:
        """The distances from wall to wall, as (1, d) or (N, d)."""
        lengths = (self.walls.upper - self.walls.lower)[None]
        if self.water_columns is not None:
            lengths = lengths.repeat(len(self.water_columns), axis=0)
            lengths[:, 2] = self.water_columns[:, 1] - self.water_columns[:, 0]
        return lengths


def rows_of(array: Array, rows: Indices) -> Array:
    """Return some rows of an array that has one row for all particles, or one for each."""
    return array if len(array) == 1 else array.take(rows, axis=0)


def mirroring(lower: Array, upper: Array, walls: Walls) -> Walls:
    """Return walls at these places that mirror. The periodic axes of `walls` stay as they are."""
    periodic = walls.periodic
    lower = np.where(periodic, walls.lower, lower)
    upper = np.where(periodic, walls.upper, upper)
    return Walls(lower, upper, periodic, mirror=~periodic)


def in_cells(points: Array, grid: Grid, particle_size: float, walls: Walls) -> Surroundings:
    """Return the surroundings of particles that fill a grid, each for `particle_size` of water."""
    walls = mirroring(walls.lower, walls.upper, walls)
    if grid.is_uniform:
        return Surroundings(walls, grid, grid.densities[:1] / particle_size)
    cells = grid.nearest(points)[0]
    water_columns = None
    if grid.dimension == 3:
        water_columns = grid.water_columns.take(cells // grid.layers, axis=0)
    return Surroundings(walls, grid, grid.densities[cells] / particle_size, True, water_columns)


def in_uniform_water(points: Array, walls: Walls, tensors: Array, is_lattice: bool) -> Surroundings:
    """Return the surroundings of particles in any layout, as far as the particles show them.

    A lattice comes with walls that suit it. `tensors` gives the proportions of the kernels.
    """
    domain_walls = walls
    if not is_lattice:
        walls = _walls_around(points, walls)
    lengths = walls.upper - walls.lower
    mean_density = np.array([len(points) / math.prod(lengths)])
    if is_lattice:
        return Surroundings(walls, Space(), mean_density, is_lattice=True)
    sample = tensors[:: len(tensors) // 64 + 1]
    proportions = lengths / np.sqrt(np.einsum("nii->i", sample)).clip(1e-150)
    if _fill_evenly(points, walls.lower, lengths, proportions):
        return Surroundings(walls, Space(), mean_density)
    densities = mean_density * _relative_densities(points, walls.lower, lengths, proportions)
    # Kernels whose widths differ by mere chance would lose dispersion.
    usual = np.median(densities[:: len(densities) // 1024 + 1])
    densities[(densities < _CHANCE_FACTOR * usual) & (usual < _CHANCE_FACTOR * densities)] = usual
    # The box around such a cloud is not its edge, and would only reflect long kernels across it.
    # A flat cloud keeps its two faces.
    margins = np.where(proportions > _FLAT * proportions.max(), lengths, 0.0)
    lower = np.maximum(walls.lower - margins, domain_walls.lower)
    upper = np.minimum(walls.upper + margins, domain_walls.upper)
    return Surroundings(mirroring(lower, upper, walls), Space(), densities, is_filled=False)


def _walls_around(points: Array, walls: Walls) -> Walls:
    """Return mirroring walls: the domain's, or where it has none nearby, just beyond the points.

    No solute passes beyond the outermost particles, so they act as a wall in any case.
    """
    count, dimension = points.shape
    lowest, highest = extremes(points)
    extents = highest - lowest
    largest = float(extents.max()) or float(np.abs(lowest).max()) or 1.0
    margins = np.maximum(extents / (2 * max(count - 1, 1)), _LEAST_THICKNESS * largest)
    # The outermost rows of a lattice may lie a whole spacing from the walls.
    widest_gaps = _WIDEST_GAP * 2 * margins + extents / count ** (1 / dimension)
    lower = np.where(lowest - walls.lower > widest_gaps, lowest - margins, walls.lower)
    upper = np.where(walls.upper - highest > widest_gaps, highest + margins, walls.upper)
    return mirroring(lower, upper, walls)


@compiled
def _fill_evenly(points: Array, corner: Array, lengths: Array, proportions: Array) -> bool:
    """Return whether each half of a box, each half of these and so on has its share of the points.

    Each cut halves the longest side. `proportions` has the box's sides in units of the kernels.
    """
    count, dimension = points.shape
    sides = proportions.copy()
    cuts = np.ones(dimension, np.int64)
    axes = np.empty(_MOST_PARTS, np.int64)
    level_count = 0
    while 2 ** (level_count + 1) <= min(_MOST_PARTS, count / _LEAST_IN_A_PART):
        axis = int(np.argmax(sides))
        sides[axis] /= 2
        cuts[axis] *= 2
        axes[level_count] = axis
        level_count += 1

    counts = np.zeros(2**level_count, np.int64)
    scales = cuts / lengths
    for n in range(count):
        part = 0
        for axis in range(dimension):
            index = int((points[n, axis] - corner[axis]) * scales[axis])
            part = part * cuts[axis] + min(max(index, 0), cuts[axis] - 1)
        counts[part] += 1

    for level in range(level_count - 1, -1, -1):
        share = count / len(counts)
        for present in counts:
            if abs(present - share) > _UNEVENNESS * share + _CHANCE * math.sqrt(share):
                return False
        # Undo the last cut, by joining each two neighbours along its axis.
        stride = 1
        for axis in range(axes[level] + 1, dimension):
            stride *= cuts[axis]
        cuts[axes[level]] //= 2
        joined = np.zeros(len(counts) // 2, np.int64)
        for part in range(len(counts)):
            joined[part // (2 * stride) * stride + part % stride] += counts[part]
        counts = joined
    return True


@compiled
def _relative_densities(points: Array, corner: Array, lengths: Array, proportions: Array) -> Array:
    """Return the density around each point, over the mean density in the box.

    The box is halved, as in `_fill_evenly`, until a point's cell holds only a few dozen points.
    """
    count, dimension = points.shape
    densities = np.ones(count)
    places = np.empty((dimension, count))  # within each point's cell, from 0 to 1
    for n in range(count):
        for axis in range(dimension):
            places[axis, n] = (points[n, axis] - corner[axis]) / lengths[axis]
    sides = proportions.copy()
    cells = np.zeros(count, np.int64)
    cell_count = 1
    crowded = np.arange(count)
    crowded_count = count if count >= _MOST_IN_A_CELL else 0
    for halvings in range(1, _MOST_HALVINGS):
        if not crowded_count:
            break
        axis = int(np.argmax(sides))
        sides[axis] /= 2
        counts = np.zeros(2 * cell_count, np.int64)
        for n in crowded[:crowded_count]:
            half = 1 if places[axis, n] >= 0.5 else 0
            places[axis, n] = 2 * places[axis, n] - half
            cells[n] = 2 * cells[n] + half
            counts[cells[n]] += 1

        new_numbers = np.empty(len(counts), np.int64)
        cell_count = 0
        for cell in range(len(counts)):
            new_numbers[cell] = cell_count
            cell_count += counts[cell] >= _MOST_IN_A_CELL
        per_point = 2.0**halvings / count
        still_crowded = 0
        for n in crowded[:crowded_count]:
            # A cell at the edge of a cloud may be nearly empty, which says little of the density.
            densities[n] = max(counts[cells[n]] * per_point, densities[n] / 4)
            crowded[still_crowded] = n
            still_crowded += counts[cells[n]] >= _MOST_IN_A_CELL
            cells[n] = new_numbers[cells[n]]
        crowded_count = still_crowded
    return densities
