"""Loops over (N, d, d) dispersion tensors, which NumPy is slow on for their short axes."""

import math

import numpy as np

from mtpt.particles.arrays import Array
from mtpt.particles.compiled.jit import compiled, inlined

ROUND_OFF = 1e-14  # A tensor with less than this share in a direction has none there.
Triangle = tuple[float, float, float, float, float, float]


@inlined
def _root(tensors: Array, n: int, added: float) -> Triangle:
    """L with L Lᵀ = D + `added` I, by columns, as if in 3D. A direction without D has zeros."""
    dimension = tensors.shape[1]
    xx, xy, yy, xz, yz, zz = tensors[n, 0, 0] + added, 0.0, 0.0, 0.0, 0.0, 0.0
    if dimension > 1:
        xy, yy = tensors[n, 1, 0], tensors[n, 1, 1] + added
    if dimension > 2:
        xz, yz, zz = tensors[n, 2, 0], tensors[n, 2, 1], tensors[n, 2, 2] + added
    least = max(ROUND_OFF * (xx + yy + zz), 0.0)
    a = b = c = d = e = f = 0.0
    if xx > least:
        a = math.sqrt(xx)
        b, c = xy / a, xz / a if dimension > 2 else 0.0
    if yy - b * b > least:
        d = math.sqrt(yy - b * b)
        e = (yz - b * c) / d if dimension > 2 else 0.0
    if zz - c * c - e * e > least:
        f = math.sqrt(zz - c * c - e * e)
    return a, b, c, d, e, f


@inlined
def _vector(rows: Array, n: int) -> tuple[float, float, float]:
    dimension = rows.shape[1]
    return rows[n, 0], rows[n, 1] if dimension > 1 else 0.0, rows[n, 2] if dimension > 2 else 0.0


@compiled
def plainly_valid(tensors: Array, slack: float) -> bool:
    """Whether all are symmetric, and positive in every direction, to within `slack`."""
    valid, dimension = True, tensors.shape[1]
    for n in range(len(tensors)):
        a, _, _, d, _, f = _root(tensors, n, slack)
        valid &= a > 0
        if dimension > 1:
            valid &= (d > 0) & (abs(tensors[n, 0, 1] - tensors[n, 1, 0]) <= slack)
        if dimension > 2:
            valid &= (f > 0) & (abs(tensors[n, 0, 2] - tensors[n, 2, 0]) <= slack)
            valid &= abs(tensors[n, 1, 2] - tensors[n, 2, 1]) <= slack
    return valid


@compiled
def gaussian_steps(noise: Array, tensors: Array, dt: float) -> Array:
    """√(2 Δt) L ξ."""
    steps, scale = np.empty(noise.shape), math.sqrt(2 * dt)
    for n in range(len(noise)):
        (a, b, c, d, e, f), (x, y, z) = _root(tensors, n, 0.0), _vector(noise, n)
        steps[n, 0] = scale * a * x
        if noise.shape[1] > 1:
            steps[n, 1] = scale * (b * x + d * y)
        if noise.shape[1] > 2:
            steps[n, 2] = scale * (c * x + e * y + f * z)
    return steps


@compiled
def log_densities(steps: Array, tensors: Array, dt: float) -> Array:
    """Of such steps, but for a constant, within the directions that each tensor spans."""
    result, scale = np.empty(len(steps)), math.sqrt(2 * dt)
    for n in range(len(steps)):
        (a, b, c, d, e, f), (x, y, z) = _root(tensors, n, 0.0), _vector(steps, n)
        x = x / a if a else 0.0
        y = (y - b * x) / d if d else 0.0
        z = (z - c * x - e * y) / f if f else 0.0
        result[n] = -(x * x + y * y + z * z) / (4 * dt)
        for width in (a, d, f):
            result[n] -= math.log(scale * width) if width else 0.0
    return result


@compiled
def probe(points: Array, axis: int, least: float, upper: float) -> Array:
    """The points moved a little along an axis, but not through its upper wall."""
    probes = points.copy()
    for n in range(len(points)):
        apart = max(least, 2e-13 * abs(points[n, axis]))
        probes[n, axis] += apart if points[n, axis] + apart <= upper else -apart
    return probes


