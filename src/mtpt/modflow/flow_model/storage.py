"""The water in a flow model's storage, from its STO and IC packages."""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array, Mask
from mtpt.particles.flow.domain import FlowDomain
from mtpt.particles.flow.period import STORAGE

from .arrays import per_cell, read_arrays
from .binary import nan_where_dry
from .inputs import InputFile, Inputs
from .model_grid import ModelGrid
from .text import Block
from .timing import by_period

_ROUND_OFF = 1e-9  # of a cell's water


class Storage(NamedTuple):
    """The capacities of a STO package. Arrays have an entry for each cell, in our order."""

    grid: ModelGrid
    is_convertible: Mask
    elastic: Array  # the water that a full cell releases if its head falls by one unit
    drainable: Array  # the water that drains from a full cell
    is_elastic_only_if_full: bool

    def water(self, heads: Array) -> Array:
        """Return the water that each cell stores at those heads, apart from a constant.

        These are the terms of MODFLOW's GwfStorageUtils.f90.
        """
        bottom, top = self.grid.bottom, self.grid.top
        heads = np.where(np.isnan(nan_where_dry(heads)), bottom, heads)
        thickness = np.where(top > bottom, top - bottom, 1.0)
        saturation = np.clip((heads - bottom) / thickness, 0.0, 1.0)
        if self.is_elastic_only_if_full:
            pressure = np.maximum(heads - top, 0.0)
        else:
            middle_of_water = bottom + saturation * thickness / 2
            pressure = saturation * (heads - middle_of_water)
        unconfined = self.elastic * pressure + self.drainable * saturation
        return np.where(self.is_convertible, unconfined, self.elastic * heads)


def read_storage(flow: Inputs, grid: ModelGrid) -> Storage | None:
    """Read a model's STO package. Returns None unless it gives all of the model's storage."""
    if flow.all("CSUB6") or flow.option("TVS6", "STO6"):
        return None
    arrays = _grid_data(flow.all("STO6"), ["ICONVERT", "SS", "SY"], grid)
    if "SS" not in arrays:
        return None
    is_per_area = flow.option("STORAGECOEFFICIENT", "STO6") is not None
    sizes = grid.plan.areas.repeat(grid.n_layers) if is_per_area else grid.volumes
    return Storage(
        grid=grid,
        is_convertible=arrays.get("ICONVERT", np.zeros(grid.n_cells)) != 0,
        elastic=arrays["SS"] * sizes,
        drainable=arrays.get("SY", 0.0) * grid.volumes,
        is_elastic_only_if_full=flow.option("SS_CONFINED_ONLY", "STO6") is not None,
    )


def initial_heads(flow: Inputs, grid: ModelGrid) -> Array | None:
    """Return the heads that a model starts with, or None if they cannot be read."""
    return _grid_data(flow.all("IC6"), ["STRT"], grid).get("STRT")


def first_water(flow: Inputs, grid: ModelGrid, porosity: Array, domain: FlowDomain) -> Array:
    """Return the volume of each cell's water at the start, before the flow's first time step.

    Without the starting heads, the specific yield is taken to be the porosity.
    """
    period = domain.periods[0]
    volumes = period.grid.volumes
    if STORAGE not in period.names or not grid.has_water_table:
        return volumes
    heads = initial_heads(flow, grid)
    full_volumes = grid.volumes * porosity
    if heads is None:
        released = period.released * domain.ends[0]
        has_water_table = (volumes > 0) & (volumes < full_volumes * (1 - _ROUND_OFF))
        return np.where(has_water_table, (volumes + released).clip(0, full_volumes), volumes)
    thickness = np.where(grid.top > grid.bottom, grid.top - grid.bottom, 1.0)
    saturation = np.clip((heads - grid.bottom) / thickness, 0.0, 1.0)
    first_volumes = np.where(grid.is_convertible, saturation * full_volumes, volumes)
    return np.where(
        np.isclose(first_volumes, volumes, rtol=_ROUND_OFF, atol=0), volumes, first_volumes
    )


def _grid_data(packages: list[InputFile], names: list[str], grid: ModelGrid) -> dict[str, Array]:
    """Return the arrays of the first of those packages in our order, if they can be read."""
    layouts = {name: per_cell(grid.shape, is_integer=name == "ICONVERT") for name in names}
    blocks = (block for package in packages for block in package.blocks())
    lines = next((block.lines for block in blocks if block.name == "GRIDDATA"), [])
    try:
        arrays = read_arrays(lines, layouts)
    except ValueError:
        return {}
    return {name: grid.ours(array.values) for name, array in arrays.items()}


def transient_periods(flow: Inputs, n_periods: int) -> set[int]:
    """Return the periods, from 0, in which a flow model's storage acts."""
    transient = set()
    for storage in flow.all("STO6"):
        blocks: dict[int, Block] = {}
        with suppress(ValueError):
            blocks = by_period(storage.blocks(), n_periods)
        is_transient = True  # MODFLOW's default, if there is a STO package
        for period in range(n_periods):
            if period in blocks and blocks[period].lines:
                is_transient = blocks[period].lines[-1].key() == "TRANSIENT"
            if is_transient:
                transient.add(period)
    return transient
