"""Arrays with a value per cell, in the order of a `Flow`'s user or of MODFLOW.

MODFLOW counts layers from the top and rows from the north, and its arrays have the shape
(nlay, nrow, ncol) or (nlay, ncpl). We count along x, y and z in their positive directions, with
the layers fastest.
"""

from typing import Any

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.checks import as_floats


def shaped(name: str, value: Any, shape: tuple[int, ...]) -> Array:
    """Return a number or an array broadcast to a shape. An array must have all the axes."""
    array = as_floats(name, value)
    if array.size == 1:
        return np.broadcast_to(array.item(), shape)
    fits = array.ndim == len(shape) and all(
        length in (1, wanted) for length, wanted in zip(array.shape, shape, strict=True)
    )
    if not fits:
        raise ValueError(f"{name} must be a number or have the shape {shape}; got {array.shape}.")
    return np.broadcast_to(array, shape)


def in_model_shape(name: str, values: Array, shape: tuple[int, ...]) -> Array:
    """Return values in a MODFLOW model's shape.

    They may be given in that shape, in the shape of one layer, as one for each layer, or as one.
    """
    has_rows = len(shape) == 3
    is_per_layer = values.ndim == 1 and (len(values) == shape[0] or has_rows)
    if is_per_layer:
        values = values[:, None, None] if has_rows else values[:, None]
    elif values.ndim == len(shape) - 1:
        values = values[None]
    return shaped(name, values, shape)


def from_modflow(values: Any, shape: tuple[int, ...]) -> Any:
    """Return the values of a model with this shape as a flat array, in our order of the cells."""
    return _flipped(np.reshape(values, shape)).T.ravel()


def our_numbers(shape: tuple[int, ...]) -> Indices:
    """Return our number for each of MODFLOW's cells, in the model's shape."""
    numbers = np.arange(np.prod(shape)).reshape(shape[::-1]).T
    return np.ascontiguousarray(_flipped(numbers))


def _flipped(values: Any) -> Any:
    """Return an array of a model's shape with its layers reversed, and its rows if it has any."""
    return values[::-1, ::-1] if values.ndim == 3 else values[::-1]