@compiled
def add_derivative(
    drift: Array, axis: int, points: Array, here: Array, probes: Array, there: Array
) -> None:
    """Add one axis's term of ∇·D, from the tensors at the points and at their probes."""
    for n in range(len(points)):
        inverse = 1 / (probes[n, axis] - points[n, axis])
        for k in range(points.shape[1]):
            drift[n, k] += (there[n, axis, k] - here[n, axis, k]) * inverse


@compiled
def drift_to(ends: Array, drift: Array, dt: float, furthest: float) -> None:
    """Add Δt times the drift. A jump that a difference straddles must not fling its particle."""
    for n in range(len(ends)):
        x, y, z = _vector(drift, n)
        fastest = max(abs(x), abs(y), abs(z))
        time = dt if dt * fastest <= furthest else furthest / fastest
        for k in range(ends.shape[1]):
            ends[n, k] += time * drift[n, k]


@compiled
def determinants(tensors: Array) -> Array:
    """Of 2D or 3D tensors. It is 0 for one that is singular but for round-off."""
    result = np.empty(len(tensors))
    for n in range(len(tensors)):
        a, _, _, d, _, f = _root(tensors, n, 0.0)
        result[n] = (a * d * (f if tensors.shape[1] > 2 else 1.0)) ** 2
    return result


@compiled
def transformed(tensors: Array, stretch: Array) -> tuple[Array, Array, Array]:
    """Sᵀ D S for each tensor, the mean of its eigenvalues, and how far from that they can lie."""
    size, dimension, _ = tensors.shape
    result, means, spreads = np.empty(tensors.shape), np.empty(size), np.empty(size)
    for n in range(size):
        mean = squares = 0.0
        for a in range(dimension):
            x = y = z = 0.0  # a row of Sᵀ D
            for k in range(dimension):
                row = _vector(tensors[n], k)
                x = x + stretch[k, a] * row[0]
                y = y + stretch[k, a] * row[1]
                z = z + stretch[k, a] * row[2]
            for b in range(a + 1):
                value = x * stretch[0, b] + y * stretch[1, b] + z * stretch[dimension - 1, b]
                result[n, a, b] = result[n, b, a] = value
                squares += 2 * value**2 * (b < a)
            mean += result[n, a, a] / dimension
        for a in range(dimension):
            squares += (result[n, a, a] - mean) ** 2
        # By Samuelson's inequality.
        means[n], spreads[n] = mean, math.sqrt(squares * (dimension - 1) / dimension)
    return result, means, spreads


@compiled
def hydrodynamic(velocity: Array, coefficients: Array) -> Array:
    """The (N, d, d) tensors of Burnett and Frind, for (N, d) velocities.

    `coefficients` has one row, or one for each: the diffusion, and the longitudinal, transverse
    and vertical dispersivities. Two more columns may give MODFLOW's ALV and ATV: the longitudinal
    and transverse dispersivities of a vertical flow, where they differ from the second and fourth.
    """
    size, dimension = velocity.shape
    tensors = np.empty((size, dimension, dimension))
    for n in range(size):
        own = n if len(coefficients) > 1 else 0
        longitudinal, transverse = coefficients[own, 1], coefficients[own, 2]
        least = coefficients[own, 3] if dimension > 2 else transverse
        v = _vector(velocity, n)
        speed, across = math.sqrt(v[0] ** 2 + v[1] ** 2 + v[2] ** 2), (-v[1], v[0], 0.0)
        inverse = 1 / speed if speed else 0.0
        excess = transverse - least
        if coefficients.shape[1] > 4:
            longitudinal += (coefficients[own, 4] - longitudinal) * (v[2] * inverse) ** 2
            least += (coefficients[own, 5] - least) * (v[2] * inverse) ** 2
        for a in range(dimension):
            for b in range(dimension):
                along, level = v[a] * v[b], across[a] * across[b]
                tensors[n, a, b] = ((longitudinal - least) * along + excess * level) * inverse
            tensors[n, a, a] += coefficients[own, 0] + least * speed
    return tensors
