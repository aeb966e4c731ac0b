"""Mass transfer at the outlet of a column.

Particles leave whole, so the water that they stand for ends up to half a spacing before or beyond
the outlet. Unless the last two count for just their water within the column, the outflow depends
on where they happen to be, and is not smooth in the velocity.
"""

from collections.abc import Callable, Iterator

import numpy as np

from mtpt._core.context import Context
from mtpt._flow.domain import FlowDomain
from mtpt._geometry.pollock import SIDES
from mtpt._types import Array, Indices

from .options import Options


def at_outlets(
    step: Callable[[Array], Array], options: Options, before: Array, after: Array, context: Context
) -> Iterator[tuple[str, Array]]:
    """For each outlet, what to add to the (N, species) values `after` a `step` of Eq. 8."""
    is_default = (options.normalization, options.form, options.bandwidth) == (
        "symmetric",
        "kernel",
        None,
    )
    for name, last, extra in _last_particles(context) if is_default else ():
        weights = step(np.equal.outer(np.arange(len(before)), last).astype(float))
        weights[last, [0, 1]] = weights[last[::-1], [0, 1]]  # Its own weight is about the next's.
        gains = (weights * extra) @ before[last] - (weights @ extra)[:, None] * before
        if not options.neighbours:  # Their extra water also raises ρ, which lowers all weights.
            rise = (weights @ extra)[:, None] / (options.beta or 1.0)
            both = np.hstack([rise, rise * before])
            moved = step(both) - both
            gains -= (rise * (after - before) + moved[:, 1:] - before * moved[:, :1]) / 2
        yield name, gains


def _last_particles(context: Context) -> Iterator[tuple[str, Indices, Array]]:
    """An outlet's name, its two nearest particles, and the share of water to add to each."""
    domain, particles = context.domain, context.particles
    is_fed = particles.next_number > particles.first_size and len(particles.points) > 2
    if not (isinstance(domain, FlowDomain) and is_fed and particles.points.shape[1] == 1):
        return
    period = domain.period(context.flow_time)
    grid, ends = period.grid, [0, SIDES * (period.grid.n_cells - 1) + 1]
    for name, place in zip(period.outlets.names, period.outlets.places, strict=True):
        if place in ends and context.walls.has_images:
            gaps = np.abs(particles.points[:, 0] - grid.plan.bounds[ends.index(place), 0])
            last = np.argpartition(gaps, 1)[:2]
            gap, beyond = gaps[last] * grid.densities[place // SIDES] / particles.volume
            # The trapezoidal rule, with its last line drawn on to the outlet. It needs a lattice.
            if gap < 1.1 and abs(beyond - gap - 1) < 0.1:
                yield period.names[name], last, np.array([gap + gap**2 / 2 - 0.5, -(gap**2) / 2])
