"""Where a plume exceeds a limit, as seen from above."""

from typing import Any

import numpy as np

from mtpt.modflow.flow_model.model_grid import ModelGrid
from mtpt.modflow.reading.site import Site
from mtpt.particles.arrays import Array, Indices
from mtpt.particles.checks import require

_SLIVER = 1e-4  # of the narrowest cell: the widest gap that rounded vertices leave between cells


def exceeding(grid: ModelGrid, means: Array, limit: float) -> Indices:
    """Return the columns in which the mean of some cell is above the limit."""
    return np.flatnonzero((means > limit).reshape(-1, grid.n_layers).any(axis=1))


def length(grid: ModelGrid, columns: Indices) -> float:
    """Return the extent of some columns along the direction in which they are most spread out."""
    if len(columns) == 0:
        return 0.0
    corners = grid.polygons[columns]
    if len(columns) == 1:
        spread = np.cov(corners[0].T)
    else:
        spread = np.cov(grid.plan.centres[columns].T, aweights=grid.plan.areas[columns])
    long_axis = np.linalg.eigh(spread).eigenvectors[:, -1]
    return float(np.ptp(corners @ long_axis))


def outline(site: Site, columns: Indices) -> Any:
    """Return the union of some columns in map coordinates, as a geometry of Shapely's."""
    shapely = require("shapely", "transport")
    margin = _SLIVER * site.grid.plan.widths.min()
    cells = shapely.polygons(site.grid.polygons[columns])
    widened = shapely.union_all(shapely.buffer(cells, margin, join_style="mitre"))
    union = widened.buffer(-margin, join_style="mitre").simplify(margin)
    return shapely.transform(union, site.map.placement.points_to_map)
