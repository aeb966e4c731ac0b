"""Sampling the water at a point or a plane."""

import math
from dataclasses import dataclass

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.checks import as_number, as_positive
from mtpt.particles.core.budget import Passage
from mtpt.particles.core.context import Change, Context
from mtpt.particles.core.process import BuiltIn
from mtpt.particles.core.splitting import OBSERVES


@dataclass(frozen=True, eq=False)
class Probe(BuiltIn[None]):
    """Record the concentration at a place after each step, for `Solution.breakthrough`.

    Giving every coordinate makes a point, and giving one a plane, on which a flow's water counts
    by its flux through the plane. The value is the mean over the `n_particles` nearest particles:
    by default 32 at a point, and 2 √N or more on a plane or line, with any others that are as
    near as the last. They are in the probe's own layer, and not behind an inactive cell. The
    value is NaN while there is no water at the probe. Put probes last among the processes.

    >>> x = np.arange(100.0)
    >>> run = mtpt.simulate(x, 2 * x, mtpt.Probe("port", x=50), dt=1, duration=1)
    >>> run.breakthrough().concentration.tolist()
    [100.0]
    """

    name: str
    x: float | None = None
    y: float | None = None
    z: float | None = None
    n_particles: int | None = None
    _role = OBSERVES

    @property
    def _place(self) -> tuple[list[int], Array]:
        """The axes that were given, and the coordinates on them."""
        axes = [k for k, name in enumerate("xyz") if getattr(self, name) is not None]
        return axes, np.array([as_number("xyz"[k], getattr(self, "xyz"[k])) for k in axes])

    def _count(self, context: Context) -> int:
        size, dimension = context.particles.first_size, context.particles.points.shape[1]
        usual = max(32, 2 * math.sqrt(size) * (len(self._place[0]) < dimension))
        return math.ceil(as_positive("n_particles", self.n_particles or usual))

    def _prepare(self, context: Context) -> Change:
        (axes, place), walls = self._place, context.walls
        if not axes or max(axes) >= (dimension := len(walls.lower)):
            raise ValueError(
                f"Probe {self.name!r} needs one or more of {', '.join('xyz'[: len(walls.lower)])}."
            )
        if (place < walls.lower[axes]).any() or (place > walls.upper[axes]).any():
            raise ValueError(f"Probe {self.name!r}, at {place}, is outside the domain.")
        # A cell that has only fallen dry since the first period is no error.
        spaces, point = (context.space, context.domain._water(-math.inf).space), place[None]
        if len(axes) == dimension and all(
            space.obstructed(point, point)[0] and not space.holds(point)[0] for space in spaces
        ):
            raise ValueError(f"Probe {self.name!r}, at {place}, is in an inactive cell.")
        self._count(context)
        return Change()

    def _advance(self, context: Context, memory: None) -> Change:
        (axes, place), points, walls = self._place, context.particles.points, context.walls
        offsets, lengths = points[:, axes] - place, (walls.upper - walls.lower)[axes]
        for k in np.flatnonzero(walls.periodic[axes]):
            offsets[:, k] -= lengths[k] * np.round(offsets[:, k] / lengths[k])
        distances, count = np.sqrt(np.einsum("ni,ni->n", offsets, offsets)), self._count(context)
        near = self._nearest(distances, count, context)
        # The rows of a lattice may all lie equally far from a plane, but not much over a spacing.
        extents = lengths if np.isfinite(lengths).all() else np.ptp(offsets, axis=0)
        spacing = extents.max() / context.particles.first_size ** (1 / points.shape[1])
        squares, mean = distances[near] ** 2, np.full(context.particles.values.shape[1], np.nan)
        if len(near) and (count < 8 or squares.min() <= 0.5 * squares.max() + spacing**2):
            flux = np.abs(context.water.velocity(points[near])[:, axes[0]])
            weights = flux if len(axes) == 1 and flux.any() else np.ones(len(near))
            mean = weights @ context.particles.values[near] / weights.sum()
        return Change(passages=[Passage(context.timing.end, str(self.name), math.nan, mean)])

    def _nearest(self, distances: Array, count: int, context: Context) -> Indices:
        """The nearest particles that the water connects with the probe."""
        (axes, place), points, space = self._place, context.particles.points, context.space
        slack, tried = 1e-9 * distances.max() + 8 * np.spacing(np.abs(place).max()), count
        while True:
            last = min(tried, len(points)) - 1
            near = np.flatnonzero(distances <= np.partition(distances, last)[last] + slack)
            feet = points[near]  # the nearest place on the probe, for each
            feet[:, axes] = place
            seen = ~space.obstructed(points[near], feet)
            if points.shape[1] - 1 in axes:  # The probe lies within a layer.
                same = (space.zones(feet) == space.zones(points[near])).all(axis=1)
                seen &= same & space.holds(feet)
            if np.count_nonzero(seen) >= count or tried >= len(points):
                break
            tried *= 4
        near = near[seen]
        limit = np.sort(distances[near])[:count].max(initial=0.0)
        return near[distances[near] <= limit + slack]
