"""Groundwater flow on a rectilinear grid."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from mtpt.particles.arrays import Array
from mtpt.particles.checks import as_floats, as_number, as_positions, as_positive, columns
from mtpt.particles.geometry.grid import Grid
from mtpt.particles.geometry.numbering import shaped

from .domain import FlowDomain, domain_of
from .period import ROUND_OFF, Imbalance, Source, build_period
from .placement import Placement

_FACES = "x_min", "x_max", "y_min", "y_max", "z_min", "z_max"


class Flow:
    """A steady flow on a rectilinear grid in 1D, 2D or 3D. Arrays are indexed [x, y, z].

    Water enters and leaves where `discharge` crosses the outer faces, which are named x_min,
    x_max, y_min and so on, and through `sources`. It must balance in every cell.

    Parameters
    ----------
    edges
        The cells' edges along each axis.
    discharge
        The Darcy flux on the faces, for each axis: a number, or an array with one more entry
        along that axis than there are cells.
    porosity
        A number or one per cell. A cell of porosity 0 is inactive.
    sources
        By name, an array of the water that each cell gains per time; a sink is negative. In 2D
        that is per unit of thickness, and in 1D per unit of area.
    retardation
        R of linear sorption, as a number or one per cell. The particles then move at v / R and
        carry the sorbed mass too, which is exact for any step. Give every process its usual
        parameters. Species with unlike R each need a flow and a run of their own.

    Attributes
    ----------
    domain
        For `simulate`.

    Examples
    --------
    >>> flow = mtpt.Flow([[0, 10], [0, 5]], discharge=[0.25, 0], porosity=0.5)
    >>> flow.pore_volume(), flow.velocity([[1, 1]]).tolist()
    (25.0, [[0.5, 0.0]])
    """

    domain: FlowDomain

    def __init__(
        self,
        edges: Sequence[ArrayLike] | ArrayLike,
        discharge: Sequence[ArrayLike] | ArrayLike,
        porosity: ArrayLike,
        sources: Mapping[str, ArrayLike] | ArrayLike | None = None,
        *,
        retardation: ArrayLike = 1.0,
    ) -> None:
        axes = as_edges(edges)
        shape = tuple(len(axis) - 1 for axis in axes)
        grid = Grid.between(axes, as_porosity(porosity, shape))
        if sources is None:
            sources = {}
        elif not isinstance(sources, Mapping):
            sources = {"source": sources}
        for name in sources:
            if name in _FACES:
                raise ValueError(f"sources: {name!r} is the name of a face; choose another.")
        between, all_sources = _face_flows(discharge, grid, shape)
        for name, gains in sources.items():
            all_sources[str(name)] = Source.of(shaped(f"sources[{name!r}]", gains, shape).ravel())
        try:
            period = build_period(grid, between, all_sources)
        except Imbalance as error:
            raise ValueError(_imbalance_in_words(error, shape)) from None
        factors = as_retardation(retardation, shape).ravel()
        self.domain = domain_of([period], [math.inf], None).retarded(factors)

    @classmethod
    def column(
        cls, length: float, velocity: float, porosity: float = 1.0, *, retardation: float = 1.0
    ) -> Self:
        """Return a column from 0 to `length`, with that pore velocity."""
        discharge = as_number("velocity", velocity) * as_positive("porosity", porosity)
        edges = [[0, as_positive("length", length)]]
        return cls(edges, [discharge], porosity, retardation=retardation)

    @classmethod
    def _of(cls, domain: FlowDomain) -> Self:
        flow = cls.__new__(cls)
        flow.domain = domain
        return flow

    def pore_volume(self, time: float = 0.0) -> float:
        """Return the volume of all the water in the flow."""
        return float(np.sum(self.domain.period(time).grid.volumes / self.domain.retardation))

    def fill(self, n_particles: int, seed: Any = None, time: float = 0.0) -> Array:
        """Return even positions, each for the same pore volume: (N,) in 1D, and else (N, d)."""
        count = as_positive("n_particles", n_particles)
        if not count.is_integer():
            raise ValueError(f"n_particles must be a whole number; got {n_particles!r}.")
        grid = self.domain.period(time).grid
        points = grid.fill(int(count), np.random.default_rng(seed))
        return points[:, 0] if grid.dimension == 1 else points

    def velocity(self, positions: ArrayLike, time: float = 0.0) -> Array:
        """Return the pore velocity, in the shape of the positions."""
        points = self._points(positions)
        return self._pore_velocity(columns(points), time).reshape(points.shape)

    def _pore_velocity(self, points: Array, time: float) -> Array:
        period = self.domain.period(time)
        velocity = period.velocity(points)
        velocity *= np.reshape(period.retardation(points), (-1, 1))
        return velocity

    def to_map(self, positions: ArrayLike) -> Array:
        """Return the map coordinates of positions in a MODFLOW model."""
        return self._converted(positions, Placement.to_map)

    def from_map(self, positions: ArrayLike) -> Array:
        """Return the model coordinates of positions on the map."""
        return self._converted(positions, Placement.from_map)

    def _converted(self, positions: ArrayLike, convert: Callable[..., Any]) -> Array:
        """Convert x and y by a method of `Placement`. Elevations stay as they are."""
        points = self._points(positions)
        placement = self.domain.placement
        if placement and columns(points).shape[1] > 1:
            points[:, 0], points[:, 1] = convert(placement, points[:, 0], points[:, 1])
        return points

    def by_cell(self, values: ArrayLike) -> "CellValues":
        """Return a function of positions, from a value per layer or an array like the porosity.

        >>> mtpt.Flow([0, 1, 2], 0.0, 0.3).by_cell([5, 7])(np.array([0.5, 1.5]))
        array([5., 7.])
        """
        return CellValues(self.domain, self.domain._per_cell("values", as_floats("values", values)))

    def _points(self, positions: ArrayLike) -> Array:
        points = as_positions(positions)
        dimension = self.domain.periods[0].grid.dimension
        if columns(points).shape[1] != dimension:
            raise ValueError(
                f"The flow is {dimension}D, so positions need the shape (N, {dimension})."
            )
        return points


@dataclass(frozen=True, eq=False)
class CellValues:
    """Cell values are a function of positions. `values` has an entry or a row for each cell."""

    domain: FlowDomain
    values: Array

    def __call__(self, positions: Array, time: float | None = None) -> Array:
        """Return the values there. With a time, a point above the water has the value below it."""
        grid = self._ever_wet if time is None else self.domain.period(time).grid
        cells = grid.nearest(columns(np.asarray(positions, float)))[0]
        return self.values.take(cells, axis=0)

    @cached_property
    def _ever_wet(self) -> Grid:
        """The grid in which each cell has the most water that it ever has."""
        grid = self.domain.periods[0].grid
        if len(self.domain.periods) == 1:
            return grid
        top = grid.top
        volumes = grid.volumes
        for period in self.domain.periods:
            top = np.where(period.grid.volumes > volumes, period.grid.top, top)
            volumes = np.maximum(volumes, period.grid.volumes)
        return replace(grid, top=top, volumes=volumes, barrier=grid.barrier & (volumes == 0))


def as_porosity(value: Any, shape: tuple[int, ...]) -> Array:
    """Return a checked porosity for each cell."""
    porosity = shaped("porosity", value, shape)
    if porosity.min() < 0 or not 0 < porosity.max() <= 1:
        raise ValueError("porosity must be a fraction from 0 to 1, and above 0 somewhere.")
    return porosity


def as_retardation(value: Any, shape: tuple[int, ...]) -> Array:
    """Return a checked factor of retardation for each cell."""
    factors = shaped("retardation", value, shape)
    if factors.min() < 1:
        raise ValueError(f"retardation must be at least 1; got {factors.min():g}.")
    return factors


def as_edges(edges: Any) -> list[Array]:
    """Return the checked edges of the cells, as an array for each axis."""
    by_axis = list(edges) if np.iterable(edges) else []
    if not all(map(np.iterable, by_axis)):  # These are the edges of a single axis.
        by_axis = [by_axis]
    axes = [as_floats("edges", axis) for axis in by_axis]
    if not 1 <= len(axes) <= 3 or not all(map(_is_rising, axes)):
        raise ValueError("edges must hold, for each of 1 to 3 axes, two or more rising numbers.")
    return axes


def _is_rising(edges: Array) -> bool:
    return edges.ndim == 1 and len(edges) > 1 and bool((np.diff(edges) > 0).all())


def _imbalance_in_words(error: Imbalance, shape: tuple[int, ...]) -> str:
    cell, share, is_wet = error.args
    indices = list(map(int, np.unravel_index(cell, shape)))
    cure = "It has porosity 0, so no water may pass"
    if is_wet:
        cure = "Give wells and recharge as sources"
    return (
        f"The flow does not balance: {share:.1%} of it appears or vanishes, most in the"
        f" cell {indices}. {cure}, and index arrays as [x, y, z]."
    )


def _face_flows(
    discharge: Any, grid: Grid, shape: tuple[int, ...]
) -> tuple[Array, dict[str, Source]]:
    """Return the flow into each cell from its six neighbours, and that through the outer faces."""
    by_axis = list(discharge) if np.iterable(discharge) else [discharge]
    if len(shape) == 1 and len(by_axis) > 1:  # These are the faces of a single axis.
        by_axis = [by_axis]
    if len(by_axis) != len(shape):
        raise ValueError(f"discharge needs an entry for each of the {len(shape)} axes.")

    widths = grid.sizes.T.reshape(3, *grid.shape)
    flows = np.zeros((*grid.shape, len(_FACES)))
    for axis, values in enumerate(by_axis):
        face_counts = list(shape)
        face_counts[axis] += 1
        flux = shaped(f"discharge[{axis}]", values, tuple(face_counts))
        flux = flux.reshape((*face_counts, 1, 1)[:3])
        areas = widths[axis - 1] * widths[axis - 2]
        flows[..., 2 * axis] = np.delete(flux, -1, axis) * areas
        flows[..., 2 * axis + 1] = -np.delete(flux, 0, axis) * areas
    gains = flows.reshape(-1, len(_FACES))
    gains[np.abs(gains) < ROUND_OFF * np.abs(gains).max()] = 0.0

    is_outer = grid.neighbours(np.ones(grid.n_cells, bool)) < 0
    faces = {}
    for side, name in enumerate(_FACES):
        source = Source.of(gains[:, side] * is_outer[:, side], side)
        if len(source.cells):
            faces[name] = source
    return np.where(is_outer, 0.0, gains), faces
