"""One step as a sparse matrix."""

from functools import partial
from typing import Any

from scipy import sparse

from mtpt.particles.arrays import Array
from mtpt.particles.checks import for_kernels
from mtpt.particles.core.warnings import StabilityWarning, warn
from mtpt.particles.fields.forms import DispersionField, at_any_time
from mtpt.particles.geometry.box import Box
from mtpt.particles.geometry.walls import walls_of

from .diagnostics.checks import overshoot
from .options import Options
from .paths import PathChooser
from .scales import scales_of


def step_matrix(
    dispersion: Any, options: Options, positions: Array, dt: float, domain: Box, time: float | None
) -> sparse.csr_array:
    """A of Eq. 15, or 𝒢 of Eq. 17."""
    field, points = DispersionField(dispersion), for_kernels(positions)
    values = (
        at_any_time(partial(field.at, positions)) if time is None else field.at(positions, time)
    )
    scales = scales_of(values, options, dt, points, walls := walls_of(domain, points))
    identity = sparse.eye_array(len(positions), format="csr")
    if not scales.beta:
        return identity
    if message := overshoot(scales, options, dt):
        warn(message, StabilityWarning)
    planner = PathChooser(options, 1, 1, needs_doubles=True)
    cloud = planner.cloud(points, scales, walls, domain._water(time or 0.0).space)
    weights, i, j = cloud.entries()
    exchange = scales.beta * sparse.coo_array((weights, (i, j)), shape=identity.shape).tocsr()
    if options.replaces:
        return exchange
    return (identity + exchange - sparse.diags_array(exchange.sum(axis=1))).tocsr()
