"""Mass that enters during a step, as parcels that move and disperse for their true age."""

from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array, Indices, Mask
from mtpt.particles.core.context import Context, Spreader
from mtpt.particles.core.particles import Particles
from mtpt.particles.fields.tensors import gaussian_steps
from mtpt.particles.geometry.nearest import nearest_sharers, nearest_water
from mtpt.particles.geometry.points import dithered_sequence, sums_by_group

# With a parcel for every sixteen particles, their noise stays below that of the particles.
_PARTICLES_PER_PARCEL = 16
_FEWEST_PARCELS = 1024
_MOST_PARCELS = 16384
_SAMPLED_PLACES = 64  # at which to judge the shape of the dispersion
_LEAST_VARIANCE = 1e-4  # of the greatest, along any axis of a metric
_TAIL = 1e-6  # No parcel lies further out in the normal distribution than this share.


class Parcels(NamedTuple):
    """Parcels are parts of what a source brings in a step. The arrays have a row for each."""

    starts: Array  # where it enters
    reached: Array  # where dispersion alone takes it by the end of the step
    times: Array  # when it enters
    masses: Array  # (parcels, species)

    @classmethod
    def joined(cls, parts: "list[Parcels]") -> "Parcels":
        """Return all the parcels of a list."""
        return cls._make(np.concatenate(arrays) for arrays in zip(*parts, strict=True))

    def take(self, is_taken: Mask) -> "Parcels":
        """Return some of the parcels."""
        return Parcels._make(array[is_taken] for array in self)


def parcel_count(context: Context) -> int:
    """Return how many parcels a source needs in a step."""
    count = len(context.particles.points) // _PARTICLES_PER_PARCEL
    return min(max(count, _FEWEST_PARCELS), _MOST_PARCELS)


def draws_for(count: int, context: Context) -> Array:
    """Return (count, 1 + d) evenly spread numbers from 0 to 1, which differ from step to step."""
    return dithered_sequence(count, 1 + context.particles.points.shape[1], context.timing.dither)


def covariances(
    spreaders: tuple[Spreader, ...], rows: Indices, context: Context, species: int
) -> Array:
    """Return the (M, d, d) sum of 2 D Δt over those processes, at some of the particles."""
    distinct_rows, inverse = np.unique(rows, return_inverse=True)
    dimension = context.particles.points.shape[1]
    tensors = np.zeros((len(distinct_rows), dimension, dimension))
    for spreader in spreaders:
        tensors += spreader(context, distinct_rows, species)
    return (2 * context.timing.dt * tensors)[inverse]


def metric_of(tensors: Array) -> Array | None:
    """Return the metric for `nearest_water` in which the mean of these covariances is round."""
    variances, axes = np.linalg.eigh(tensors.sum(axis=0))
    if not variances[-1] > 0:
        return None
    return axes / np.sqrt(np.maximum(variances / variances[-1], _LEAST_VARIANCE))


