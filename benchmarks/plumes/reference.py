"""Flow and transport on square cells in 2D, of second order in space and time, in SciPy alone.

Arrays are indexed [x, y]. Differences are central, and steps are those of Crank and Nicolson.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu


def _along(axis, shape, weights):
    """The matrix that combines the two cells beside each inner face of an axis."""
    count, other = shape[axis], sparse.eye_array(shape[1 - axis])
    line = sparse.diags_array(weights, offsets=[0, 1], shape=(count - 1, count))
    return sparse.kron(*((line, other) if axis == 0 else (other, line)), format="csr")


def _inner(values, axis):
    return np.delete(values, [0, -1], axis).ravel()


def _darcy(conductivity, cell):
    """Matrices from heads to the flux on each axis's inner faces, and to each cell's outflow."""
    shape = conductivity.shape
    drops = [_along(axis, shape, [1.0, -1.0]) for axis in (0, 1)]
    harmonic = [
        1 / (_along(axis, shape, [0.5, 0.5]) @ (1 / conductivity.ravel())) for axis in (0, 1)
    ]
    fluxes = [sparse.diags_array(k / cell) @ drop for k, drop in zip(harmonic, drops, strict=True)]
    matrix = (drops[0].T @ fluxes[0] + drops[1].T @ fluxes[1]).tocsc()
    return fluxes, matrix


def inflow_by_held_heads(conductivity, cell, mean):
    """The Darcy flux into each cell at x = 0, if the outer cells had the `mean` flow's heads."""
    matrix = _darcy(conductivity, cell)[1]
    is_inner = np.pad(np.ones(np.subtract(conductivity.shape, 2), bool), 1).ravel()
    heads = -cell * mean @ np.indices(conductivity.shape).reshape(2, -1) * ~is_inner
    heads[is_inner] = splu(matrix[is_inner][:, is_inner]).solve(-(matrix @ heads)[is_inner])
    return (matrix @ heads).reshape(conductivity.shape)[0]


def discharge(conductivity, cell, mean):
    """The Darcy flux on the faces of each axis. The outer faces have that of the `mean` flow."""
    shape, gains = conductivity.shape, np.zeros(conductivity.shape)
    gains[0], gains[-1] = mean[0], -mean[0]
    gains[:, 0], gains[:, -1] = gains[:, 0] + mean[1], gains[:, -1] - mean[1]
    fluxes, matrix = _darcy(conductivity, cell)
    heads = np.append(
        0.0, splu(matrix[1:, 1:], "MMD_AT_PLUS_A", diag_pivot_thresh=0).solve(gains.ravel()[1:])
    )
    qx, qy = (fluxes[0] @ heads).reshape(-1, shape[1]), (fluxes[1] @ heads).reshape(shape[0], -1)
    return [
        np.pad(qx, ((1, 1), (0, 0)), constant_values=mean[0]),
        np.pad(qy, ((0, 0), (1, 1)), constant_values=mean[1]),
    ]


def plume(velocity, cell, dispersivities, inflow, duration, steps):
    """The concentrations at the end. Water enters at x = 0 with `inflow`, and at y = 0 clean."""
    (vx, vy), (longitudinal, transverse) = velocity, dispersivities
    shape, centred = (len(vy), vx.shape[1]), [(vx[1:] + vx[:-1]) / 2, (vy[:, 1:] + vy[:, :-1]) / 2]
    rises = [_along(axis, shape, [-1.0, 1.0]) / cell for axis in (0, 1)]
    means = [_along(axis, shape, [0.5, 0.5]) for axis in (0, 1)]
    leaving, entering = np.zeros(shape), np.zeros(shape)
    leaving[-1], entering[0] = vx[-1] / cell, vx[0] * inflow / cell
    leaving[:, -1] += vy[:, -1] / cell
    rates = -sparse.diags_array(leaving.ravel())
    for axis, other in ((0, 1), (1, 0)):
        normal, tangent = _inner(velocity[axis], axis), means[axis] @ centred[other].ravel()
        speed = np.hypot(normal, tangent)
        excess = (longitudinal - transverse) * normal / speed
        flux = (
            sparse.diags_array(normal) @ means[axis]
            - sparse.diags_array(transverse * speed + excess * normal) @ rises[axis]
            - sparse.diags_array(excess * tangent) @ means[axis] @ means[other].T @ rises[other]
        )
        rates = rates + rises[axis].T @ flux
    dt, values = duration / steps, np.zeros(entering.size)
    implicit = (sparse.eye_array(len(values)) - dt / 2 * rates).tocsc()
    solve = splu(implicit, "MMD_AT_PLUS_A", diag_pivot_thresh=0).solve
    for _ in range(steps):
        values = values + solve(dt * (rates @ values + entering.ravel()))
    return values.reshape(shape)
