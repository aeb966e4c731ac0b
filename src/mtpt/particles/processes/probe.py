"""Sampling the water at a point or a plane."""

import math
from dataclasses import dataclass
from itertools import combinations_with_replacement

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.checks import as_number, as_positive
from mtpt.particles.core.budget import Passage
from mtpt.particles.core.context import Change, Context
from mtpt.particles.core.process import BuiltIn
from mtpt.particles.core.splitting import OBSERVES
from mtpt.particles.geometry.points import even_sequence
from mtpt.particles.geometry.walls import outside

# A parabola is fitted to this many particles around a point, by dimension.
_FITTED_PARTICLES = 4, 12, 24
# This many particles smooth the noise of a random walk, and show whether there is water at all.
_MANY_PARTICLES = 32
# A line or a plane is sampled at this many places for each particle. The nearest few share each.
_PLACES_PER_PARTICLE = 8
_SHARING_PARTICLES = 6
_FEWEST_TO_JUDGE = 8  # Fewer particles cannot show that a probe lies outside the water.
# These penalties on a fit's slopes and curvatures decide what too few rows of a lattice leave open.
_PENALTIES = 0.0, 1e-9, 1e-4
# Distances are equal within this share of the largest, plus this many units in the last place.
_ROUND_OFF = 1e-9
_LAST_PLACES = 8


