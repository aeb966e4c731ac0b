"""Settings that may differ from species to species, and from place to place."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mtpt.particles.arrays import Array
from mtpt.particles.checks import as_floats, columns, read_only
from mtpt.particles.core.clock import at_time
from mtpt.particles.core.context import Context
from mtpt.particles.flow.flow import CellValues

Field = ArrayLike | Callable[[Array], ArrayLike]
Parameter = Field | Sequence[Field]


def as_parameter(name: str, value: Any, least: float) -> Any:
    """A function as it is, a checked array, or a tuple of those with an entry per species."""
    if callable(value):
        return value
    if isinstance(value, list | tuple) and any(map(callable, value)):
        return tuple(as_parameter(name, entry, least) for entry in value)
    return read_only(_checked(name, as_floats(name, value), least))


def _checked(name: str, values: Array, least: float) -> Array:
    if not values.size or values.min() < least:
        raise ValueError(
            f"{name} must be a number, one per species or cell, or a function of positions, of at"
            f" least {least:g}."
        )
    return values


def values_at(name: str, value: Any, points: Array, context: Context, least: float) -> Array:
    """(M, species) values at the (M, d) points; one row if they are the same everywhere."""
    species = context.particles.values.shape[1]
    if isinstance(value, tuple):
        parts = [values_at(name, entry, points, context, least)[:, 0] for entry in value]
        values = np.column_stack(np.broadcast_arrays(*parts))
    elif callable(value) or value.ndim > 1:
        values = as_floats(name, _field_at(name, value, points, context))
        if values.ndim > 2 or values.shape[:1] not in ((), (len(points),)):
            raise ValueError(
                f"{name} must return a value or a row for each position; got {values.shape}."
            )
        values = columns(np.atleast_1d(_checked(name, values, least) if len(points) else values))
        values = values.repeat(species, axis=1) if values.shape[1] == 1 else values
    else:
        values = value[None] if value.ndim else np.full((1, species), value)
    if values.shape[1] != species:
        raise ValueError(f"{name} has {values.shape[1]} values, for {species} species.")
    return values


def _field_at(name: str, field: Any, points: Array, context: Context) -> Any:
    """The points lie in the water that the particles fill, so its cells are the ones to look in."""
    if isinstance(field, CellValues):
        return field(points, context.water_time)
    if not callable(field):
        return context.domain._per_cell(name, field)[context.grid.nearest(points)[0]]
    with at_time(context.water_time):
        return field(read_only(context.particles.shaped(points)))