def reflected(starts: Array, ends: Array, context: Context) -> Array:
    """Return the ends of steps, after the walls and the water's top and bottom have turned them."""
    ends = context.walls.confine(np.ascontiguousarray(ends))
    if ends.shape[1] == 3 and not context.space.is_uniform:
        grid = context.grid
        bottom, top = grid.water_columns[grid.nearest(starts)[0] // grid.layers].T
        height = top - bottom
        ends[:, 2] = top - np.abs((ends[:, 2] - bottom) % (2 * height) - height)
    return ends


def dispersed(starts: Array, times: Array, draws: Array, context: Context) -> tuple[Array, Array]:
    """Return where dispersion takes parcels by the end of the step, from (M, d) even `draws`.

    The second result is the share of each parcel that gets there. The rest stays at its start.
    Only the walks and mass transfers that have acted in this step count, since the parcels'
    mass will still undergo the others. All species of a parcel take the mean of their dispersions.
    """
    if not context.spread:
        return starts.copy(), np.ones(len(starts))
    from scipy.special import ndtri  # Slow to import, and not needed by every run.

    timing = context.timing
    space = context.space
    tensors = _covariances_near(starts, context)
    ages = ((timing.end - times) / timing.dt).clip(0)
    noise = ndtri(draws.clip(_TAIL, 1 - _TAIL)) * np.sqrt(ages)[:, None]
    # A step of 0.5 turns a covariance into its root.
    ends = reflected(starts, starts + gaussian_steps(noise, tensors, 0.5), context)
    is_barred = space.obstructed(starts, ends)
    is_barred |= space.zones(ends)[:, 0] != space.zones(starts)[:, 0]
    shares = np.where(is_barred, 0.0, 1.0)
    if space.n_cells > 1:
        # At a jump in the porosity or in D, a walker passes with the chance 2 r / (1 + r), where
        # r is the ratio of θ √D beyond the jump to that before it.
        grid = context.grid
        start_cells, _ = grid.nearest(starts)
        end_cells, _ = grid.nearest(ends)
        moved = np.flatnonzero((start_cells != end_cells) & ~is_barred)
        tensors_beyond = _covariances_near(ends[moved], context)
        before = grid.densities[start_cells[moved]] * np.sqrt(np.einsum("nii->n", tensors[moved]))
        beyond = grid.densities[end_cells[moved]] * np.sqrt(np.einsum("nii->n", tensors_beyond))
        shares[moved] = np.minimum(2 * beyond / (before + beyond).clip(min=1e-300), 1.0)
    return ends, shares


def _covariances_near(places: Array, context: Context) -> Array:
    """Return the 2 D Δt that has acted at the particle nearest to each place, over all species."""
    particles = context.particles
    species_count = particles.values.shape[1]
    if not len(places):
        return np.empty((0, places.shape[1], places.shape[1]))
    rows = nearest_water(context.space, context.walls, particles.points, places).clip(0)
    by_species = [covariances(context.spread, rows, context, k) for k in range(species_count)]
    return np.sum(by_species, axis=0) / species_count


def received(name: str, parcels: Parcels, context: Context) -> Array:
    """Return each particle's masses, once the flow has carried a source's parcels to them."""
    particles = context.particles
    timing = context.timing
    places = parcels.reached
    # Water that passes the source during the step has since moved on, or is still upstream.
    if particles.advected_until >= timing.time - timing.margin:
        water = context.domain._water(max(context.water_time, timing.span[0]))
        places = water.carried(places, particles.advected_until - parcels.times)
    metric = None
    if context.spread and places.shape[1] > 1:
        metric = metric_of(
            _covariances_near(places[:: len(places) // _SAMPLED_PLACES + 1], context)
        )

    space = context.space
    if context.spreaders:
        rows, shares = nearest_sharers(space, context.walls, particles.points, places, metric)
    else:  # Sharing would be the only thing that spreads the solute.
        rows = nearest_water(space, context.walls, particles.points, places)[:, None]
        shares = np.ones(rows.shape)
    is_astray = rows[:, 0] < 0
    starts = parcels.starts[is_astray]
    rows[is_astray] = nearest_water(space, context.walls, particles.points, starts)[:, None]
    is_astray = rows[:, 0] < 0
    if is_astray.all():
        raise ValueError(f"The source {name!r} has no particles in reach; move it, or add some.")
    rows[is_astray] = np.resize(rows[~is_astray, 0], (np.count_nonzero(is_astray), 1))
    masses = shares[:, :, None] * parcels.masses[:, None]
    return sums_by_group(masses.reshape(rows.size, -1), rows.ravel(), len(particles.points))


def deposit(name: str, parcels: Parcels, context: Context) -> Particles:
    """Return the particles, after each parcel has given its mass to the nearest few."""
    particles = context.particles
    gains = received(name, parcels, context)
    return particles._replace(values=particles.values + gains / particles.volume)
