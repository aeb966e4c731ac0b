"""These are compiled loops over (N, d, d) dispersion tensors, whose short axes make NumPy slow.

Most of them treat every dimension as 3D, with zeros along the missing axes.
"""

import math
from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array
from mtpt.particles.compiled.jit import compiled, inlined

# A tensor that has less than this share of its trace in a direction has no dispersion there.
ROUND_OFF = 1e-14

# These are the columns of the coefficients that `hydrodynamic` takes. MODFLOW calls them DIFFC,
# ALH, ATH1, ATH2, ALV and ATV. The last two are for water that flows vertically, and are optional.
DIFFUSION, LONGITUDINAL, TRANSVERSE, VERTICAL, STEEP_LONGITUDINAL, STEEP_TRANSVERSE = range(6)


class _CholeskyFactor(NamedTuple):
    """The Cholesky factor of a tensor D is the lower triangular matrix L with L Lᵀ = D.

    Each entry is named for its row and its column.
    """

    xx: float
    yx: float
    yy: float
    zx: float
    zy: float
    zz: float


@inlined
def _cholesky(tensors: Array, n: int, shift: float) -> _CholeskyFactor:
    """Return the Cholesky factor of tensor n, with `shift` added to the tensor's diagonal.

    The tensor may be singular. A direction without dispersion then gets a column of zeros.
    """
    dimension = tensors.shape[1]
    d_xx = tensors[n, 0, 0] + shift
    d_yx = d_yy = d_zx = d_zy = d_zz = 0.0
    if dimension > 1:
        d_yx = tensors[n, 1, 0]
        d_yy = tensors[n, 1, 1] + shift
    if dimension > 2:
        d_zx = tensors[n, 2, 0]
        d_zy = tensors[n, 2, 1]
        d_zz = tensors[n, 2, 2] + shift
    negligible = max(ROUND_OFF * (d_xx + d_yy + d_zz), 0.0)

    xx = yx = yy = zx = zy = zz = 0.0
    if d_xx > negligible:
        xx = math.sqrt(d_xx)
        yx = d_yx / xx
        if dimension > 2:
            zx = d_zx / xx
    rest_of_yy = d_yy - yx * yx
    if rest_of_yy > negligible:
        yy = math.sqrt(rest_of_yy)
        if dimension > 2:
            zy = (d_zy - yx * zx) / yy
    rest_of_zz = d_zz - zx * zx - zy * zy
    if rest_of_zz > negligible:
        zz = math.sqrt(rest_of_zz)
    return _CholeskyFactor(xx, yx, yy, zx, zy, zz)


@inlined
def row_in_3d(rows: Array, n: int) -> tuple[float, float, float]:
    """Return row n of an (N, d) array as three numbers, with zeros along the missing axes."""
    dimension = rows.shape[1]
    x = rows[n, 0]
    y = rows[n, 1] if dimension > 1 else 0.0
    z = rows[n, 2] if dimension > 2 else 0.0
    return x, y, z


@compiled
def plainly_valid(tensors: Array, slack: float) -> bool:
    """Return whether all tensors are symmetric, and positive in every direction, within `slack`.

    This quick test can fail for tensors that are valid but singular, if `slack` is very small.
    """
    dimension = tensors.shape[1]
    are_valid = True
    for n in range(len(tensors)):
        root = _cholesky(tensors, n, slack)
        are_valid &= root.xx > 0
        if dimension > 1:
            are_valid &= root.yy > 0
            are_valid &= abs(tensors[n, 0, 1] - tensors[n, 1, 0]) <= slack
        if dimension > 2:
            are_valid &= root.zz > 0
            are_valid &= abs(tensors[n, 0, 2] - tensors[n, 2, 0]) <= slack
            are_valid &= abs(tensors[n, 1, 2] - tensors[n, 2, 1]) <= slack
    return are_valid


@compiled
def gaussian_steps(noise: Array, tensors: Array, dt: float) -> Array:
    """Return the (N, d) steps √(2 Δt) L ξ, for standard normal noise ξ and with L Lᵀ = D."""
    dimension = noise.shape[1]
    scale = math.sqrt(2 * dt)
    steps = np.empty(noise.shape)
    for n in range(len(noise)):
        root = _cholesky(tensors, n, 0.0)
        x, y, z = row_in_3d(noise, n)
        steps[n, 0] = scale * root.xx * x
        if dimension > 1:
            steps[n, 1] = scale * (root.yx * x + root.yy * y)
        if dimension > 2:
            steps[n, 2] = scale * (root.zx * x + root.zy * y + root.zz * z)
    return steps