@dataclass(frozen=True, eq=False)
class Probe(BuiltIn[None]):
    """Record the concentration at a place after each step, for `Solution.breakthrough`.

    Giving every coordinate makes a point, and giving one a plane, on which a flow's water counts
    by its flux through the plane. The value is interpolated between the nearest particles. They
    are in the probe's own layer, and not behind an inactive cell. With `n_particles`, the value is
    the plain mean of that many. It is NaN while there is no water at the probe. Put probes last
    among the processes.

    >>> x = np.arange(100.0)
    >>> run = mtpt.simulate(x, 2 * x, mtpt.Probe("port", x=50.25), dt=1, duration=1)
    >>> run.breakthrough().concentration.round(6).tolist()
    [100.5]
    """

    name: str
    x: float | None = None
    y: float | None = None
    z: float | None = None
    n_particles: int | None = None
    _role = OBSERVES
    _takes_whole_steps = True

    @property
    def _place(self) -> tuple[list[int], Array]:
        """The axes that the user gave, and the coordinates on them."""
        coordinates = self.x, self.y, self.z
        axes = [axis for axis, value in enumerate(coordinates) if value is not None]
        return axes, np.array([as_number("xyz"[axis], coordinates[axis]) for axis in axes])

    def _prepare(self, context: Context) -> Change:
        axes, place = self._place
        walls = context.walls
        dimension = len(walls.lower)
        if not axes or max(axes) >= dimension:
            raise ValueError(
                f"Probe {self.name!r} needs one or more of {', '.join('xyz'[:dimension])}."
            )
        if (place < walls.lower[axes]).any() or (place > walls.upper[axes]).any():
            raise ValueError(f"Probe {self.name!r}, at {place}, is outside the domain.")
        # A cell that has only fallen dry since the first period is no error.
        spaces = context.space, context.domain._water(-math.inf).space
        point = place[None]
        if len(axes) == dimension and all(
            space.obstructed(point, point)[0] and not space.holds(point)[0] for space in spaces
        ):
            raise ValueError(f"Probe {self.name!r}, at {place}, is in an inactive cell.")
        if self.n_particles is not None:
            as_positive("n_particles", self.n_particles)
        return Change()

    def _advance(self, context: Context, memory: None) -> Change:
        values = self._sample(context)
        return Change(passages=[Passage(context.timing.end, str(self.name), math.nan, values)])

    def _sample(self, context: Context) -> Array:
        """Return the (species,) concentrations at the probe."""
        axes, place = self._place
        particles = context.particles
        walls = context.walls
        lengths = walls.upper - walls.lower
        offsets = particles.points[:, axes] - place
        for column in np.flatnonzero(walls.periodic[axes]):
            period = lengths[axes[column]]
            offsets[:, column] -= period * np.round(offsets[:, column] / period)
        distances = np.sqrt(np.einsum("ni,ni->n", offsets, offsets))
        extents = lengths if np.isfinite(lengths).all() else np.ptp(particles.points, axis=0)
        count, degree = self._fit_size(extents, context)

        judged_count = (
            math.ceil(self.n_particles) if self.n_particles else max(count, _MANY_PARTICLES)
        )
        near = self._nearest(distances, judged_count, context)
        # Outside the water, the nearest particles are all about equally far away. So may the rows
        # of a lattice be from a plane, but then they are not much further than a spacing.
        squares = distances[near] ** 2
        spacing = extents[axes].max() / particles.first_size ** (1 / len(extents))
        if not len(near) or (
            judged_count >= _FEWEST_TO_JUDGE and squares.min() > squares.max() / 2 + spacing**2
        ):
            return np.full(particles.values.shape[1], np.nan)

        near = _nearest_of(near, distances, count, _slack(distances, place))
        weights = np.ones(len(near))
        if len(axes) == 1 and (len(extents) > 1 or not degree):
            fluxes = np.abs(context.water.velocity(particles.points[near])[:, axes[0]])
            weights = fluxes if fluxes.any() else weights
        if degree and len(axes) < len(extents):
            weights = weights * self._water_along(particles.points[near], context)
        return _fitted(offsets[near], particles.values[near], weights, degree)

    def _water_along(self, points: Array, context: Context) -> Array:
        """Return for how much of a line's or a plane's water each of the nearest particles stands.

        By chance, some parts of the probe have more of these particles than others. Equal weights
        would therefore make the mean of a narrow plume jump from step to step.
        """
        from scipy.spatial import KDTree  # Slow to import, and not needed by every run.

        axes, place = self._place
        free_axes = [axis for axis in range(points.shape[1]) if axis not in axes]
        lengths = np.ptp(points[:, free_axes], axis=0)
        # The rows of a lattice share their coordinates, and have equal weights as they are.
        is_lattice = 2 * len(np.unique(points[:, free_axes[0]])) <= len(points)
        if is_lattice or len(points) <= _SHARING_PARTICLES or not lengths.all():
            return np.ones(len(points))
        # The outermost particles also stand for a little water beyond them.
        margins = lengths / len(points) ** (1 / len(free_axes))
        lower = points[:, free_axes].min(axis=0) - margins
        shares = even_sequence(np.arange(_PLACES_PER_PARTICLE * len(points)), len(free_axes))
        places = np.empty((len(shares), points.shape[1]))
        places[:, axes] = place
        places[:, free_axes] = lower + shares * (lengths + 2 * margins)
        walls = context.walls
        places = places[~outside(places, walls.lower, walls.upper) & context.space.holds(places)]
        if not len(places):
            return np.ones(len(points))

        water = np.ones(len(places))
        if not context.space.is_uniform:
            water = context.grid.densities[context.grid.nearest(places)[0]]
        tree = KDTree(points[:, free_axes] / lengths)
        _, owners = tree.query(places[:, free_axes] / lengths, _SHARING_PARTICLES)
        return np.bincount(owners.ravel(), water.repeat(_SHARING_PARTICLES), len(points)).astype(
            float
        )

    def _fit_size(self, extents: Array, context: Context) -> tuple[int, int]:
        """Return to how many particles a polynomial is fitted, and its degree."""
        axes = self._place[0]
        dimension = len(extents)
        if self.n_particles:
            return math.ceil(self.n_particles), 0
        if len(axes) < dimension:
            # These are the particles within a spacing of the plane or the line.
            count = context.particles.first_size
            spacing = (math.prod(extents) / count) ** (1 / dimension)
            shares = 2 * spacing / np.maximum(extents[axes], 2 * spacing or 1.0)
            return max(math.ceil(count * math.prod(shares)), _MANY_PARTICLES), 1
        if any(process._walks for process in context.processes):
            # Along a line these particles reach far, so the fit must follow a front's curve.
            return _MANY_PARTICLES, 2 if dimension == 1 else 1
        return _FITTED_PARTICLES[dimension - 1], 2

    def _nearest(self, distances: Array, count: int, context: Context) -> Indices:
        """Return the nearest particles that the water connects with the probe."""
        axes, place = self._place
        points = context.particles.points
        space = context.space
        slack = _slack(distances, place)
        all_rows = np.arange(len(points))
        searched_count = count
        while True:
            near = _nearest_of(all_rows, distances, searched_count, slack)
            feet = points[near]  # These become the nearest places on the probe.
            feet[:, axes] = place
            is_connected = ~space.obstructed(points[near], feet)
            if points.shape[1] - 1 in axes:  # The probe lies within a layer.
                is_in_zone = (space.zones(feet) == space.zones(points[near])).all(axis=1)
                is_connected &= is_in_zone & space.holds(feet)
            if np.count_nonzero(is_connected) >= count or searched_count >= len(points):
                return _nearest_of(near[is_connected], distances, count, slack)
            searched_count *= 4


def _slack(distances: Array, place: Array) -> float:
    """Return the round-off within which two distances from a place count as equal."""
    return _ROUND_OFF * distances.max() + _LAST_PLACES * np.spacing(np.abs(place).max())


def _nearest_of(rows: Indices, distances: Array, count: int, slack: float) -> Indices:
    """Return the nearest of some particles, with any others that are as near as the last."""
    if len(rows) <= count:
        return rows
    limit = np.partition(distances[rows], count - 1)[count - 1]
    return rows[distances[rows] <= limit + slack]


def _fitted(offsets: Array, values: Array, weights: Array, degree: int) -> Array:
    """Return a least-squares polynomial's value at the offset 0, kept within the values' range."""
    scaled = offsets / (np.abs(offsets).max() or 1.0)
    powers = [
        axes
        for order in range(degree + 1)
        for axes in combinations_with_replacement(range(offsets.shape[1]), order)
    ]
    terms = np.array([scaled[:, list(axes)].prod(axis=1) for axes in powers])
    weighted = terms * (weights / weights.sum())
    penalties = np.diag([_PENALTIES[len(axes)] for axes in powers])
    coefficients = np.linalg.solve(weighted @ terms.T + penalties, weighted @ values)
    return coefficients[0].clip(values.min(axis=0), values.max(axis=0))
