"""A narrow, continuous plume at 30° to the grid, in metres and days.

The error is that of the profile across the plume, 35 to 45 m downstream.
"""

import functools

import numpy as np
from scipy.interpolate import RectBivariateSpline
from scipy.special import erf

import mtpt

from . import runs

SIZE, DURATION, DISPERSIVITIES = (90.0, 60.0, 1.0), 70.0, (0.5, 0.02)
VELOCITY = np.array([np.cos(np.pi / 6), np.sin(np.pi / 6)])
# The inflow at x = 0 is a Gaussian, with a standard deviation of 0.5 m across the flow.
CENTRE, WIDTH = 7.0, 0.5 / VELOCITY[0]


def source(x, time):
    return np.exp(-0.5 * ((x[:, 1] - CENTRE) / WIDTH) ** 2)


def mean_inflow(y, cell):
    """Over faces of that width."""
    low, high = (erf((y + side * cell / 2 - CENTRE) / WIDTH / 2**0.5) for side in (-1, 1))
    return WIDTH * (np.pi / 2) ** 0.5 * (high - low) / cell


@functools.cache
def _exact():
    """By Fourier's transform in y and Laplace's in t, for a half plane with a flux inlet."""
    (vx, vy), (longitudinal, transverse) = VELOCITY, DISPERSIVITIES
    tensor = transverse * np.eye(2) + (longitudinal - transverse) * np.outer(VELOCITY, VELOCITY)
    (dxx, dxy), (_, dyy) = tensor
    x, y = np.arange(8, SIZE[0] + 0.1, 0.25), np.arange(1024) * 0.125
    k, step = 2 * np.pi * np.fft.rfftfreq(len(y), 0.125)[:192, None], np.pi / (2 * DURATION)
    p, u = 3.5 / DURATION + 1j * step * np.arange(-300, 301), vx - 2j * k * dxy
    rate = (u - np.sqrt(u**2 + 4 * dxx * (p + dyy * k**2 + 1j * k * vy))) / (2 * dxx)
    inlet = WIDTH * np.sqrt(2 * np.pi) * np.exp(-0.5 * (k * WIDTH) ** 2 - 1j * k * CENTRE)
    term = vx * inlet / (vx - 1j * k * dxy - dxx * rate) * np.exp(p * DURATION + rate * x[0]) / p
    rows, onward = [], np.exp(rate * 0.25)
    for _ in x:
        rows.append(np.fft.irfft(term.sum(axis=1) * step / (2 * np.pi), len(y)) / 0.125)
        term *= onward
    return RectBivariateSpline(x, y, np.array(rows))


def exact(x):
    return _exact().ev(x[:, 0], x[:, 1])


def along_and_across(x):
    offsets = x[:, :2] - [0, CENTRE]
    return offsets @ VELOCITY, offsets @ [-VELOCITY[1], VELOCITY[0]]


def error(result):
    along, across = along_and_across(result.points)
    flat = result._replace(points=result.points[:, :2])
    return runs.relative_error(flat, exact, (abs(along - 40) < 5) & (abs(across) < 15))


def ours(n_particles, steps, **options):
    edges = [np.arange(0, length + 1, 2) for length in SIZE[:2]]
    flow = mtpt.Flow(edges, VELOCITY * runs.POROSITY, runs.POROSITY)
    return runs.particles(flow, source, DISPERSIVITIES, n_particles, DURATION, steps, **options)


def modflow_flow(cell, conductivity=1.0):
    """Wells along all four sides give each its share of the mean flow."""
    x = runs.centres(SIZE, (cell, cell, 1))
    (rows, columns), (qx, qy) = x.shape[1:3], VELOCITY * runs.POROSITY * cell
    wells = [((0, i, 0), qx, c) for i, c in enumerate(mean_inflow(x[0, :, 0, 1], cell))]
    wells += [((0, i, columns - 1), -qx, 0) for i in range(rows)]
    wells += [((0, i, j), q, 0) for i, q in ((rows - 1, qy), (0, -qy)) for j in range(columns)]
    return conductivity, wells, 100 - runs.POROSITY * x[..., :2] @ VELOCITY


def gwt(cell, steps, scheme, conductivity=1.0):
    """With 0 steps it solves for the steady state at once, which this profile has reached."""
    timing = (DURATION, steps) if steps else (1e8, 1)
    flow, (alh, ath1) = modflow_flow(cell, conductivity), DISPERSIVITIES
    return runs.finite_volumes(SIZE, (cell, cell, 1), flow, *timing, scheme, alh=alh, ath1=ath1)
