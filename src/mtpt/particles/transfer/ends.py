"""Mass transfer at the ends of a column.

Particles enter and leave whole, so their water ends up to half a spacing before or beyond the
column's ends. Unless the last two count for just their water within the column, the outflow depends
on where they happen to be, and is not smooth in the velocity.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.core.context import Context

from .transfer import Weights


class End(NamedTuple):
    """An end of a column, through which water passes."""

    name: str
    is_inlet: bool
    last_two: Indices  # the particle nearest to the end, and the next
    extra_water: Array  # what to add to each of the two, as a share of a particle's water


def lattice_ends(context: Context) -> Iterator[End]:
    """Yield the ends of a column at which the particles are evenly spaced."""
    particles = context.particles
    if particles.next_number == particles.first_size or len(particles.points) < 3:
        return
    for name, side, is_inlet in context.water.open_ends:
        grid = context.grid
        distances = np.abs(particles.points[:, 0] - grid.plan.bounds[side, 0])
        last_two = np.argpartition(distances, 1)[:2]
        spacing = particles.volume / grid.densities[side * (grid.n_cells - 1)]
        gap, next_gap = distances[last_two] / spacing
        # To within a tenth of a spacing, the last particle must lie no more than one spacing from
        # the end, and the next one spacing further.
        if gap < 1.1 and abs(next_gap - gap - 1) < 0.1:
            # These are the weights of the trapezoidal rule, with its last line drawn on to the end.
            extra_water = np.array([gap + gap**2 / 2 - 0.5, -(gap**2) / 2])
            yield End(name, is_inlet, last_two, extra_water)


def water_shares(context: Context) -> Array:
    """Return the share of each particle's water that counts, or one 1 if there are no such ends."""
    ends = list(lattice_ends(context))
    shares = np.ones(len(context.particles.points) if ends else 1)
    for end in ends:
        shares[end.last_two] += end.extra_water
    return shares


def correction(end: End, weights: Weights, before: Array, after: Array) -> Array:
    """Return what an end's extra water adds to the (N, species) concentrations after a step."""
    step = weights.operator.step
    last_two = end.last_two
    columns = step(np.equal.outer(np.arange(len(before)), last_two).astype(float))
    # A particle's weight for itself is not in the step, but is about that for the next particle.
    columns[last_two, [0, 1]] = columns[last_two[::-1], [0, 1]]
    extra_weights = (columns @ end.extra_water)[:, None]
    gains = (columns * end.extra_water) @ before[last_two] - extra_weights * before
    if weights.density_beta:
        # The extra water also raises the density, which lowers all weights near the end.
        rise = extra_weights / weights.density_beta
        rise_and_product = np.hstack([rise, rise * before])
        moved = step(rise_and_product) - rise_and_product
        gains -= (rise * (after - before) + moved[:, 1:] - before * moved[:, :1]) / 2
    return gains
