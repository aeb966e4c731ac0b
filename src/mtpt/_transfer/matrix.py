"""One step as a sparse matrix."""

from typing import Any

from scipy import sparse

from .. import _guards
from .._checks import for_kernels
from .._fast.matrix import weight_matrix
from .._fields import dispersion_at
from .._types import Array
from .._walls import Walls
from .options import Options
from .paths import Planner
from .scales import scales_of


def step_matrix(
    dispersion: Any, options: Options, positions: Array, dt: float, walls: Walls
) -> sparse.csr_array:
    """A of Eq. 15, or 𝒢 of Eq. 17."""
    scales = scales_of(dispersion_at(dispersion, positions, 0.0), options, dt, walls)
    identity = sparse.eye_array(len(positions), format="csr")
    if not scales.beta:
        return identity
    _guards.check_stability(scales.beta, scales.bandwidth, dt, options.bandwidth is not None)
    cloud = Planner(options, 1, 1).cloud(for_kernels(positions), scales, walls)
    exchange = scales.beta * weight_matrix(cloud)
    if options.replaces:
        return exchange
    return (identity + exchange - sparse.diags_array(exchange.sum(axis=1))).tocsr()
