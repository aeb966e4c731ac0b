"""Dispersion and velocity, in each form that a user may give them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ._checks import as_floats, as_positive, columns, read_only
from ._types import Array

Dispersion = ArrayLike | Callable[[Array], ArrayLike]
Velocity = ArrayLike | Callable[[Array, float], ArrayLike]


def as_dispersion(value: Any) -> Any:
    """A function as it is; otherwise a checked float, (N,) array or (d, d) tensor."""
    if callable(value):
        return value
    array = as_floats("dispersion", value)
    if array.ndim > 2 or not array.size or (array.ndim == 2 and array.shape[0] != array.shape[1]):
        raise ValueError(
            "dispersion must be a number, one value per particle, a function of positions"
            f" or a (d, d) tensor; got shape {array.shape}."
        )
    _check_dispersion(array)
    return read_only(array) if array.ndim else float(array)


def _check_dispersion(values: Array) -> None:
    slack = 0.0
    if values.ndim >= 2:
        slack = 1e-6 * np.abs(values).max()  # the round-off of a float32 tensor
        if np.abs(values - values.swapaxes(-1, -2)).max() > slack:
            raise ValueError("A dispersion tensor must be symmetric.")
        values = np.asarray(np.linalg.eigvalsh(values), float)
    if values.min() < -slack:
        raise ValueError(f"dispersion must not be negative in any direction; got {values.min():g}.")


def dispersion_at(dispersion: Any, positions: Array, time: float) -> Any:
    """A float, or an array of shape (N,), (d, d) or, from a function, (N, d, d)."""
    if isinstance(dispersion, float):
        return dispersion
    size, dimension = columns(positions).shape
    shapes: list[tuple[int, ...]] = [(size,), (dimension, dimension)]
    values = dispersion
    if callable(dispersion):
        when = () if is_steady(dispersion) else (time,)
        values = as_floats("dispersion(positions)", dispersion(read_only(positions), *when))
        if values.shape in ((), (size, 1)):
            values = np.full(size, values.ravel())
        shapes.append((size, dimension, dimension))
    if values.shape not in shapes:
        raise ValueError(
            f"dispersion has shape {values.shape}, but {size} particles in {dimension}D need"
            f" {' or '.join(map(str, shapes))}."
        )
    if callable(dispersion):
        _check_dispersion(values)
    return values


def is_steady(dispersion: Any) -> bool:
    """Whether it is the same at all times."""
    return not isinstance(dispersion, FlowDispersion)


def as_velocity(value: Any) -> Any:
    """A function as it is; otherwise a checked array."""
    return value if callable(value) else read_only(as_floats("velocity", value))


def velocity_at(velocity: Any, positions: Array, time: float) -> Array:
    """The velocity of each particle, as (N, d)."""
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


@dataclass(frozen=True, eq=False)
class FlowDispersion:
    """molecular + dispersivity |v|, in all directions or along the flow only."""

    velocity: Any
    dispersivity: float
    molecular: float = 0.0
    along_flow: bool = False

    def __call__(self, positions: Array, time: float = 0.0) -> Array:
        velocity = velocity_at(self.velocity, positions, time)
        speed = np.linalg.norm(velocity, axis=1)
        if not self.along_flow:
            return self.molecular + self.dispersivity * speed
        direction = velocity / np.where(speed > 0, speed, 1.0)[:, None]
        return self.dispersivity * direction[:, :, None] * velocity[:, None, :]


def split_dispersion(
    velocity: Velocity, longitudinal: float, transverse: float, molecular: float = 0.0
) -> tuple[Dispersion, Dispersion]:
    """Split hydrodynamic dispersion into mixing and spreading, for Eq. 20.

    Returns D_MT = molecular + transverse |v|, for `MassTransfer`, and the tensor
    D_RW = (longitudinal - transverse) v vᵀ / |v|, for `RandomWalk`.
    `velocity` is as in `Advection`.
    """
    longitudinal = as_positive("longitudinal", longitudinal, zero=True)
    transverse = as_positive("transverse", transverse, zero=True)
    molecular = as_positive("molecular", molecular, zero=True)
    if longitudinal < transverse:
        raise ValueError("longitudinal must be at least transverse; are they swapped?")
    field = as_velocity(velocity)
    mixing = FlowDispersion(field, transverse, molecular)
    spreading = FlowDispersion(field, longitudinal - transverse, along_flow=True)
    if callable(field) or field.size > 3 or field.ndim > 1:
        return mixing, spreading
    anywhere = np.zeros((1, field.size))
    return float(mixing(anywhere)[0]), spreading(anywhere)[0]
