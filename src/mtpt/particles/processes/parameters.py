"""Settings that may differ from species to species, and from place to place."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mtpt.particles.arrays import Array
from mtpt.particles.checks import as_floats, columns, read_only
from mtpt.particles.core.context import Context
from mtpt.particles.flow.flow import CellValues

Field = ArrayLike | Callable[[Array], ArrayLike]
Parameter = Field | Sequence[Field]


def as_parameter(name: str, value: Any, least: float) -> Any:
    """Return a function as it is, a checked array, or a tuple with one of these per species."""
    if callable(value):
        return value
    if isinstance(value, list | tuple) and any(map(callable, value)):
        return tuple(as_parameter(name, entry, least) for entry in value)
    values = as_floats(name, value)
    _check_range(name, values, least)
    return read_only(values)


def _check_range(name: str, values: Array, least: float) -> None:
    if not values.size or values.min() < least:
        raise ValueError(
            f"{name} must be a number, one per species or cell, or a function of positions, of at"
            f" least {least:g}."
        )


def values_at(name: str, parameter: Any, points: Array, context: Context, least: float) -> Array:
    """Return a parameter's (M, species) values at (M, d) points, or one row if it is uniform."""
    species_count = context.particles.values.shape[1]
    if isinstance(parameter, tuple):
        by_species = [values_at(name, entry, points, context, least)[:, 0] for entry in parameter]
        values = np.column_stack(np.broadcast_arrays(*by_species))
    elif callable(parameter) or parameter.ndim > 1:
        values = _field_at(name, parameter, points, context, least)
        if values.shape[1] == 1:
            values = values.repeat(species_count, axis=1)
    elif parameter.ndim == 1:
        values = parameter[None]
    else:
        values = np.full((1, species_count), parameter)
    if values.shape[1] != species_count:
        raise ValueError(f"{name} has {values.shape[1]} values, for {species_count} species.")
    return values


def _field_at(name: str, field: Any, points: Array, context: Context, least: float) -> Array:
    """Return the checked (M, columns) values of a function, or of an array of cells."""
    if isinstance(field, CellValues):
        values = field(points, context.water_time)
    elif callable(field):
        values = field(read_only(context.particles.shaped(points)))
    else:
        cells = context.grid.nearest(points)[0]
        values = context.domain._per_cell(name, field)[cells]
    values = as_floats(name, values)
    if values.ndim > 2 or values.shape[:1] not in ((), (len(points),)):
        raise ValueError(
            f"{name} must return a value or a row for each position; got {values.shape}."
        )
    if len(points):
        _check_range(name, values, least)
    return columns(np.atleast_1d(values))
