"""A look at the neighbourhoods of a few particles, without any search structure."""

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.compiled.jit import compiled


@compiled
def _moments(points: Array, probes: Indices, widths: Array, moments: Array) -> None:
    dimension = points.shape[1]
    for k, i in enumerate(probes):
        total, x, y, reach = 0.0, points[i, 0], points[i, 1], 4 * widths[k]
        for j in range(len(points)):
            if max(abs(points[j, 0] - x), abs(points[j, 1] - y)) > reach:
                continue
            squared = 0.0
            for a in range(dimension):
                squared += ((points[j, a] - points[i, a]) / widths[k]) ** 2
            weight = np.exp(-squared / 2)
            total += weight
            for a in range(dimension):
                for b in range(dimension):
                    product = (points[j, a] - points[i, a]) * (points[j, b] - points[i, b])
                    moments[k, a, b] += weight * product / widths[k] ** 2
        for a in range(dimension):
            for b in range(dimension):
                moments[k, a, b] /= total


def narrowest_reach(points: Array, probes: Indices, widths: Array) -> Array:
    """In 2D or 3D: the least second moment of each probe's kernel in any direction, over h²."""
    moments = np.zeros((len(probes), points.shape[1], points.shape[1]))
    _moments(points, probes, widths, moments)
    return np.asarray(np.linalg.eigvalsh(moments), float)[:, 0]
