"""One step as a sparse matrix."""

from typing import Any

from scipy import sparse

from .._box import Box
from .._checks import for_kernels
from .._fast.matrix import weight_matrix
from .._fields import DispersionField, time_or_now
from .._flow.domain import period_of
from .._guards import StabilityWarning, overshoot, warn
from .._types import Array
from .._walls import walls_of
from .options import Options
from .paths import Planner
from .scales import scales_of


def step_matrix(
    dispersion: Any, options: Options, positions: Array, dt: float, domain: Box, time: float | None
) -> sparse.csr_array:
    """A of Eq. 15, or 𝒢 of Eq. 17."""
    field, points = DispersionField(dispersion), for_kernels(positions)
    walls, medium = walls_of(domain, points), period_of(domain, time or 0.0)
    values = field.at(positions, time_or_now(time, lambda t: field.at(positions, t)))
    scales = scales_of(values, options, dt, points, walls)
    identity = sparse.eye_array(len(positions), format="csr")
    if not scales.beta:
        return identity
    if message := overshoot(
        scales.beta, scales.bandwidth * scales.unit, dt, bool(options.bandwidth)
    ):
        warn(message, StabilityWarning)
    cloud = Planner(options, 1, 1, needs_doubles=True).cloud(points, scales, walls, medium)
    exchange = scales.beta * weight_matrix(cloud)
    if options.replaces:
        return exchange
    return (identity + exchange - sparse.diags_array(exchange.sum(axis=1))).tocsr()
