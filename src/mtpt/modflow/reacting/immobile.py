"""The species that stay in place, as a user's `IMMOBILE` gives them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from mtpt.modflow.flow_model.model_grid import ModelGrid
from mtpt.modflow.reading.site import Site
from mtpt.particles.arrays import Array, Indices, Mask

from .places import count_per_cell, lattices, wet_part

_POINTS = 4e6  # in the whole model, at which a function of the positions is averaged
_FEWEST_IN_A_CELL = 8


@dataclass(frozen=True, eq=False)
class ImmobileSpecies:
    """The immobile species, with their amounts at the start per unit of mobile pore volume."""

    names: list[str]
    start: Array  # (cells, species): the mean over the part of each cell that is ever wet
    functions: dict[int, Callable[[Array], Any]]  # of the positions, by the species' numbers
    is_uneven: Mask  # whether any of those functions varies within each cell

    def at(self, positions: Array, cells: Indices) -> Array:
        """Return the (N, species) amounts at some model coordinates, which lie in those cells."""
        amounts = self.start[cells]
        for k, function in self.functions.items():
            amounts[:, k] = _evaluated(self.names[k], function, positions)
        return amounts


def read_immobile(amounts: Any, site: Site) -> ImmobileSpecies:
    """Check a user's `IMMOBILE`, which is None if there is none."""
    if amounts is None:
        amounts = {}
    if not isinstance(amounts, Mapping):
        raise ValueError("IMMOBILE must be a dict, with the initial amount for each name.")
    _check_names(list(amounts), site)
    start = np.zeros((site.grid.n_cells, len(amounts)))
    is_uneven = np.zeros(site.grid.n_cells, bool)
    functions = {}
    for k, (name, amount) in enumerate(amounts.items()):
        if callable(amount):
            functions[k] = amount
            start[:, k], varies = _cell_means(name, amount, site)
            is_uneven |= varies
        else:
            start[:, k] = _by_cell(name, amount, site.grid)
    return ImmobileSpecies(list(amounts), start, functions, is_uneven)


def _check_names(names: list[Any], site: Site) -> None:
    taken = set(site.simulation.models)
    for name in names:
        if not isinstance(name, str) or not name.strip():
            raise ValueError(f"the keys of IMMOBILE must be names; got {name!r}.")
        if name.lower() in taken:
            raise ValueError(
                f"IMMOBILE has {name!r}, but a GWT model or another immobile species has that"
                " name too. Give it another."
            )
        taken.add(name.lower())


def _by_cell(name: str, amount: Any, grid: ModelGrid) -> Array:
    """Return the amount in each cell, from a number or from an array in the model's shape."""
    try:
        values: Array = np.ma.filled(np.ma.asarray(amount, float), np.nan)
    except (TypeError, ValueError):
        raise ValueError(
            f"IMMOBILE[{name!r}] must be a number, an array or a function of the positions."
        ) from None
    # Axes of length 1 may be left out, since that cannot change the order of the cells.
    if values.ndim and values.squeeze().shape != tuple(size for size in grid.shape if size > 1):
        raise ValueError(
            f"IMMOBILE[{name!r}] has the shape {values.shape}, but the model has {grid.shape}."
        )
    values = grid.ours(np.broadcast_to(values.ravel(), grid.n_cells))
    return _checked(name, np.where(grid.idomain > 0, values, 0.0))


def _cell_means(name: str, function: Callable[[Array], Any], site: Site) -> tuple[Array, Mask]:
    """Return a function's mean in each cell, and whether it varies there."""
    grid = wet_part(site)
    wet_cells = np.flatnonzero(grid.volumes)
    count = max(count_per_cell(len(wet_cells), _POINTS), _FEWEST_IN_A_CELL)
    means = np.zeros(grid.n_cells)
    varies = np.zeros(grid.n_cells, bool)
    for cells, positions in lattices(grid, wet_cells, count):
        values = _evaluated(name, function, positions).reshape(-1, count)
        varies[cells] = np.ptp(values, axis=1) > 0
        means[cells] = np.where(varies[cells], values.mean(axis=1), values[:, 0])
    return means, varies


def _evaluated(name: str, function: Callable[[Array], Any], positions: Array) -> Array:
    try:
        values = np.asarray(function(positions.copy()), float)
    except Exception as error:  # It is the user's code.
        raise ValueError(
            f"IMMOBILE[{name!r}] fails with {type(error).__name__}: {error}"
        ) from error
    if values.shape not in ((), (len(positions),)):
        raise ValueError(
            f"IMMOBILE[{name!r}] must return one amount for each row of x, y and z that it gets."
        )
    return _checked(name, np.broadcast_to(values, len(positions)))


def _checked(name: str, amounts: Array) -> Array:
    if not (np.isfinite(amounts) & (amounts >= 0)).all():
        raise ValueError(f"IMMOBILE[{name!r}] must be finite and not negative in all active cells.")
    return amounts
