"""The particles at the start of a run."""

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.geometry.grid import Grid
from mtpt.particles.geometry.points import even_sequence, sums_by_group

# The rings of cells around a contrast, within which particles may make up for a layer's mass.
_MOST_RINGS = 8
_ROUND_OFF = 1e-9  # of a layer's mass: less need not be made up for


def filled(grid: Grid, start: Array, count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return the positions and the values of particles that fill a grid.

    `start` has the (cells, species) concentrations. Each layer gets its true share of the
    particles, since layers often start with unlike concentrations.
    """
    by_layer = grid.order[np.argsort(grid.order % grid.layers, kind="stable")]
    points = grid.fill(count, rng, by_layer)
    cells, _ = grid.nearest(points)
    if grid.dimension == 3 and len(grid.shape) == 3 and grid.shape[1] == 1:
        # Solute mixes at once across a single row. Points that are even in 3D would lie in streaks
        # when they are seen from the side.
        heights = (even_sequence(np.arange(count), 1)[:, 0] + rng.random()) % 1
        points = grid.at_height(points[:, :2], cells, heights)
    return points, _with_true_mass(grid, start, cells)


def _with_true_mass(grid: Grid, start: Array, cells: Indices) -> Array:
    """Return the values of particles in these cells, such that each layer has its true mean.

    A small plume may get more or fewer particles than its share. The particles at its edge then
    move towards the concentrations of the cells beside them, so none leaves the range of the start.
    """
    layers = cells % grid.layers
    cell_layers = np.arange(grid.n_cells) % grid.layers
    masses = sums_by_group(grid.volumes[:, None] * start, cell_layers, grid.layers)
    true_means = masses / np.bincount(cell_layers, grid.volumes).clip(min=1e-300)[:, None]
    true_sums = true_means * np.bincount(layers, minlength=grid.layers)[:, None]

    values = start[cells]
    wet = np.flatnonzero(grid.volumes)
    beside = grid.neighbours(grid.volumes > 0)[wet, :-2]
    beside = np.where(beside >= 0, beside, wet[:, None])
    lowest = start.copy()
    highest = start.copy()
    for _ in range(_MOST_RINGS):
        lowest[wet] = np.minimum(lowest[wet], lowest[beside].min(axis=1))
        highest[wet] = np.maximum(highest[wet], highest[beside].max(axis=1))
        missing = true_sums - sums_by_group(values, layers, grid.layers)
        room = np.where(missing[layers] > 0, highest[cells], lowest[cells]) - values
        total_room = sums_by_group(room, layers, grid.layers)
        shares = np.divide(missing, total_room, out=np.zeros(missing.shape), where=total_room != 0)
        values = (values + shares.clip(0, 1)[layers] * room).clip(lowest[cells], highest[cells])
        is_settled = (shares < 1) & (total_room != 0)
        if (is_settled | (np.abs(missing) <= _ROUND_OFF * np.abs(true_sums))).all():
            break
    return values
