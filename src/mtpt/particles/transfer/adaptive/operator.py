"""One step of `equations.own_kernel_step`, at given positions.

A table of kernels has a row for each particle, with the columns that `widths.py` names. A block
holds one particle's kernel at eight consecutive particles, and a piece is a range of particles
whose blocks fit into one buffer. Weighing turns the kernels in the blocks into weights, in place.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from mtpt.particles.arrays import Array
from mtpt.particles.core.process import Tick
from mtpt.particles.transfer import chebyshev
from mtpt.particles.transfer.kernels import LEAST_MOMENT_PER_DENSITY, LEAST_OWN_MOMENT, VOLUME_LIMIT

from .bins import SortedParticles, padded_length, sort_particles
from .pieces import Buffers, Piece, Pieces, search_kernels, turned_directions
from .search import Blocks
from .sums import compiled_sums
from .surroundings import Surroundings, rows_of
from .widths import BETA, PEAK, TRACE, XX, YY, ZZ, Recipe, are_parallel, kernels_of, long_axes

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_SAMPLE = 128  # kernels, from which to choose the bins


def sample_kernels(
    count: int, tensors: Array, surroundings: Surroundings, dt: float, recipe: Recipe
) -> Array:
    """Return the table of kernels for an even sample of the `count` particles."""
    sample = np.arange(0, count, count // _SAMPLE + 1)
    return kernels_of(rows_of(tensors, sample), surroundings.rows(sample), dt, recipe)


def wider_reaches(table: Array, dimension: int) -> Array:
    """Return the reach along each axis that a quarter of a table's kernels exceed."""
    squares = np.sort(table[:, [XX, YY, ZZ][:dimension]], axis=0)
    return np.sqrt(squares[len(squares) * 3 // 4])


def sort_for(
    points: Array, tensors: Array, surroundings: Surroundings, dt: float, recipe: Recipe
) -> SortedParticles:
    """Sort the particles into bins that suit the kernels of a recipe."""
    return sort_particles(points, sample_kernels(len(points), tensors, surroundings, dt, recipe))


class OwnKernels:
    """The weights of all pairs, for `substeps` equal parts of a time step.

    `tensors` is (1, d, d) or (N, d, d). It and the surroundings are in the caller's order.
    """

    def __init__(
        self,
        particles: SortedParticles,
        tensors: Array,
        surroundings: Surroundings,
        dt: float,
        recipe: Recipe,
        buffers: Buffers,
        substeps: int = 1,
    ) -> None:
        count, dimension = particles.points.shape
        tensors = rows_of(tensors, particles.order)
        surroundings = surroundings.rows(particles.order)
        table = kernels_of(tensors, surroundings, dt / substeps, recipe)
        directions = None
        if recipe.turns and dimension > 1 and len(tensors) > 1:
            axes = long_axes(tensors)
            if not are_parallel(axes):
                directions = turned_directions(axes, particles)
        kernels = search_kernels(particles.points, table, surroundings, directions)

        # If the dispersion varies, this is how far the wider kernels reach along each axis.
        self.reaches: Array | None = None
        if len(tensors) > 1:
            self.reaches = wider_reaches(table[:: count // _SAMPLE + 1], dimension)
        self._substeps = substeps
        self._narrow_share = recipe.narrow_share
        self._order = particles.order
        self._length = padded_length(count)
        self._betas = table[:, BETA]
        self._sums = compiled_sums(recipe.precision)
        self._pieces = Pieces(particles, kernels, surroundings.space, recipe.precision, buffers)
        self._row_sums = self._weigh(table, surroundings, recipe)
        # A particle's weights are scaled down if they add up to more than 1. Each new concentration
        # is then a mean of old ones, and stays within their range.
        self._caps = 1 / np.maximum(self._row_sums, 1.0)

    def _padded(self, values: Array | float) -> Array:
        """Return a new array with a value for each particle, padded to whole blocks."""
        padded = np.zeros(self._length)
        padded[: len(self._order)] = values
        return padded

    def _weigh(self, table: Array, surroundings: Surroundings, recipe: Recipe) -> Array:
        """Turn the kernels into weights, and return the sums of their rows.

        Particle i's half of a pair's weight is its kernel, with the peak 1, times `_heights[i]` and
        `_shares[j]`. The height is β W(0) / 2, and the share is the space 1 / ρ of the neighbour j.
        The `_conductances` are ρ times the trace of D, of which a pair may take the harmonic mean.
        """
        densities = np.maximum(surroundings.densities, 1e-300)
        peaks = table[:, PEAK]
        if not surroundings.is_filled:
            # The densities are then rough, and their noise must not enter the weights. The moment
            # takes any constant factor out of a row again.
            peaks = peaks / densities
            densities = np.ones(1)
        self._heights = self._padded(table[:, BETA] * peaks / 2)
        self._shares = self._padded(1 / densities)
        self._conductances = np.empty(0)
        if recipe.is_harmonic and len(table) > 1:
            self._conductances = self._padded(densities * table[:, TRACE])

        row_sums = np.zeros(self._length)
        if not recipe.weighs_volumes:
            for piece, blocks in self._pieces:
                self._weigh_piece(piece, blocks, row_sums)
            return row_sums

        # A neighbour counts for the space that it stands for.
        spaces = self._padded(surroundings.water_shares / densities)
        peaks = self._padded(peaks)
        if surroundings.is_filled and not surroundings.is_lattice:
            volumes = self._volumes(peaks, spaces)
            spaces *= volumes
            self._heights *= volumes
            self._shares *= volumes
        dimension = len(surroundings.walls.lower)
        sums = np.empty(self._length)
        moments = np.empty(self._length)
        for piece, blocks in self._pieces:
            self._sums.sum_kernels(blocks, piece.start, piece.stop, spaces, sums, moments)
            rows = slice(piece.start, piece.stop)
            # A parabolic kernel's mean r² is d / (d + 4) of its squared reach. So among even
            # particles, the peak times this moment is 1, and dividing by it makes up for uneven
            # ones.
            moment = np.maximum(
                moments[rows] * ((dimension + 4) / dimension),
                (sums[rows] - spaces[rows]) * LEAST_MOMENT_PER_DENSITY,
            )
            self._heights[rows] /= np.maximum(peaks[rows] * moment, LEAST_OWN_MOMENT)
            self._weigh_piece(piece, blocks, row_sums)
        return row_sums

    def _volumes(self, peaks: Array, spaces: Array) -> Array:
        """Return the volume around each particle, over the mean of these volumes.

        A volume is the inverse of the kernel's sum over the neighbours' spaces.
        """
        sums = np.zeros(self._length)
        unused = np.empty(self._length)
        for piece, blocks in self._pieces:
            self._sums.sum_kernels(blocks, piece.start, piece.stop, spaces, sums, unused)
        sums *= peaks
        # An inactive cell is no gap between the particles, but it would look like one.
        is_measured = sums > 0
        is_measured[: len(self._order)] &= ~self._pieces.is_near_barrier
        volumes = np.ones(self._length)
        np.divide(1.0, sums, out=volumes, where=is_measured)
        if is_measured.any():
            np.divide(volumes, volumes.mean(where=is_measured), out=volumes, where=is_measured)
        return volumes.clip(1 / VOLUME_LIMIT, VOLUME_LIMIT, out=volumes)

    def _weigh_piece(self, piece: Piece, blocks: Blocks, row_sums: Array) -> None:
        """Turn one piece's kernels into weights, and add these to `row_sums`."""
        self._sums.weigh(
            blocks,
            piece.start,
            piece.stop,
            self._heights,
            self._shares,
            self._conductances,
            self._narrow_share,
            row_sums,
        )
        piece.is_weighed = True

    def _weighed_pieces(self) -> Iterator[tuple[Piece, Blocks]]:
        """Yield each piece, with blocks that hold the weights.

        A piece whose blocks were not kept is searched anew, and so must be weighed again.
        """
        unused = np.empty(0)
        for piece, blocks in self._pieces:
            if not piece.is_weighed:
                unused = unused if len(unused) else np.zeros(self._length)
                self._weigh_piece(piece, blocks, unused)
            yield piece, blocks

    def _changes(self, values: Array) -> Array:
        """Return one substep's changes of sorted (species, padded N) values."""
        changes = np.zeros(values.shape)
        for piece, blocks in self._weighed_pieces():
            self._sums.exchange(blocks, piece.start, piece.stop, self._caps, values, changes)
        return changes

    def _sorted(self, concentrations: Array) -> Array:
        """Return (N, species) concentrations as sorted (species, padded N) values."""
        values = np.zeros((concentrations.shape[1], self._length))
        values[:, : len(self._order)] = concentrations.take(self._order, axis=0).T
        return values

    def _unsorted(self, values: Array) -> Array:
        """Return sorted values as (N, species) concentrations in the caller's order."""
        concentrations = np.empty((len(self._order), len(values)))
        for column, row in zip(concentrations.T, values, strict=True):
            column[self._order] = row[: len(self._order)]
        return concentrations

    def step(self, concentrations: Array) -> Array:
        """Return the (N, species) concentrations after one time step."""
        values = self._sorted(concentrations)
        for _ in range(self._substeps):
            values += self._changes(values)
        return self._unsorted(values)

    def leap(self, concentrations: Array, steps: int, error: float, tick: Tick) -> Array:
        """Return the concentrations after many time steps, by a Chebyshev series."""
        # By Gershgorin's theorem, the eigenvalues reach down to twice the largest row sum.
        # The caps keep that sum within 1. If all weights are zero, any positive bound will do.
        bound = min(chebyshev.round_bound(2 * self._row_sums.max()), 2.0) or 1.0
        series = chebyshev.coefficients(
            1.0, steps * self._substeps, bound, max(error, chebyshev.LEAST_ERROR)
        )
        values = self._sorted(concentrations)
        values = chebyshev.evaluate(series, self._changes, values, bound, steps, tick)
        return self._unsorted(values)

    def matrix(self) -> "csr_array":
        """Return the matrix of one time step."""
        from scipy import sparse  # Slow to import, and rarely needed.

        count = len(self._order)
        halves = sparse.csr_array((count, count))
        everyone = np.ones(count, bool)
        for piece, blocks in self._weighed_pieces():
            i, j, places = self._sums.list_pairs(blocks, piece.start, piece.stop, everyone)
            weights = blocks.weights.ravel()[places] * np.minimum(self._caps[i], self._caps[j])
            halves += sparse.coo_array((weights, (self._order[i], self._order[j])), halves.shape)
        weights = halves + halves.T
        substep = weights + sparse.diags_array(1 - weights.sum(axis=1))
        return sparse.linalg.matrix_power(substep.tocsr(), self._substeps).tocsr()

    @property
    def betas(self) -> Array:
        """Each particle's β, times the number of substeps, or one value for all."""
        if len(self._betas) == 1:
            return self._betas * self._substeps
        return self._unsorted(self._betas[None])[:, 0] * self._substeps