@compiled
def log_densities(steps: Array, tensors: Array, dt: float) -> Array:
    """Return the logarithm of the probability density with which `gaussian_steps` takes each step.

    The density is that within the directions that the tensor spans, and lacks its factors of 2π.
    """
    scale = math.sqrt(2 * dt)
    logarithms = np.empty(len(steps))
    for n in range(len(steps)):
        root = _cholesky(tensors, n, 0.0)
        step_x, step_y, step_z = row_in_3d(steps, n)
        # Solve L (x, y, z) = step, by forward substitution.
        x = step_x / root.xx if root.xx else 0.0
        y = (step_y - root.yx * x) / root.yy if root.yy else 0.0
        z = (step_z - root.zx * x - root.zy * y) / root.zz if root.zz else 0.0
        logarithms[n] = -(x * x + y * y + z * z) / (4 * dt)
        for width in (root.xx, root.yy, root.zz):
            if width:
                logarithms[n] -= math.log(scale * width)
    return logarithms


@compiled
def determinants(tensors: Array) -> Array:
    """Return the determinants of 2D or 3D tensors, with 0 where one is singular to round-off."""
    values = np.empty(len(tensors))
    for n in range(len(tensors)):
        root = _cholesky(tensors, n, 0.0)
        diagonal_product = root.xx * root.yy
        if tensors.shape[1] > 2:
            diagonal_product *= root.zz
        values[n] = diagonal_product**2
    return values


@compiled
def transformed(tensors: Array, stretch: Array) -> tuple[Array, Array, Array]:
    """Return Sᵀ D S for each 2D or 3D tensor D, where S is the (d, d) matrix `stretch`.

    Also return the mean of each new tensor's eigenvalues, and how far from that mean they can lie.
    """
    size, dimension, _ = tensors.shape
    stretched = np.empty(tensors.shape)
    means = np.empty(size)
    spreads = np.empty(size)
    for n in range(size):
        mean = 0.0
        # The eigenvalues' squared distances from their mean add up to the squares of the
        # tensor's entries, once that mean is taken off the diagonal.
        squares = 0.0
        for row in range(dimension):
            x = y = z = 0.0  # this row of Sᵀ D
            for k in range(dimension):
                d_kx, d_ky, d_kz = row_in_3d(tensors[n], k)
                x += stretch[k, row] * d_kx
                y += stretch[k, row] * d_ky
                z += stretch[k, row] * d_kz
            for column in range(row + 1):
                # In 2D z is 0, so it does not matter which row of S it multiplies.
                entry = x * stretch[0, column] + y * stretch[1, column]
                entry += z * stretch[dimension - 1, column]
                stretched[n, row, column] = entry
                stretched[n, column, row] = entry
                if column < row:
                    squares += 2 * entry**2
            mean += stretched[n, row, row] / dimension
        for row in range(dimension):
            squares += (stretched[n, row, row] - mean) ** 2
        means[n] = mean
        spreads[n] = math.sqrt(squares * (dimension - 1) / dimension)  # Samuelson's inequality
    return stretched, means, spreads


@compiled
def hydrodynamic(velocity: Array, coefficients: Array) -> Array:
    """Return the (N, d, d) dispersion tensors of Burnett and Frind, for (N, d) velocities.

    `coefficients` has one row, or one for each velocity. Its four or six columns are named at the
    top of this module. With u = (-v_y, v_x, 0), which is level and lies across the flow,

        D = (diffusion + α_V |v|) I + (α_L - α_V) v vᵀ / |v| + (α_T - α_V) u uᵀ / |v|.
    """
    size, dimension = velocity.shape
    tensors = np.empty((size, dimension, dimension))
    for n in range(size):
        row = n if len(coefficients) > 1 else 0
        longitudinal = coefficients[row, LONGITUDINAL]
        transverse = coefficients[row, TRANSVERSE]
        vertical = coefficients[row, VERTICAL] if dimension > 2 else transverse
        level_excess = transverse - vertical

        v = row_in_3d(velocity, n)
        u = (-v[1], v[0], 0.0)
        speed = math.sqrt(v[0] ** 2 + v[1] ** 2 + v[2] ** 2)
        per_speed = 1 / speed if speed else 0.0
        if coefficients.shape[1] > STEEP_LONGITUDINAL:
            steepness = (v[2] * per_speed) ** 2
            longitudinal += (coefficients[row, STEEP_LONGITUDINAL] - longitudinal) * steepness
            vertical += (coefficients[row, STEEP_TRANSVERSE] - vertical) * steepness

        for a in range(dimension):
            for b in range(dimension):
                along = (longitudinal - vertical) * (v[a] * v[b])
                across = level_excess * (u[a] * u[b])
                tensors[n, a, b] = (along + across) * per_speed
            tensors[n, a, a] += coefficients[row, DIFFUSION] + vertical * speed
    return tensors
