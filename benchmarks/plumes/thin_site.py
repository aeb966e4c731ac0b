"""A site of 500 × 200 × 10 m, with a patch source at the top of its inlet, after five years.

The error is that of the whole plume beyond x = 40 m.
"""

import functools

import numpy as np
from scipy.interpolate import RegularGridInterpolator

import mtpt

from . import runs

SIZE, SPEED, DURATION, DISPERSIVITIES = (500.0, 200.0, 10.0), 0.2, 1825.0, (5, 0.5, 0.02)


def source(x, time=0.0):
    return (np.abs(x[:, 1] - 100) < 10) & (x[:, 2] > 8)


def _cosine_series(k, low, high, length):
    """Of a function that is 1 from `low` to `high`."""
    terms = 2 * (np.sin(k[1:] * high) - np.sin(k[1:] * low)) / k[1:]
    return np.append(high - low, terms) / length


@functools.cache
def _exact():
    """By cosine series in y and z and Laplace's transform in t, for a flux inlet."""
    x, y, z = np.arange(35, 505.1, 2.5), np.arange(0, 200.1, 0.5), np.arange(0, 10.01, 0.1)
    ky, kz = np.arange(0, 80, 2) * np.pi / SIZE[1], np.arange(24) * np.pi / SIZE[2]
    (dx, dy, dz), step = np.multiply(DISPERSIVITIES, SPEED), np.pi / (2 * DURATION)
    p = 3.5 / DURATION + 1j * step * np.arange(-200, 201)
    across = dy * ky[:, None, None] ** 2 + dz * kz[None, :, None] ** 2
    rate = (SPEED - np.sqrt(SPEED**2 + 4 * dx * (p + across))) / (2 * dx)
    inlet = np.outer(_cosine_series(ky, 90, 110, SIZE[1]), _cosine_series(kz, 8, 10, SIZE[2]))
    term = inlet[..., None] * SPEED / (SPEED - dx * rate) * np.exp(p * DURATION + rate * x[0]) / p
    planes = []
    for _ in x:
        modes = term.sum(axis=2).real * step / (2 * np.pi)
        planes.append(np.cos(np.outer(y, ky)) @ modes @ np.cos(np.outer(kz, z)))
        term *= np.exp(rate * 2.5)
    return RegularGridInterpolator((x, y, z), np.array(planes))


def error(result):
    return runs.relative_error(result, _exact(), result.points[:, 0] > 40)


def flow():
    edges = [np.linspace(0, length, n + 1) for length, n in zip(SIZE, (50, 20, 5), strict=True)]
    return mtpt.Flow(edges, [SPEED * runs.POROSITY, 0, 0], runs.POROSITY)


def ours(n_particles, steps, **options):
    return runs.particles(flow(), source, DISPERSIVITIES, n_particles, DURATION, steps, **options)


def gwt(cell, steps, scheme):
    """Without XT3D, which a flow along the grid does not need, and which costs four times more."""
    x, rate = runs.centres(SIZE, cell), SPEED * runs.POROSITY * cell[1] * cell[2]
    face, last = list(np.ndindex(x.shape[:2])), x.shape[2] - 1
    wells = [((k, i, 0), rate, float(source(x[k, i, :1])[0])) for k, i in face]
    wells += [((k, i, last), -rate, 0.0) for k, i in face]
    heads = 100 - SPEED * runs.POROSITY * x[..., 0]
    dispersion = dict(zip(("alh", "ath1", "ath2"), DISPERSIVITIES, strict=True), xt3d_off=True)
    return runs.finite_volumes(
        SIZE, cell, (1.0, wells, heads), DURATION, steps, scheme, **dispersion
    )
