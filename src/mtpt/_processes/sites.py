"""What the processes with solids share."""

from mtpt._core.context import Context
from mtpt._core.particles import Particles
from mtpt._core.solids import Solids
from mtpt._flow.pathlines import check_filled
from mtpt._geometry.sites import lay_out


def first_water(context: Context) -> Particles:
    """The particles beside new solids: those at the step's start, unless the water table moved."""
    has_moved = context.space is not context.domain._space(context.timing.first_moment)
    return context.particles if has_moved else context.opening


def with_sites(context: Context) -> Solids:
    """The run's solids, whose sites are laid out if it has none."""
    if len(context.solids.points):
        return context.solids
    water = first_water(context)
    grid = context.domain._grid(context.flow_time, water.points.shape[1])
    check_filled(grid, context)
    # In a `Box`, a particle's volume counts as 1, whatever its share of the box is.
    volume = water.volume if context.space.pore_volume else grid.volumes.sum() / len(water.points)
    return Solids.at(lay_out(grid, water.points, volume), water.volume)


def check_drained(context: Context) -> None:
    """Warn if particles have left and none has entered."""
    particles = context.particles
    if particles.next_number == particles.first_size > 1.02 * len(particles.points) + 2:
        context.warnings.once(
            "drained",
            "Water leaves and none enters, so what the solids hold is stranded."
            " Give Advection an inflow, such as 0.",
        )
