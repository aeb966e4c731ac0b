"""One step as a sparse matrix."""

from typing import Any

from scipy import sparse

from .._checks import for_kernels
from .._fast.matrix import weight_matrix
from .._fields import DispersionField, time_or_now
from .._guards import StabilityWarning, overshoot, warn
from .._types import Array
from .._walls import Walls
from .options import Options
from .paths import Planner
from .scales import scales_of


def step_matrix(
    dispersion: Any, options: Options, positions: Array, dt: float, walls: Walls, time: float | None
) -> sparse.csr_array:
    """A of Eq. 15, or 𝒢 of Eq. 17."""
    field, points = DispersionField(dispersion), for_kernels(positions)
    values = field.at(positions, time_or_now(time, lambda t: field.at(positions, t)))
    scales = scales_of(values, options, dt, points, walls)
    identity = sparse.eye_array(len(positions), format="csr")
    if not scales.beta:
        return identity
    if message := overshoot(
        scales.beta, scales.bandwidth * scales.unit, dt, bool(options.bandwidth)
    ):
        warn(message, StabilityWarning)
    cloud = Planner(options, 1, 1).cloud(points, scales, walls)
    exchange = scales.beta * weight_matrix(cloud)
    if options.replaces:
        return exchange
    return (identity + exchange - sparse.diags_array(exchange.sum(axis=1))).tocsr()
