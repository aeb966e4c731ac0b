"""Groundwater flow on a rectilinear grid."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from mtpt._checks import as_floats, as_number, as_positions, as_positive, columns
from mtpt._geometry.grid import Grid
from mtpt._geometry.pollock import SINK
from mtpt._types import Array

from .domain import FlowDomain, domain_of
from .period import FACES, Imbalance, Source, build_period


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

    Attributes
    ----------
    domain
        For `simulate`.
    """

    domain: FlowDomain

    def __init__(
        self,
        edges: Sequence[ArrayLike] | ArrayLike,
        discharge: Sequence[ArrayLike] | ArrayLike,
        porosity: ArrayLike,
        sources: Mapping[str, ArrayLike] | ArrayLike | None = None,
    ) -> None:
        axes = as_edges(edges)
        shape, dimension = tuple(len(axis) - 1 for axis in axes), len(axes)
        grid = Grid.between(axes, as_porosity(porosity, shape))
        named = {} if sources is None else sources
        named = named if isinstance(named, Mapping) else {"source": named}
        if clash := set(FACES) & set(named):
            raise ValueError(f"sources: {min(clash)!r} is the name of a face; choose another.")
        gains = {str(k): _shaped(f"sources[{k!r}]", v, shape).ravel() for k, v in named.items()}
        listed = {
            name: Source(np.flatnonzero(q), q[q != 0], np.full(np.count_nonzero(q), SINK))
            for name, q in gains.items()
        }
        try:
            period = build_period(grid, _face_flows(discharge, grid, shape), listed)
        except Imbalance as error:
            cell, share, wet = error.args
            cause = (
                "Give wells and recharge as sources"
                if wet
                else "It has porosity 0, so no water may pass"
            )
            raise ValueError(
                f"The flow does not balance: {share:.1%} of it appears or vanishes, most in the"
                f" cell {list(map(int, cell[:dimension]))}. {cause}, and index arrays as [x, y, z]."
            ) from None
        self.domain = domain_of([period], [math.inf], None)

    @classmethod
    def column(cls, length: float, velocity: float, porosity: float = 1.0) -> Self:
        """A column from 0 to `length`, with that pore velocity."""
        discharge = as_number("velocity", velocity) * as_positive("porosity", porosity)
        return cls([[0, as_positive("length", length)]], [discharge], porosity)

    @classmethod
    def _of(cls, domain: FlowDomain) -> Self:
        flow = cls.__new__(cls)
        flow.domain = domain
        return flow

    def pore_volume(self, time: float = 0.0) -> float:
        """All the water in it."""
        return float(self.domain.period(time).grid.volumes.sum())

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
        return self.domain._velocity(columns(points), time).reshape(points.shape)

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

    def _per_cell(self, name: str, values: Array) -> Array:
        """A value for each cell, from one per layer or an array that is indexed like `porosity`."""
        grid = self.domain.periods[0].grid
        if self.domain.placement:
            return from_modflow(
                in_model_shape(name, values, (grid.shape[2], grid.shape[1], grid.shape[0]))
            ).ravel()
        layers = (1,) * (grid.dimension - 1) + values.shape if values.ndim == 1 else values.shape
        return _shaped(name, values.reshape(layers), grid.shape[: grid.dimension]).ravel()

    def _points(self, positions: ArrayLike) -> Array:
        points, dimension = as_positions(positions), self.domain.periods[0].grid.dimension
        if columns(points).shape[1] != dimension:
            raise ValueError(
                f"The flow is {dimension}D, so positions need the shape (N, {dimension})."
            )
        return points


def _shaped(name: str, value: Any, shape: tuple[int, ...]) -> Array:
    array = as_floats(name, value)
    fits = array.ndim == len(shape) and all(
        n in (1, m) for n, m in zip(array.shape, shape, strict=True)
    )
    if array.size != 1 and not fits:
        raise ValueError(f"{name} must be a number or have the shape {shape}; got {array.shape}.")
    return np.broadcast_to(array if fits else array.item(), shape)


def in_model_shape(name: str, values: Array, shape: tuple[int, ...]) -> Array:
    """(nlay, nrow, ncol) values, from those, (nrow, ncol) values, one per layer, or a number."""
    given = {1: (-1, 1, 1), 2: (1, *values.shape)}.get(values.ndim, values.shape)
    return _shaped(name, values.reshape(given), shape)


def from_modflow(values: Any) -> Any:
    """From an array indexed [layer, row, column] to one indexed [x, y, z]."""
    return values[::-1, ::-1].swapaxes(0, 2)


def as_porosity(value: Any, shape: tuple[int, ...]) -> Array:
    """One for each cell."""
    porosity = _shaped("porosity", value, shape)
    if porosity.min() < 0 or not 0 < porosity.max() <= 1:
        raise ValueError("porosity must be a fraction from 0 to 1, and above 0 somewhere.")
    return porosity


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


def _face_flows(discharge: Any, grid: Grid, shape: tuple[int, ...]) -> Array:
    """The flow through each cell's six sides, along their axes."""
    given = list(discharge) if np.iterable(discharge) else [discharge]
    given = [given] if len(shape) == 1 and len(given) > 1 else given
    if len(given) != len(shape):
        raise ValueError(f"discharge needs an entry for each of the {len(shape)} axes.")
    widths, flows = grid.sizes.T.reshape(3, *grid.shape), np.zeros((*grid.shape, 6))
    for axis, values in enumerate(given):
        faces = tuple(n + (k == axis) for k, n in enumerate(shape))
        flux = _shaped(f"discharge[{axis}]", values, faces).reshape((*faces, 1, 1)[:3])
        area = widths[axis - 1] * widths[axis - 2]
        for side, dropped in enumerate((-1, 0)):
            flows[..., 2 * axis + side] = np.delete(flux, dropped, axis) * area
    return flows
