"""Where a plume exceeds a limit, as seen from above."""

from typing import Any

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.checks import require
from mtpt.particles.flow.domain import FlowDomain
from mtpt.particles.geometry.plan_view import PlanView


def exceeding(plan: PlanView, means: Array, limit: float) -> Indices:
    """The columns in which the mean of some cell is above the limit."""
    return np.flatnonzero((means > limit).reshape(len(plan.areas), -1).any(axis=1))


def polygons(plan: PlanView, columns: Indices) -> Array:
    """(columns, corners, 2) in the model's coordinates. Some repeat their first corner."""
    vertices, corners = plan.outlines()
    own = corners[columns]
    return vertices[np.where(own < 0, own[:, :1], own)]


def length(plan: PlanView, columns: Indices) -> float:
    """Their extent along the direction in which their area is most spread out."""
    if not len(columns):
        return 0.0
    corners = polygons(plan, columns)
    spread = np.cov(corners.reshape(-1, 2).T)
    if len(columns) > 1:
        spread = np.cov(plan.centres[columns].T, aweights=plan.areas[columns])
    return float(np.ptp(corners @ np.linalg.eigh(spread)[1][:, -1]))


def outline(domain: FlowDomain, columns: Indices) -> Any:
    """Their union in map coordinates, as a geometry of Shapely's."""
    shapely, plan = require("shapely", "transport"), domain.periods[0].grid.plan
    # Widening closes the slivers that rounded vertices leave beside a refined cell.
    margin = 1e-4 * plan.widths.min()
    cells = shapely.buffer(shapely.polygons(polygons(plan, columns)), margin, join_style="mitre")
    union = shapely.union_all(cells).buffer(-margin, join_style="mitre").simplify(margin)
    return shapely.transform(union, lambda points: np.column_stack(domain.to_map(*points.T)))
