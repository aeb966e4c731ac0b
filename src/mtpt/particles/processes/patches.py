"""The place of a source or of a held concentration, and its value there."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.checks import as_floats, columns
from mtpt.particles.core.context import Context
from mtpt.particles.geometry.box import Box
from mtpt.particles.geometry.grid import Grid
from mtpt.particles.geometry.walls import outside, walls_of

_MOST_BOXES = 32


class CellList(NamedTuple):
    """Some cells of a flow in rising order, and a row for each. NaN leaves a species out."""

    cells: Indices
    values: Array
    falls: bool = False  # whether any dry cell hands its value down to the highest wet one


class Timetable(ABC):
    """A function of the time that knows where it bends and jumps."""

    @abstractmethod
    def __call__(self, time: float) -> CellList:
        """Its value."""

    @abstractmethod
    def parts(self, start: float, end: float) -> Iterator[tuple[float, float, CellList]]:
        """Intervals that together cover those times, each with the mean over it."""


Value = ArrayLike | Callable[[float], ArrayLike | CellList]


@dataclass(frozen=True, eq=False)
class Patch:
    """Some `cells` of a grid, with (cells, species) `values`. A `Box` is a grid of one cell."""

    grid: Grid
    cells: Indices
    values: Array
    falls: bool = False

    def wet(self) -> "Patch | None":
        """Its cells that have water, if any do."""
        is_wet = self.grid.volumes[self.cells] > 0
        return Patch(self.grid, self.cells[is_wet], self.values[is_wet]) if is_wet.any() else None

    @cached_property
    def boxes(self) -> Array:
        """(boxes, 2, d): the lower and upper corners of a few boxes that cover it."""
        grid, corners = self.grid, []
        for cells in np.array_split(self.cells, min(math.isqrt(len(self.cells)), _MOST_BOXES)):
            heights = [grid.bottom[cells].min(), grid.top[cells].max()]
            corners.append(np.column_stack([grid.plan.bounds_of(cells // grid.layers), heights]))
        return np.ascontiguousarray(np.array(corners)[..., : grid.dimension])

    @cached_property
    def bounds(self) -> Array:
        """(2, d): the corners of one box around it."""
        return np.array([self.boxes[:, 0].min(axis=0), self.boxes[:, 1].max(axis=0)])

    @cached_property
    def densities(self) -> Array:
        """The absolute value per unit of water, summed over the species, and a last entry of 0."""
        sizes = np.abs(np.nan_to_num(self.values)).sum(axis=1)
        return np.append(sizes / self.grid.volumes[self.cells], 0.0)

    def rows(self, points: Array) -> Indices:
        """Each point's row of `values`, or -1."""
        rows, near = np.full(len(points), -1), np.flatnonzero(~outside(points, *self.bounds))
        cells = self.grid.nearest(points.take(near, axis=0))[0]
        found = np.searchsorted(self.cells, cells).clip(max=len(self.cells) - 1)
        rows[near] = np.where(self.cells[found] == cells, found, -1)
        return rows


def as_value(name: str, value: Any) -> Any:
    """A function or a `CellList` as it is, and else an array with NaN for each None."""
    if callable(value) or isinstance(value, CellList):
        return value
    if isinstance(value, list | tuple) and any(entry is None for entry in value):
        return np.array([np.nan if v is None else float(as_floats(name, v)) for v in value])
    return as_floats(name, value)


def patch_of(name: str, value: Any, where: Any, context: Context, time: float) -> Patch:
    """From the arguments of a process."""
    domain, species = context.domain, context.particles.values.shape[1]
    value, walls = as_value(name, value(time)) if callable(value) else value, context.walls
    if isinstance(value, CellList):
        return Patch(context.grid, *value)
    if value.ndim < 2 and isinstance(where, Box | None):
        box = walls_of(where or domain, context.particles.points)
        bounds = np.column_stack(
            [np.maximum(box.lower, walls.lower), np.minimum(box.upper, walls.upper)]
        )
        if not np.isfinite(bounds).all() or (np.diff(bounds) <= 0).any():
            raise ValueError(
                f"where must be a Box that covers a finite part of the domain; got {where}."
            )
        grid, cells, values = Grid.between(list(bounds), np.ones(1)), np.zeros(1, np.int64), value
    elif isinstance(where, Box):
        raise ValueError(f"{name} has a value per cell, so where must be a mask of cells, or None.")
    else:
        grid = context.grid
        cells = np.flatnonzero(
            domain._per_cell("where", as_floats("where", 1 if where is None else where))
        )
        values = columns(domain._per_cell(name, value)[cells]) if value.ndim > 1 else value
    if value.ndim == 1 and len(value) != species:
        raise ValueError(f"{name} has {len(value)} values, for {species} species.")
    return Patch(grid, cells, np.broadcast_to(values, (len(cells), species)))
