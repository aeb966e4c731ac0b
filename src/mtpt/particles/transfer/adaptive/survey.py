"""Choosing how many particles a kernel must hold, from a sample of the particles' neighbourhoods.

A lattice loses no dispersion with a handful of neighbours, and more would only blur the plume.
Random particles need about fifty. The survey tries ever wider kernels until they are balanced
about their particle, and reach equally far in all directions.
"""

from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array, Indices

from .bins import SortedParticles
from .pieces import Buffers, search_kernels
from .search import compiled_search
from .surroundings import Surroundings, rows_of
from .widths import XX, XY, XZ, YY, YZ, ZZ, Recipe, kernels_of

_CHOICES = 5, 12, 25, 50, 100, 150, 250, 400
# Random particles lose under 4% of D with this many neighbours if they are weighed by their
# volumes, and with two or three times as many if they are not.
_RANDOM_NEIGHBOURS = 50
_SAMPLE = 96
_ROOM = 2**16  # blocks, which is ample for the sample
# A kernel's drift is the distance from its particle to the centre of its neighbours' weights. This
# is the largest mean square drift, in units of the kernel's variance, at which a layout counts as
# even enough for volumes. Fifty random neighbours have about 0.012.
_MOST_DRIFT = 0.002
# The edge of a cloud has a large drift however even it is, so this share of the sample is left out.
_EDGE_SHARE = 0.2
_MOST_ANISOTROPY = 0.02  # by which the mean second moment may differ between directions
_MOST_SCATTER = 0.05  # by which single kernels may do so
_CHANCE = 3.0  # standard deviations
_LEAST_MOMENT = 0.5  # of its expected value; a lower one means that neighbours are out of reach


class _Neighbourhoods(NamedTuple):
    """The moments of the sample's kernels, in coordinates in which each kernel is round."""

    drifts: Array  # (M,) squares, per axis
    moments: Array  # (M, d, d), scaled to the trace d
    sizes: Array  # (M,) traces over d, before that scaling, and per unit of weight


def neighbours_of_random_particles(surroundings: Surroundings) -> float:
    """Return how many particles a kernel must hold if they lie at random."""
    if surroundings.is_filled:
        return _RANDOM_NEIGHBOURS
    return _RANDOM_NEIGHBOURS * (3 if len(surroundings.walls.lower) == 1 else 2)


def neighbours_needed(
    particles: SortedParticles,
    tensors: Array,
    surroundings: Surroundings,
    recipe: Recipe,
    buffers: Buffers,
) -> float:
    """Return the least of the `_CHOICES` with which the particles keep their dispersion.

    `tensors` and the surroundings are in the caller's order.
    """
    count = len(particles.order)
    # The golden ratio keeps the sample from falling in step with the rows of a lattice.
    rows = np.unique((np.arange(_SAMPLE) * 0.6180339887498949 % 1 * count).astype(np.int64))
    at_random = neighbours_of_random_particles(surroundings)
    most_drift = _MOST_DRIFT * (_RANDOM_NEIGHBOURS / at_random) ** 2
    for neighbours in _CHOICES:
        trial = recipe._replace(neighbours=neighbours)
        sample = _neighbourhoods(particles, rows, tensors, surroundings, trial, buffers)
        if not len(sample.drifts) or 2 * neighbours > count:
            break
        kept = np.argsort(sample.drifts)[: max(round((1 - _EDGE_SHARE) * len(sample.drifts)), 1)]
        drift = float(sample.drifts[kept].mean())
        is_balanced = neighbours >= at_random or drift < most_drift
        is_in_reach = sample.sizes.mean() > _LEAST_MOMENT
        if is_balanced and is_in_reach and _are_round(sample.moments[kept], drift):
            break
        # No wider kernel becomes round in a channel between inactive cells.
        if neighbours > at_random and not surroundings.space.is_uniform:
            break
    return neighbours


def _are_round(moments: Array, drift: float) -> bool:
    """Return whether some second moments are the same in all directions, but for chance."""
    deviations = moments - np.eye(moments.shape[1])
    scatter = np.sqrt(np.mean(deviations**2, axis=0))
    standard_errors = moments.std(axis=0) / len(moments) ** 0.5
    is_unbiased = np.abs(deviations.mean(axis=0)) < _MOST_ANISOTROPY + _CHANCE * standard_errors
    # Disorder scatters the moments about as much as the drifts. Any more is due to the layout.
    return bool(is_unbiased.all() and scatter.max() < _MOST_SCATTER + _CHANCE * drift**0.5)


def _neighbourhoods(
    particles: SortedParticles,
    rows: Indices,
    tensors: Array,
    surroundings: Surroundings,
    recipe: Recipe,
    buffers: Buffers,
) -> _Neighbourhoods:
    """Return the moments of some sorted particles' kernels, which hold `recipe.neighbours`."""
    dimension = particles.points.shape[1]
    originals = particles.order[rows]
    surroundings = surroundings.rows(originals)
    tensors = rows_of(tensors, originals)
    # So small a step makes every kernel widen, whatever its dispersion.
    traces = np.einsum("nii->n", tensors)[:, None, None]
    dt = (1e-9 * surroundings.lengths.max()) ** 2
    table = kernels_of(tensors / np.where(traces > 0, traces, 1.0), surroundings, dt, recipe)

    sums = np.zeros((len(rows), 4, 4))
    kernels = search_kernels(particles.points[rows], table, surroundings, moments=sums)
    blocks = buffers.blocks(0, _ROOM, recipe.precision, np.empty(len(rows), np.int64))
    search = compiled_search(dimension, False, recipe.precision)
    searched = search(particles, kernels, blocks, 0, len(rows))

    valid = np.flatnonzero(sums[:searched, 0, 0] > 0)
    means = sums[valid, 1 : dimension + 1, : dimension + 1] / sums[valid, :1, :1]
    offsets = means[:, :, :1]
    products = means[:, :, 1:] + np.tril(means[:, :, 1:], -1).swapaxes(1, 2)
    supports = rows_of(table, valid)[:, [[XX, XY, XZ], [XY, YY, YZ], [XZ, YZ, ZZ]]]
    covariances = supports[:, :dimension, :dimension] / (dimension + 4)
    rounding = np.linalg.inv(np.linalg.cholesky(covariances if len(valid) else covariances[:0]))
    moments = rounding @ products @ rounding.swapaxes(1, 2)
    sizes = np.einsum("nii->n", moments) / dimension
    return _Neighbourhoods(
        drifts=np.mean((rounding @ offsets) ** 2, axis=(1, 2)),
        moments=moments / np.maximum(sizes, 1e-300)[:, None, None],
        sizes=sizes,
    )
