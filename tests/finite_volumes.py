"""A reference answer by third-order finite volumes, on cells that divide a DIS model's own.

The velocity is the model's own, which is linear within each cell. Time is integrated exactly, so
the only error is that of the cells. The model must have level layers and a uniform porosity, and
all of its cells must be active and full. Solute may enter only with water, and must not react.
"""

from functools import reduce
from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import expm_multiply

from mtpt.particles.fields.tensors import hydrodynamic

INSIDE = 1 - 1e-9  # A face is sampled from within each of its two cells.


class FineCells:
    """The cells of a grid, each divided into so many `parts` along x, y and perhaps z."""

    def __init__(self, grid, parts):
        axes = range(len(parts))
        parents = np.arange(grid.n_cells).reshape(grid.shape[: len(parts)])
        for axis in axes:
            parents = parents.repeat(parts[axis], axis)
        self.shape = parents.shape
        self.parents = parents.ravel()
        self.sizes = grid.sizes[self.parents, : len(parts)] / parts
        self.volumes = grid.volumes[self.parents] / np.prod(parts)
        within = np.full((len(self.parents), 3), 0.5)
        for axis, indices in enumerate(np.indices(self.shape)):
            within[:, axis] = (indices.ravel() % parts[axis] + 0.5) / parts[axis]
        self.centres = grid.position(self.parents, within)[:, : len(parts)]

    def neighbour(self, axis, shift):
        """Return the matrix that picks each cell's neighbour, or the cell itself at a wall."""
        factors = [sparse.eye_array(count, format="csr") for count in self.shape]
        count = self.shape[axis]
        factors[axis] = factors[axis][(np.arange(count) + shift).clip(0, count - 1)]
        return reduce(sparse.kron, factors).tocsr()

    def slope(self, axis):
        """Return the matrix of the central derivative along an axis."""
        difference = self.neighbour(axis, 1) - self.neighbour(axis, -1)
        return scaled(1 / (difference @ self.centres[:, axis]), difference)

    def means(self, values):
        """Return the mean of each of the model's cells."""
        return np.bincount(self.parents, values) / np.bincount(self.parents)


def scaled(factors, matrix):
    return sparse.diags_array(factors) @ matrix


def transport_along(axis, cells, case, time):
    """Return the matrix of the mass that each cell gains through its two faces along an axis."""
    own = cells.neighbour(axis, 0)
    before, after, second_after = (cells.neighbour(axis, shift) for shift in (-1, 1, 2))
    lengths = cells.sizes[:, axis]
    is_inner = (after - own) @ cells.centres[:, axis] > 0
    to_face = INSIDE / 2 * cells.sizes * (np.arange(len(cells.shape)) == axis)
    coefficients = case._site.species[0].dispersion[cells.parents]

    # Each row is for the face after its cell.
    velocities = case.flow.velocity(cells.centres + to_face, time)
    speeds = velocities[:, axis]
    from_before = (5 * own + 2 * after - before) / 6
    from_after = (5 * after + 2 * own - second_after) / 6
    flux = scaled(speeds.clip(min=0), from_before) + scaled(speeds.clip(max=0), from_after)

    # The two halves of a face's cells pass the same dispersive flux, although D may jump.
    drop = own - after
    resistances = 0.0
    velocities_beyond = case.flow.velocity(cells.centres - to_face, time)
    for side, side_velocities in ((own, velocities), (after, velocities_beyond)):
        tensors = hydrodynamic(side_velocities, coefficients)
        half_resistances = lengths / 2 / tensors[:, axis, axis].clip(min=1e-100)
        resistances += side @ half_resistances
        for across in set(range(len(cells.shape))) - {axis}:
            factors = half_resistances * tensors[:, axis, across]
            drop -= side @ scaled(factors, cells.slope(across))
    flux += scaled(1 / resistances, drop)
    return (after - own).T @ scaled(is_inner * cells.volumes / lengths, flux)


def finite_volumes(case, parts, times):
    """Return the (times, cells) means of the model's cells, at some rising times after 0."""
    domain = case.flow.domain
    grid = domain.periods[0].grid
    cells = FineCells(grid, parts)
    concentrations = case._site.species[0].initial[cells.parents]
    means = []
    for start, end in pairwise(np.union1d([0.0, *case.times], times)):
        middle = (start + end) / 2
        inlets = domain.period(middle).inlets
        outlets = domain.period(middle).outlets
        brought = np.bincount(inlets.cells, inlets.flows * inlets.solute[:, 0], grid.n_cells)
        taken = np.bincount(outlets.cells, outlets.flows, grid.n_cells)

        gains = sum(transport_along(axis, cells, case, middle) for axis in range(len(parts)))
        sinks = sparse.diags_array(taken[cells.parents] / grid.volumes[cells.parents])
        rates = scaled(1 / cells.volumes, gains) - sinks
        # One more unknown stays at 1, and feeds the sources.
        sources = sparse.csr_array((brought / grid.volumes)[cells.parents, None])
        system = sparse.block_array([[rates, sources], [None, sparse.csr_array((1, 1))]])
        state = np.append(concentrations, 1.0)
        concentrations = expm_multiply((end - start) * system.tocsr(), state)[:-1]
        if end in times:
            means.append(cells.means(concentrations))
    return np.array(means)
