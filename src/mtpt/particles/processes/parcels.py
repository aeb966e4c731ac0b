"""Mass that enters during a step, as parcels that move and disperse for their true age."""

from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.core.context import Context, Spreader
from mtpt.particles.core.particles import Particles
from mtpt.particles.fields.tensors import gaussian_steps
from mtpt.particles.geometry.nearest import nearest_water
from mtpt.particles.geometry.points import even_sequence

_FEWEST, _MOST = 1024, 16384  # parcels in a step
_SAMPLE = 64  # places at which to judge the shape of the dispersion


class Parcels(NamedTuple):
    """Arrays with a row for each parcel."""

    starts: Array  # where it enters
    reached: Array  # where dispersion alone takes it by the end of the step
    times: Array  # when it enters
    masses: Array  # (parcels, species)


def parcel_count(context: Context) -> int:
    """Enough that their noise stays below that of the particles."""
    return min(max(len(context.particles.points) // 16, _FEWEST), _MOST)


def draws_for(count: int, context: Context) -> Array:
    """(count, 1 + d) evenly spread numbers from 0 to 1, which differ from step to step."""
    numbers = np.arange(count) + int(1e6 * context.timing.dither)
    return even_sequence(numbers, 1 + context.particles.points.shape[1])


def covariances(
    spreaders: tuple[Spreader, ...], chosen: Indices, context: Context, species: int
) -> Array:
    """(M, d, d): the 2 D Δt of those processes together, at the chosen particles."""
    unique, inverse = np.unique(chosen, return_inverse=True)
    size = context.particles.points.shape[1]
    summed = sum((own(context, unique, species) for own in spreaders), np.zeros((1, size, size)))
    return np.broadcast_to(2 * context.timing.dt * summed, (len(unique), size, size))[inverse]


def metric_of(tensors: Array) -> Array | None:
    """For `nearest_water`: the map that makes the mean of these covariances round."""
    values, axes = np.linalg.eigh(tensors.sum(axis=0))
    return axes / np.sqrt(np.maximum(values / values[-1], 1e-4)) if values[-1] > 0 else None


def reflected(starts: Array, ends: Array, context: Context) -> Array:
    """The ends of steps, after the walls and the top and bottom of the water have turned them."""
    ends = context.walls.confine(np.ascontiguousarray(ends))
    if ends.shape[1] == 3 and not context.space.is_uniform:
        grid = context.grid
        bottom, top = grid.water_columns[grid.nearest(starts)[0] // grid.layers].T
        height = top - bottom
        ends[:, 2] = top - np.abs((ends[:, 2] - bottom) % (2 * height) - height)
    return ends


def dispersed(starts: Array, times: Array, draws: Array, context: Context) -> Array:
    """The `reached` of parcels, from (M, d) even `draws`.

    Only the walks and mass transfers that have acted in this step count, since the parcels'
    mass will still undergo the others. All species of a parcel take the mean of their dispersions.
    """
    if not context.spread:
        return starts.copy()
    from scipy.special import ndtri  # Slow to import, and not needed by every run.

    points, timing, space = context.particles.points, context.timing, context.space
    here = nearest_water(space, context.walls, points, starts)
    tensors = _mean_covariances(here, context)
    ages = ((timing.end - times) / timing.dt).clip(0)
    noise = ndtri(draws.clip(1e-6, 1 - 1e-6)) * np.sqrt(ages)[:, None]
    ends = reflected(starts, starts + gaussian_steps(noise, tensors, 0.5), context)
    is_barred = space.obstructed(starts, ends) | (
        space.zones(ends)[:, 0] != space.zones(starts)[:, 0]
    )
    if space.n_cells > 1:
        # At a jump in the porosity or in D, a walker passes with the chance 2 r / (1 + r), where
        # r is the ratio of θ √D beyond the jump to that before it.
        grid = context.grid
        cells = np.column_stack([grid.nearest(starts)[0], grid.nearest(ends)[0]])
        moved = np.flatnonzero((cells[:, 0] != cells[:, 1]) & ~is_barred)
        beyond = _mean_covariances(
            nearest_water(space, context.walls, points, ends[moved]), context
        )
        before, after = (
            grid.densities[cells[moved, k]] * np.sqrt(np.einsum("nii->n", own))
            for k, own in enumerate((tensors[moved], beyond))
        )
        chances = (np.arange(len(moved)) * 2**0.5 + timing.dither) % 1
        is_barred[moved] = chances * (before + after) >= 2 * after
    ends[is_barred] = starts[is_barred]
    return ends


def _mean_covariances(chosen: Indices, context: Context) -> Array:
    count, size = context.particles.values.shape[1], context.particles.points.shape[1]
    if not len(chosen):
        return np.empty((0, size, size))
    each = [covariances(context.spread, chosen.clip(0), context, k) for k in range(count)]
    return np.sum(each, axis=0) / count


def deposit(name: str, parcels: Parcels, context: Context) -> Particles:
    """The particles, after the flow has carried each parcel to the one that takes its mass."""
    particles, places, metric = context.particles, parcels.reached, None
    # Water that passes the source during the step has since moved on, or is still upstream.
    if (until := particles.advected_until) >= context.timing.time - context.timing.margin:
        water = context.domain._water(max(context.water_time, context.timing.span[0]))
        places = water.carried(places, until - parcels.times)
    search = context.space, context.walls, particles.points
    if context.spread and places.shape[1] > 1:
        some = nearest_water(*search, places[:: len(places) // _SAMPLE + 1])
        metric = metric_of(_mean_covariances(some, context))
    found = nearest_water(*search, places, metric)
    if (found < 0).any():
        found[found < 0] = nearest_water(*search, parcels.starts[found < 0])
    if not (is_found := found >= 0).any():
        raise ValueError(f"The source {name!r} has no particles in reach; move it, or add some.")
    found[~is_found] = np.resize(found[is_found], np.count_nonzero(~is_found))
    gains = [np.bincount(found, own, len(particles.points)) for own in parcels.masses.T]
    return particles._replace(values=particles.values + np.transpose(gains) / particles.volume)
