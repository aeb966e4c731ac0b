"""Groundwater flow on a rectilinear grid."""

import math
from collections.abc import Mapping, Sequence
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
from .period import Imbalance, Source, build_period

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
        named = {} if sources is None else sources
        named = named if isinstance(named, Mapping) else {"source": named}
        if clash := set(_FACES) & set(named):
            raise ValueError(f"sources: {min(clash)!r} is the name of a face; choose another.")
        between, listed = _face_flows(discharge, grid, shape)
        for name, gains in named.items():
            listed[str(name)] = Source.of(shaped(f"sources[{name!r}]", gains, shape).ravel())
        try:
            period = build_period(grid, between, listed)
        except Imbalance as error:
            number, share, wet = error.args
            cell = np.unravel_index(number, shape)
            cause = (
                "Give wells and recharge as sources"
                if wet
                else "It has porosity 0, so no water may pass"
            )
            raise ValueError(
                f"The flow does not balance: {share:.1%} of it appears or vanishes, most in the"
                f" cell {list(map(int, cell))}. {cause}, and index arrays as [x, y, z]."
            ) from None
        self.domain = domain_of([period], [math.inf], None).retarded(
            as_retardation(retardation, shape).ravel()
        )

    @classmethod
    def column(
        cls, length: float, velocity: float, porosity: float = 1.0, *, retardation: float = 1.0
    ) -> Self:
        """A column from 0 to `length`, with that pore velocity."""
        discharge = as_number("velocity", velocity) * as_positive("porosity", porosity)
        return cls(
            [[0, as_positive("length", length)]], [discharge], porosity, retardation=retardation
        )

    @classmethod
    def _of(cls, domain: FlowDomain) -> Self:
        flow = cls.__new__(cls)
        flow.domain = domain
        return flow

    def pore_volume(self, time: float = 0.0) -> float:
        """All the water in it."""
        return float(np.sum(self.domain.period(time).grid.volumes / self.domain.retardation))

    def fill(self, n_particles: int, seed: Any = None, time: float = 0.0) -> Array:
        """Evenly spread positions, each for the same pore volume: (N,) in 1D, else (N, d)."""
        size, grid = as_positive("n_particles", n_particles), self.domain.period(time).grid
        if not size.is_integer():
            raise ValueError(f"n_particles must be a whole number; got {n_particles!r}.")
        points = grid.fill(int(size), np.random.default_rng(seed))
        return points[:, 0] if grid.dimension == 1 else points

    def velocity(self, positions: ArrayLike, time: float = 0.0) -> Array:
        """The pore velocity, in the shape of the positions."""
        points = self._points(positions)
        return self._pore_velocity(columns(points), time).reshape(points.shape)

    def _pore_velocity(self, points: Array, time: float) -> Array:
        velocity = (period := self.domain.period(time)).velocity(points)
        velocity *= np.reshape(period.retardation(points), (-1, 1))
        return velocity

    def to_map(self, positions: ArrayLike) -> Array:
        """From model coordinates to a MODFLOW model's map coordinates."""
        points = self._points(positions)
        if columns(points).shape[1] > 1:
            points[:, 0], points[:, 1] = self.domain.to_map(points[:, 0], points[:, 1])
        return points

    def from_map(self, positions: ArrayLike) -> Array:
        """The inverse of `to_map`."""
        points = self._points(positions)
        if columns(points).shape[1] > 1:
            east, north, degrees = self.domain.placement or (0.0, 0.0, 0.0)
            shifted = (points[:, 0] - east) + 1j * (points[:, 1] - north)
            turned = shifted * np.exp(-1j * np.radians(degrees))
            points[:, 0], points[:, 1] = turned.real, turned.imag
        return points

    def by_cell(self, values: ArrayLike) -> "CellValues":
        """A function of positions with these values: one per layer, or shaped like the porosity.

        >>> mtpt.Flow([0, 1, 2], 0.0, 0.3).by_cell([5, 7])(np.array([0.5, 1.5]))
        array([5., 7.])
        """
        return CellValues(self.domain, self.domain._per_cell("values", as_floats("values", values)))

    def _points(self, positions: ArrayLike) -> Array:
        points, dimension = as_positions(positions), self.domain.periods[0].grid.dimension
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
    """One for each cell."""
    porosity = shaped("porosity", value, shape)
    if porosity.min() < 0 or not 0 < porosity.max() <= 1:
        raise ValueError("porosity must be a fraction from 0 to 1, and above 0 somewhere.")
    return porosity


def as_retardation(value: Any, shape: tuple[int, ...]) -> Array:
    """One for each cell."""
    factors = shaped("retardation", value, shape)
    if factors.min() < 1:
        raise ValueError(f"retardation must be at least 1; got {factors.min():g}.")
    return factors


def as_edges(edges: Any) -> list[Array]:
    """An array for each axis."""
    given = list(edges) if np.iterable(edges) else []
    axes = [
        as_floats("edges", axis) for axis in (given if all(map(np.iterable, given)) else [given])
    ]
    if not 1 <= len(axes) <= 3 or any(
        a.ndim != 1 or len(a) < 2 or (np.diff(a) <= 0).any() for a in axes
    ):
        raise ValueError("edges must hold, for each of 1 to 3 axes, two or more rising numbers.")
    return axes


def _face_flows(
    discharge: Any, grid: Grid, shape: tuple[int, ...]
) -> tuple[Array, dict[str, Source]]:
    """The flow into each cell from its six neighbours, and that through the outer faces."""
    given = list(discharge) if np.iterable(discharge) else [discharge]
    given = [given] if len(shape) == 1 and len(given) > 1 else given
    if len(given) != len(shape):
        raise ValueError(f"discharge needs an entry for each of the {len(shape)} axes.")
    widths, flows = grid.sizes.T.reshape(3, *grid.shape), np.zeros((*grid.shape, 6))
    for axis, values in enumerate(given):
        counts = tuple(n + (k == axis) for k, n in enumerate(shape))
        flux = shaped(f"discharge[{axis}]", values, counts).reshape((*counts, 1, 1)[:3])
        area = widths[axis - 1] * widths[axis - 2]
        for side, dropped in enumerate((-1, 0)):
            flows[..., 2 * axis + side] = (1 - 2 * side) * np.delete(flux, dropped, axis) * area
    gains, outer = flows.reshape(-1, 6), grid.neighbours(np.ones(grid.n_cells, bool)) < 0
    gains[np.abs(gains) < 1e-13 * np.abs(gains).max()] = 0.0  # This is round-off, and no inlet.
    faces = {name: Source.of(gains[:, k] * outer[:, k], k) for k, name in enumerate(_FACES)}
    return np.where(outer, 0.0, gains), {name: s for name, s in faces.items() if len(s.cells)}
