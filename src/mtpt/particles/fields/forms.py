"""A user may give a dispersion or a velocity in several forms, which this module evaluates."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.checks import as_floats, columns, read_only
from mtpt.particles.core.context import Context

from .tensors import plainly_valid

Dispersion = ArrayLike | Callable[[Array], ArrayLike] | Callable[[Array, float], ArrayLike]
Velocity = ArrayLike | Callable[[Array, float], ArrayLike]

NEEDS_TIME = (
    "This dispersion changes with time, so it needs the time. Call it as dispersion(x, t), as in"
    " lambda x, t: 2 * dispersion(x, t). Give matrix the argument time."
)
# A tensor may be asymmetric or negative by this share of its largest entry, as one in float32 is.
_TENSOR_SLACK = 1e-6


@dataclass(frozen=True, init=False, eq=False)
class PerSpecies:
    """`PerSpecies` gives each species a dispersion of its own in a `MassTransfer`.

    >>> x = np.arange(-50, 51) / 5
    >>> mixing = mtpt.MassTransfer(mtpt.PerSpecies(0.5, 1.0))
    >>> run = mtpt.simulate(x, np.outer(x == 0, [1, 1]), mixing, dt=0.5, duration=1)
    >>> (x**2 @ run.concentrations).round(3)
    array([1., 2.])
    """

    values: tuple[Any, ...]

    def __init__(self, *values: Dispersion) -> None:
        if not values:
            raise ValueError("PerSpecies needs a dispersion for each species.")
        object.__setattr__(self, "values", tuple(map(as_dispersion, values)))


def as_dispersion(value: Any) -> Any:
    """Return a function as it is, and else a checked float, (N,) array or (d, d) tensor."""
    if isinstance(value, PerSpecies):
        raise ValueError("PerSpecies is for MassTransfer: a walk moves all species together.")
    if callable(value):
        return value
    array = as_floats("dispersion", value)
    is_square = array.ndim == 2 and array.shape[0] == array.shape[1]
    if not array.size or not (array.ndim < 2 or is_square):
        raise ValueError(
            "dispersion must be a number, one value per particle, a function of positions"
            f" or a (d, d) tensor; got shape {array.shape}."
        )
    _check_dispersion(array)
    return read_only(array) if array.ndim else float(array)


def _check_dispersion(values: Array) -> None:
    """Refuse a dispersion that is negative in any direction, and a tensor that is asymmetric."""
    if values.ndim < 2:
        slack = 0.0
        lowest = values.min()
    else:
        slack = _TENSOR_SLACK * max(values.max(), -values.min())
        if values.ndim == 3 and plainly_valid(values, slack):
            return  # This saves finding the eigenvalues of many tensors, which is slow.
        if np.abs(values - values.swapaxes(-1, -2)).max() > slack:
            raise ValueError("A dispersion tensor must be symmetric.")
        lowest = np.linalg.eigvalsh(values).min()
    if lowest < -slack:
        raise ValueError(f"dispersion must not be negative in any direction; got {lowest:g}.")


def _takes_time(function: Any) -> bool:
    """Return whether a function has a second argument that is required, or is named as a time."""
    function = getattr(function, "pyfunc", function)  # np.vectorize keeps the user's function here.
    try:
        parameters = list(inspect.signature(function).parameters.values())
    except (TypeError, ValueError):  # Some built-in functions have no signature.
        return False
    if len(parameters) < 2:
        return False
    second = parameters[1]
    is_positional = second.kind in (second.POSITIONAL_ONLY, second.POSITIONAL_OR_KEYWORD)
    return is_positional and (second.default is second.empty or second.name in ("t", "time"))


def at_any_time(field: Callable[[Any], Any]) -> Any:
    """Return the value of a function of the time that never reads it, and refuse any other."""
    try:
        return field(None)
    except (TypeError, ValueError) as error:
        field(0.0)  # If the fault has nothing to do with the time, it is raised as it is.
        raise ValueError(NEEDS_TIME) from error


def retarded(dispersion: Any, retardation: Array | float) -> Any:
    """Return D / R, for a dispersion in any form that `DispersionField.at` returns."""
    if isinstance(retardation, float):
        return dispersion if retardation == 1 else dispersion / retardation
    if np.ndim(dispersion) < 2:
        return dispersion / retardation
    return dispersion / retardation[:, None, None]


def as_tensors(dispersion: Any, dimension: int) -> Array:
    """Return (1, d, d) or (N, d, d) tensors, for any form that `DispersionField.at` returns."""
    if np.ndim(dispersion) < 2:
        return np.reshape(dispersion, (-1, 1, 1)) * np.eye(dimension)
    return dispersion.reshape(-1, dimension, dimension)


class DispersionField:
    """A dispersion field evaluates what `as_dispersion` returns, wherever a run needs it.

    The field is `steady` unless the dispersion is a function that takes the time.
    """

    def __init__(self, dispersion: Any) -> None:
        self._dispersion = dispersion
        self.is_function = callable(dispersion)
        self.steady = not (self.is_function and _takes_time(dispersion))

    def during(self, context: Context, points: Array) -> Any:
        """Return what `at` does, for (N, d) points in a step. In a retarded flow, that is D / R."""
        is_per_particle = not self.is_function and np.ndim(self._dispersion) == 1
        if is_per_particle and context.particles.has_turned_over:
            raise ValueError(
                "Particles enter and leave this run, so give the dispersion as a function."
            )
        values = self.at(context.particles.shaped(points), context.timing.now)
        return retarded(values, context.water.retardation(points))

    def tensors(self, context: Context, rows: Indices | slice = slice(None)) -> Array:
        """Return the (M, d, d) tensors of the particles in `rows`, by default of all."""
        all_points = context.particles.points
        points = all_points[rows]
        size, dimension = points.shape
        if self.is_function:
            tensors = as_tensors(self.during(context, points), dimension)
        else:  # Values per particle can be evaluated only for all particles at once.
            tensors = as_tensors(self.during(context, all_points), dimension)
            if len(tensors) > 1:
                tensors = tensors[rows]
        return np.broadcast_to(tensors, (size, dimension, dimension))

    def at(self, positions: Array, time: float) -> Any:
        """Return a float, or an array of shape (N,), (d, d) or, from a function, (N, d, d)."""
        if isinstance(self._dispersion, float):
            return self._dispersion
        size, dimension = columns(positions).shape
        allowed_shapes: list[tuple[int, ...]] = [(size,), (dimension, dimension)]
        if self.is_function:
            values = self._call(positions, time)
            allowed_shapes.append((size, dimension, dimension))
        else:
            values = self._dispersion
        if values.shape not in allowed_shapes:
            raise ValueError(
                f"dispersion has shape {values.shape}, but {size} particles in {dimension}D need"
                f" {' or '.join(map(str, allowed_shapes))}. For a value per species, use"
                " PerSpecies(first, second, ...)."
            )
        if self.is_function:
            _check_dispersion(values)
        return values

    def _call(self, positions: Array, time: float) -> Array:
        """Call the user's function. One number for all positions, or for each, becomes (N,)."""
        if self.steady:
            returned = self._dispersion(read_only(positions))
        else:
            returned = self._dispersion(read_only(positions), time)
        values = as_floats("dispersion(positions)", returned)
        size = len(positions)
        if values.shape in ((), (size, 1), (size, 1, 1)):
            return np.full(size, values.ravel())
        return values


def as_velocity(value: Any) -> Any:
    """Return a function as it is, and any other velocity as a checked array."""
    return value if callable(value) else read_only(as_floats("velocity", value))


def velocity_at(velocity: Any, positions: Array, time: float) -> Array:
    """Return the (N, d) velocities at the positions, from what `as_velocity` returns."""
    size, dimension = columns(positions).shape
    if callable(velocity):
        velocity = as_floats("velocity(positions, time)", velocity(read_only(positions), time))
    if dimension == 1 and velocity.shape in ((), (size,)):
        velocity = velocity.reshape(-1, 1)
    elif velocity.shape not in ((dimension,), (size, dimension)):
        raise ValueError(
            f"velocity has shape {velocity.shape}; give {dimension} components,"
            f" or the shape of the positions, {positions.shape}."
        )
    return np.broadcast_to(velocity, (size, dimension))
