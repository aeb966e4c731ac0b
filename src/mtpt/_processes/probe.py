"""Sampling the water at a point or a plane."""

import math
from dataclasses import dataclass

import numpy as np

from mtpt._checks import as_number, as_positive
from mtpt._core.budget import Passage
from mtpt._core.context import Change, Context
from mtpt._core.process import BuiltIn
from mtpt._types import Array


@dataclass(frozen=True, eq=False)
class Probe(BuiltIn[tuple[int, float]]):
    """Record the concentration at a place after each step, for `Solution.breakthrough`.

    Giving every coordinate makes a point, and giving one a plane, on which a flow's water counts
    by its flux through the plane. The value is the mean over the `n_particles` nearest particles:
    by default 32 at a point, and 2 √N or more on a plane or line. Put probes last among the
    processes.
    """

    name: str
    x: float | None = None
    y: float | None = None
    z: float | None = None
    n_particles: int | None = None

    @property
    def _place(self) -> tuple[list[int], Array]:
        """The axes that were given, and the coordinates on them."""
        axes = [k for k, name in enumerate("xyz") if getattr(self, name) is not None]
        return axes, np.array([as_number("xyz"[k], getattr(self, "xyz"[k])) for k in axes])

    def _prepare(self, context: Context) -> Change:
        (axes, place), walls, points = self._place, context.walls, context.particles.points
        size, dimension = points.shape
        if not axes or max(axes) >= dimension:
            raise ValueError(
                f"Probe {self.name!r} needs one or more of {', '.join('xyz'[:dimension])}."
            )
        if (place < walls.lower[axes]).any() or (place > walls.upper[axes]).any():
            raise ValueError(f"Probe {self.name!r}, at {place}, is outside the domain.")
        if (
            len(axes) == dimension
            and context.space.n_cells > 1
            and context.domain._grid(context.flow_time, dimension).nearest(place[None])[0][0] < 0
        ):
            raise ValueError(f"Probe {self.name!r}, at {place}, is in an inactive cell.")
        usual = max(32, 2 * math.sqrt(size) * (len(axes) < dimension))
        count = math.ceil(as_positive("n_particles", self.n_particles or usual))
        # The rows of a lattice may all lie equally far from a plane.
        return Change(
            memory=(count, np.ptp(points[:, axes], axis=0).max() / size ** (1 / dimension))
        )

    def _advance(self, context: Context, memory: tuple[int, float]) -> Change:
        (axes, place), (count, spacing), points = self._place, memory, context.particles.points
        distances = np.sum((points[:, axes] - place) ** 2, axis=1)
        near = np.argpartition(distances, min(count, len(points)) - 1)[:count]
        flux = np.abs(context.domain._velocity(points[near], context.flow_time)[:, axes[0]])
        weights = flux if len(axes) == 1 and flux.any() else np.ones(len(near))
        mean = weights @ context.particles.values[near] / weights.sum()
        if len(near) >= 8 and distances[near].min() > 0.5 * distances[near].max() + spacing**2:
            mean = mean * np.nan  # They are all far off, so there is no water here to sample.
        return Change(passages=[Passage(context.timing.end, str(self.name), math.nan, mean)])
