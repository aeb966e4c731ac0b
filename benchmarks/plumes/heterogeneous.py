"""The oblique plume in an aquifer with var(ln K) = 1, and an instantaneous A + B → C.

The source has A = 9, and the water around it B = 1. All species disperse alike, so the product
follows from the share of source water. The error is that of its mass beyond x = 10 m.
"""

import functools

import numpy as np

import mtpt

from . import oblique, reference, runs
from .oblique import DISPERSIVITIES, DURATION, SIZE

_CORRELATION, _MODES = 5.0, 256
_FLOW_CELL = 0.5  # of the flow that our particles follow


def conductivity(cell):
    """[x, y] at the cells' centres. ln K has the correlation exp(-r² / 5²)."""
    rng = np.random.default_rng(1)
    waves = rng.standard_normal((2, _MODES)) * 2**0.5 / _CORRELATION
    x, y = (np.arange(cell / 2, length, cell) for length in SIZE[:2])
    phases = np.outer(waves[1], y) + rng.uniform(0, 2 * np.pi, (_MODES, 1))
    field = (np.exp(1j * np.outer(x, waves[0])) @ np.exp(1j * phases)).real
    return np.exp(field * (2 / _MODES) ** 0.5)


def _discharge(cell):
    return reference.discharge(conductivity(cell), cell, oblique.VELOCITY * runs.POROSITY)


def product(result):
    """The mass of C per unit of pore thickness. Each point stands for an equal area."""
    c = result.values[result.points[:, 0] > 10]
    return np.minimum(9 * c, 1 - c).sum() * SIZE[0] * SIZE[1] / len(result.values)


def mass(result):
    """The same for source water, everywhere."""
    return result.values.mean() * SIZE[0] * SIZE[1]


def source_by_held_heads(cell):
    """The solute that would enter in a day, if heads drove the flow on cells of that size."""
    flux = reference.inflow_by_held_heads(
        conductivity(cell), cell, oblique.VELOCITY * runs.POROSITY
    )
    return cell * flux @ oblique.mean_inflow(np.arange(cell / 2, SIZE[1], cell), cell)


@functools.cache
def by_scipy(cell):
    y, velocity = np.arange(cell / 2, SIZE[1], cell), [q / runs.POROSITY for q in _discharge(cell)]
    inflow, steps = oblique.mean_inflow(y, cell), round(DURATION / cell)
    values = reference.plume(velocity, cell, DISPERSIVITIES, inflow, DURATION, steps)
    points = (np.indices(values.shape).reshape(2, -1).T + 0.5) * cell
    return runs.Result(points, values.ravel(), np.full(2, cell), np.nan)


def extrapolated(measure):
    """To cells of no size from those of 0.25 and 0.125 m, and the size of that correction."""
    coarse, fine = measure(by_scipy(0.25)), measure(by_scipy(0.125))
    return fine + (fine - coarse) / 3, abs(fine - coarse) / 3


def error(result):
    return abs(product(result) / extrapolated(product)[0] - 1)


@functools.cache
def flow():
    edges = [np.arange(0, length + 0.1, _FLOW_CELL) for length in SIZE[:2]]
    return mtpt.Flow(edges, _discharge(_FLOW_CELL), runs.POROSITY)


def ours(n_particles, steps, **options):
    given = oblique.source, DISPERSIVITIES, n_particles, DURATION, steps
    return runs.particles(flow(), *given, **options)


def gwt(cell, steps, scheme):
    return oblique.gwt(cell, steps, scheme, conductivity(cell).T[None, ::-1])
