"""Loops over (N, d, d) dispersion tensors, which NumPy is slow on for their short axes."""

import math

import numpy as np

from mtpt._compiled.jit import compiled, inlined
from mtpt._types import Array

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
