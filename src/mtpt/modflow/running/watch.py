"""What is noted during a run: the cell means at the saved times, and where the solute went."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array, Indices, Mask
from mtpt.particles.core.context import Change, Context
from mtpt.particles.core.process import BuiltIn
from mtpt.particles.core.solids import SORBED
from mtpt.particles.core.splitting import OBSERVES
from mtpt.particles.geometry.nearest import nearest_water
from mtpt.particles.results.smoothing import cell_means

_TRACED, _LOOKS = 2048, 24  # particles to trace back at a time, and the looks at a long run


class Snapshot(NamedTuple):
    """One saved time. Masses have an entry per species."""

    means: Array  # (cells, species); NaN outside the water that the particles fill
    counts: Indices  # of the particles in each cell
    dissolved: Array
    immobile: Array  # in immobile water and on its solids


@dataclass(eq=False)
class Watch(BuiltIn[None]):
    """The last process of a run. It changes nothing.

    `levels` gets each cell's highest concentration, over that of a trace of solute, and `at_edge`
    the highest on its sides in the window's `edge`. A trace is at most a fifth of the `limits`,
    which have an entry per species.
    """

    times: Array
    limits: Array
    start: Array | None  # the (cells, species) means at the start, if they are known
    edge: Mask | None  # (cells, sides)
    snapshots: list[Snapshot] = field(default_factory=list)
    levels: Array = field(init=False)
    at_edge: Array = field(init=False)
    _role = OBSERVES
    _needs_particles = False

    def _prepare(self, context: Context) -> Change:
        self.levels = np.full(context.grid.n_cells, np.nan)
        self.at_edge = np.zeros(context.grid.n_cells)
        self._most_mass, self._looked = np.zeros(len(self.limits)), context.timing.time
        self._note(context, self.start)
        return Change()

    def _advance(self, context: Context, memory: None) -> Change:
        timing = context.timing
        is_saved = timing.end == self.times[len(self.snapshots) :][:1].sum()
        if is_saved:
            self._note(context, None)
        if is_saved or timing.number % (timing.steps // _LOOKS + 1) == 0:
            self._look(context)
        return Change()

    def _note(self, context: Context, means: Array | None) -> None:
        grid, particles, solids = context.grid, context.particles, context.solids
        points, values = particles.points, particles.values
        if means is None:
            means = cell_means(grid, grid, context.walls, points, values)
        carried = particles.mass(values / np.reshape(context.water.retardation(points), (-1, 1)))
        is_immobile = [pool.kind != SORBED for pool in solids.pools]
        immobile = solids._replace(sorbed=solids.sorbed * is_immobile).mass(values.shape[1])
        self.snapshots.append(
            Snapshot(
                np.where(grid.volumes[:, None] > 0, means, np.nan),
                np.bincount(grid.nearest(points)[0] + 1, minlength=grid.n_cells + 1)[1:],
                carried + particles.waiting.mass,
                immobile[: values.shape[1]],
            )
        )

    def _look(self, context: Context) -> None:
        points, sizes = context.particles.points, np.abs(context.particles.values)
        span, self._looked = context.timing.end - self._looked, context.timing.end
        if not len(points):
            return
        self._most_mass = np.maximum(self._most_mass, sizes.sum(axis=0))
        traces = list(map(_trace, sizes.T, self._most_mass))
        levels = (sizes / np.minimum(traces, self.limits / 5)).max(axis=1)
        self._mark(context, points, levels)
        # A plume that moves on has passed other cells since the last look.
        chosen = np.flatnonzero(levels >= 1)
        chosen = chosen[:: len(chosen) // _TRACED + 1].repeat(4)
        times = -span * np.resize([0.2, 0.4, 0.6, 0.8], len(chosen))
        earlier = context.water.carried(points[chosen], times)
        self._mark(context, earlier, levels[chosen].clip(max=1.0))
        if self.edge is not None:
            self._look_at_edge(context, self.edge, levels)

    def _look_at_edge(self, context: Context, edge: Mask, levels: Array) -> None:
        grid = context.grid
        cells, sides = np.nonzero(edge & (grid.volumes > 0)[:, None])
        sides = sides % 2 if grid.dimension == 1 else sides
        places = grid.position(cells, np.full((len(cells), 3), 0.5), sides)
        found = nearest_water(grid, context.walls, context.particles.points, places)
        np.maximum.at(self.at_edge, cells, np.append(levels, 0.0)[found])

    def _mark(self, context: Context, points: Array, levels: Array) -> None:
        cells = context.grid.nearest(points)[0]
        highest = np.full(len(self.levels) + 1, -1.0)
        np.maximum.at(highest, cells, levels)
        self.levels = np.fmax(self.levels, np.where(highest < 0, np.nan, highest)[:-1])


def _trace(sizes: Array, most_mass: float) -> float:
    """The concentration below which solute matters neither for the mass nor for the L2 error.

    All water below it holds 0.5% of the most mass that there has been.
    """
    if (mass := sizes.sum()) <= 0.005 * most_mass:
        return np.inf
    some = np.sort(sizes[:: len(sizes) // 20_000 + 1])
    below = np.cumsum(some) * len(sizes) / len(some)
    by_mass = some[min(int(np.searchsorted(below, 0.005 * most_mass)), len(some) - 1)]
    typical = float(sizes @ (sizes / mass))
    return min(by_mass or np.inf, 4e-3 * typical * most_mass / mass)
