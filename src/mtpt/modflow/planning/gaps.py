"""Closing the gaps that cells with IDOMAIN = -1 leave between the layers.

MODFLOW joins the cells above and below such a cell, as if it had no thickness. Particles disperse
by their true distances, so their grid must not have the gap either. As far as all columns share a
gap, the layers above it are lowered. The two cells beside the gap are drawn out to fill the rest,
which keeps them level with the columns around them.
"""

from dataclasses import fields, replace
from typing import NamedTuple

import numpy as np

from mtpt.modflow.flow_model.model_grid import ModelGrid
from mtpt.modflow.running.dispersion import StretchedPeriod
from mtpt.particles.arrays import Array, Indices
from mtpt.particles.flow.period import Period

_NO_GAP = 1e-9  # of the thickness of the cells beside it


class Gaps(NamedTuple):
    """The gaps of a model, each between a lower and an upper cell."""

    bottom_drops: Array  # by which each cell's bottom is lowered
    top_drops: Array
    lower: Indices
    upper: Indices
    heights: Array  # of each gap, after the lowering

    @classmethod
    def of(cls, grid: ModelGrid) -> "Gaps | None":
        """Return the gaps of a model, or None if it has none."""
        thickness = grid.top - grid.bottom
        solid_cells = np.flatnonzero(grid.idomain >= 0)
        lower = solid_cells[:-1]
        upper = solid_cells[1:]
        is_joined = (upper - lower > 1) & (lower // grid.n_layers == upper // grid.n_layers)
        is_joined &= (grid.idomain[lower] > 0) & (grid.idomain[upper] > 0)
        is_joined &= grid.bottom[upper] - grid.top[lower] > _NO_GAP * thickness[lower]
        if not is_joined.any():
            return None
        lower = lower[is_joined]
        upper = upper[is_joined]

        is_active = (grid.idomain > 0).reshape(-1, grid.n_layers)
        spare = np.where(is_active, 0.0, thickness.reshape(is_active.shape).clip(min=0))
        shared = spare[is_active.any(axis=1)].min(axis=0)
        top_drops = np.tile(np.cumsum(shared), len(is_active))
        bottom_drops = top_drops - np.tile(shared, len(is_active))
        heights = (grid.bottom - bottom_drops)[upper] - (grid.top - top_drops)[lower]
        return cls(bottom_drops, top_drops, lower, upper, heights.clip(min=0))

    def closed(self, period: Period) -> Period:
        """Return a period whose wet cells touch across the gaps. Their water stays as it is."""
        grid = period.grid
        bottom = grid.bottom - self.bottom_drops
        top = np.maximum(grid.top - self.top_drops, bottom)
        thickness = top - bottom
        lower = self.lower
        upper = self.upper
        heights = self.heights * ((grid.volumes[lower] > 0) & (grid.volumes[upper] > 0))
        # Both cells are drawn out by the same factor.
        growth = heights / (thickness[lower] + thickness[upper]).clip(min=1e-300)
        top[lower] += growth * thickness[lower]
        bottom[upper] -= growth * thickness[upper]
        stretch = np.divide(top - bottom, thickness, out=np.ones(len(top)), where=thickness > 0)

        parts = {part.name: getattr(period, part.name) for part in fields(period)}
        parts["grid"] = replace(grid, bottom=bottom, top=top)
        return StretchedPeriod(**parts, stretch=stretch)
