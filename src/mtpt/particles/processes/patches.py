"""The place of a source or of a held concentration, and its value there."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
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

_MOST_BOXES = 32  # around a patch; more would cost more to test than they save


class CellList(NamedTuple):
    """A cell list has cells in rising order, and a row for each. NaN leaves a species out."""

    cells: Indices
    values: Array


class Timetable(ABC):
    """A timetable is a function of the time whose jumps the caller has put between the steps."""

    @abstractmethod
    def __call__(self, time: float) -> CellList:
        """Return the values at a time."""


Value = ArrayLike | Callable[[float], ArrayLike | CellList]


@dataclass(frozen=True, eq=False)
class Patch:
    """A patch is some cells of a grid, with (cells, species) values. A `Box` is one cell."""

    grid: Grid
    cells: Indices
    values: Array

    def wet(self) -> "Patch | None":
        """Return the part of the patch that has water, or None if there is none."""
        is_wet = self.grid.volumes[self.cells] > 0
        if not is_wet.any():
            return None
        return Patch(self.grid, self.cells[is_wet], self.values[is_wet])

    @cached_property
    def boxes(self) -> Array:
        """The (boxes, 2, d) lower and upper corners of a few boxes that cover the patch."""
        grid = self.grid
        corners = []
        for cells in np.array_split(self.cells, min(math.isqrt(len(self.cells)), _MOST_BOXES)):
            heights = [grid.bottom[cells].min(), grid.top[cells].max()]
            corners.append(np.column_stack([grid.plan.bounds_of(cells // grid.layers), heights]))
        return np.ascontiguousarray(np.array(corners)[..., : grid.dimension])

    @cached_property
    def bounds(self) -> Array:
        """The (2, d) corners of one box around the patch."""
        return np.array([self.boxes[:, 0].min(axis=0), self.boxes[:, 1].max(axis=0)])

    def rows(self, points: Array) -> Indices:
        """Return each point's row of `values`, or -1."""
        rows = np.full(len(points), -1)
        near = np.flatnonzero(~outside(points, *self.bounds))
        cells, _ = self.grid.nearest(points.take(near, axis=0))
        rows[near] = rows_in(self.cells, cells)
        return rows


def rows_in(listed: Indices, cells: Indices) -> Indices:
    """Return each cell's row in a list of rising cells, or -1."""
    if not len(listed):
        return np.full(len(cells), -1)
    rows = np.searchsorted(listed, cells).clip(max=len(listed) - 1)
    return np.where(listed[rows] == cells, rows, -1)


def as_value(name: str, value: Any) -> Any:
    """Return a function or a `CellList` as it is, and else an array with NaN for each None."""
    if callable(value) or isinstance(value, CellList):
        return value
    if isinstance(value, list | tuple) and any(entry is None for entry in value):
        numbers = [np.nan if entry is None else float(as_floats(name, entry)) for entry in value]
        return np.array(numbers)
    return as_floats(name, value)


def patch_of(name: str, value: Any, where: Any, context: Context, time: float) -> Patch:
    """Return the patch that a process's arguments describe at a time."""
    if callable(value):
        value = as_value(name, value(time))
    if isinstance(value, CellList):
        return Patch(context.grid, *value)

    is_by_cell = value.ndim > 1
    if isinstance(where, Box) and is_by_cell:
        raise ValueError(f"{name} has a value per cell, so where must be a mask of cells, or None.")
    if isinstance(where, Box | None) and not is_by_cell:
        grid = _grid_of_box(where, context)
        cells = np.zeros(1, np.int64)
    else:
        grid = context.grid
        mask = as_floats("where", 1 if where is None else where)
        cells = np.flatnonzero(context.domain._per_cell("where", mask))

    species_count = context.particles.values.shape[1]
    if is_by_cell:
        value = columns(context.domain._per_cell(name, value)[cells])
    elif value.ndim == 1 and len(value) != species_count:
        raise ValueError(f"{name} has {len(value)} values, for {species_count} species.")
    return Patch(grid, cells, np.broadcast_to(value, (len(cells), species_count)))


def _grid_of_box(where: Box | None, context: Context) -> Grid:
    """Return a grid of one cell, which is the part of the domain within a box."""
    walls = context.walls
    box = walls_of(where or context.domain, context.particles.points)
    lower = np.maximum(box.lower, walls.lower)
    upper = np.minimum(box.upper, walls.upper)
    bounds = np.column_stack([lower, upper])
    if not np.isfinite(bounds).all() or (upper <= lower).any():
        raise ValueError(
            f"where must be a Box that covers a finite part of the domain; got {where}."
        )
    return Grid.between(list(bounds), np.ones(1))
