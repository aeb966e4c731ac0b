"""What the processes with solids share."""

import numpy as np

from mtpt._core.context import Context
from mtpt._core.solids import Solids
from mtpt._flow.pathlines import check_filled
from mtpt._geometry.sites import Sites
from mtpt._types import Indices


def lay_out(context: Context) -> tuple[Sites, Solids]:
    """The sites, and the run's solids on them."""
    particles, domain = context.particles, context.domain
    grid = domain._grid(context.timing.first_moment, particles.points.shape[1])
    if not context.solids.volumes.size:
        check_filled(grid, context)
    grids = [period.grid for period in vars(domain).get("periods", [])] or [grid]
    unit = 1.0 if context.space.pore_volume else len(particles.points) / grid.volumes.sum()
    sites = Sites(grids, particles.volume, unit)
    return sites, context.solids._replace(points=sites.points, volumes=sites.volumes)


def sites_of(sites: Sites, context: Context) -> Indices:
    """The site at which each particle is."""
    particles = context.particles
    if particles.next_number == particles.first_size > 1.02 * len(particles.points) + 2:
        context.warnings.once(
            "drained",
            "Water leaves and none enters, so what the solids hold is stranded."
            " Give Advection an inflow, such as 0.",
        )
    return sites.of(
        context.domain._grid(context.flow_time, np.shape(particles.points)[1]), particles.points
    )
