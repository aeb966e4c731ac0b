"""The flows of `displacement.py`: steady flow through a grid, and log-normal aquifers."""

from typing import Any

import numpy as np

import mtpt
from mtpt.particles.arrays import Array

_CELLS = (128, 32)  # along the flow, and across it
LENGTH_OVER_WIDTH = _CELLS[0] / _CELLS[1]
_CORRELATION_LENGTH = 0.04  # of ln K, as a share of the aquifer's length
_FOURIER_MODES = 256  # from which GSTools sums a field


def darcy_flow(
    edges: list[Array],
    conductivity: Array,
    porosity: Any,
    mean_flux: float,
    gains: Array | None = None,
) -> mtpt.Flow:
    """Return the flow along x through a 2D grid of squares, between two fixed heads.

    The heads are such that `mean_flux` would enter without `gains`, which is the rate at which
    each cell gains water. The method is that of finite volumes.
    """
    from scipy import sparse  # Both are slow to import, and only needed here.
    from scipy.sparse.linalg import splu

    nx, ny = conductivity.shape
    cell_width = edges[0][1] - edges[0][0]
    if gains is None:
        gains = np.zeros((nx, ny))

    # These matrices give the head's drop across each face. Beyond the ends of x, the head is 0.
    drop_along_x = sparse.eye(nx + 1, nx, k=-1) - sparse.eye(nx + 1, nx)
    drop_along_y = sparse.eye(ny - 1, ny) - sparse.eye(ny - 1, ny, k=1)
    drops_x = sparse.kron(drop_along_x, sparse.eye(ny))
    drops_y = sparse.kron(sparse.eye(nx), drop_along_y)
    # A face's resistance is that of two half cells, or of one at the ends of x.
    half_resistances = np.pad(0.5 / conductivity, [(1, 1), (0, 0)])
    conductances_x = (1 / (half_resistances[1:] + half_resistances[:-1])).ravel()
    conductances_y = (1 / (half_resistances[1:-1, 1:] + half_resistances[1:-1, :-1])).ravel()
    balance_x = drops_x.T @ sparse.diags(conductances_x) @ drops_x
    balance_y = drops_y.T @ sparse.diags(conductances_y) @ drops_y
    system = splu((balance_x + balance_y).tocsc())

    def fluxes(inlet_head: float, gained: Array) -> list[Array]:
        """Return the fluxes through the faces across x, and through those across y."""
        is_inlet_face = np.arange(len(conductances_x)) < ny
        inlet_drops = inlet_head * is_inlet_face
        heads = system.solve(gained.ravel() - drops_x.T @ (conductances_x * inlet_drops))
        flows_x = (conductances_x * (drops_x @ heads + inlet_drops)).reshape(nx + 1, ny)
        inner_flows_y = (conductances_y * (drops_y @ heads)).reshape(nx, ny - 1)
        flows_y = np.pad(inner_flows_y, [(0, 0), (1, 1)])
        return [flows_x / cell_width, flows_y / cell_width]

    fluxes_at_unit_head, _ = fluxes(1.0, np.zeros((nx, ny)))
    inlet_head = mean_flux / fluxes_at_unit_head[0].mean()
    return mtpt.Flow(edges, fluxes(inlet_head, gains), porosity, gains)


def log_normal_flow(length: float, velocity: float, log_variance: float, seed: int) -> mtpt.Flow:
    """Return the flow through a random aquifer, whose ln K has a Gaussian correlation."""
    import gstools  # It is slow to import, and only needed here.

    edges = [np.linspace(0, length * count / _CELLS[0], count + 1) for count in _CELLS]
    centres = [(of_axis[1:] + of_axis[:-1]) / 2 for of_axis in edges]
    model = gstools.Gaussian(dim=2, var=log_variance, len_scale=_CORRELATION_LENGTH * length)
    log_conductivity = gstools.SRF(model, seed=seed, mode_no=_FOURIER_MODES).structured(centres)
    return darcy_flow(edges, np.exp(log_conductivity), porosity=1.0, mean_flux=velocity)
