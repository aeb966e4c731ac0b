"""Settings that have one value, or one for each species."""

import numpy as np
from numpy.typing import ArrayLike

from mtpt._checks import as_floats, read_only
from mtpt._core.context import Context
from mtpt._types import Array


def as_per_species(name: str, value: ArrayLike, least: float) -> Array:
    """A checked number, or (species,) array."""
    values = as_floats(name, value)
    if values.ndim > 1 or not values.size or values.min() < least:
        raise ValueError(f"{name} must be a number, or one per species, of at least {least:g}.")
    return read_only(values)


def for_species(name: str, value: ArrayLike, context: Context) -> Array:
    """A (species,) array, for the species of the run."""
    values, species = np.asarray(value), context.particles.values.shape[1]
    if values.ndim and len(values) != species:
        raise ValueError(f"{name} has {len(values)} values, for {species} species.")
    return np.broadcast_to(values, species)
