"""Mass transfer at the ends of a column.

Particles enter and leave whole, so their water ends up to half a spacing before or beyond the
column's ends. Unless the last two count for just their water within the column, the outflow depends
on where they happen to be, and is not smooth in the velocity.
"""

from collections.abc import Callable, Iterator

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.core.context import Context

from .options import Options


def at_ends(
    step: Callable[[Array], Array], options: Options, before: Array, after: Array, context: Context
) -> Iterator[tuple[str, bool, Array]]:
    """Each end's name, whether it is an inlet, and what to add to the values `after` a `step`."""
    is_default = (options.normalization, options.form, options.bandwidth) == (
        "symmetric",
        "kernel",
        None,
    )
    for name, is_inlet, last, extra in _last_particles(context) if is_default else ():
        weights = step(np.equal.outer(np.arange(len(before)), last).astype(float))
        weights[last, [0, 1]] = weights[last[::-1], [0, 1]]  # Its own weight is about the next's.
        gains = (weights * extra) @ before[last] - (weights @ extra)[:, None] * before
        if not options.neighbours:  # Their extra water also raises ρ, which lowers all weights.
            rise = (weights @ extra)[:, None] / (options.beta or 1.0)
            both = np.hstack([rise, rise * before])
            moved = step(both) - both
            gains -= (rise * (after - before) + moved[:, 1:] - before * moved[:, :1]) / 2
        yield name, is_inlet, gains


def _last_particles(context: Context) -> Iterator[tuple[str, bool, Indices, Array]]:
    """For each end, also its two nearest particles, and the share of water to add to each."""
    particles, grid = context.particles, context.grid
    if particles.next_number == particles.first_size or len(particles.points) < 3:
        return
    for name, side, is_inlet in context.water.open_ends:
        gaps = np.abs(particles.points[:, 0] - grid.plan.bounds[side, 0])
        last = np.argpartition(gaps, 1)[:2]
        gap, beyond = gaps[last] * grid.densities[side * (grid.n_cells - 1)] / particles.volume
        # The trapezoidal rule, with its last line drawn on to the end. It needs a lattice.
        if gap < 1.1 and abs(beyond - gap - 1) < 0.1:
            yield name, is_inlet, last, np.array([gap + gap**2 / 2 - 0.5, -(gap**2) / 2])
