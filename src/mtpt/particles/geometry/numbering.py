"""Arrays with a value per cell, in the order of a `Flow`'s user or of MODFLOW."""

from typing import Any

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.checks import as_floats


def shaped(name: str, value: Any, shape: tuple[int, ...]) -> Array:
    """A number or an array, broadcast to that shape."""
    array = as_floats(name, value)
    fits = array.ndim == len(shape) and all(
        n in (1, m) for n, m in zip(array.shape, shape, strict=True)
    )
    if array.size != 1 and not fits:
        raise ValueError(f"{name} must be a number or have the shape {shape}; got {array.shape}.")
    return np.broadcast_to(array if fits else array.item(), shape)


def in_model_shape(name: str, values: Array, shape: tuple[int, ...]) -> Array:
    """In a MODFLOW model's shape, from that, one layer's, one value per layer, or a number."""
    if values.ndim == 1 and (len(values) == shape[0] or len(shape) == 3):
        values = values.reshape(-1, *[1] * (len(shape) - 1))
    return shaped(name, values[None] if values.ndim == len(shape) - 1 else values, shape)


def from_modflow(values: Any, shape: tuple[int, ...]) -> Any:
    """From MODFLOW's list of cells to ours. The shape is (nlay, nrow, ncol) or (nlay, ncpl)."""
    layers = np.reshape(values, shape)[::-1]
    return (layers[:, ::-1] if len(shape) == 3 else layers).T.ravel()


def our_numbers(shape: tuple[int, ...]) -> Indices:
    """Our number for each of MODFLOW's cells, in the model's shape."""
    numbers = np.arange(np.prod(shape)).reshape(shape[::-1]).T[::-1]
    return np.ascontiguousarray(numbers[:, ::-1] if len(shape) == 3 else numbers)
