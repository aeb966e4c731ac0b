"""The pairs that an inactive cell keeps apart."""

import numpy as np

from .._flow.period import Period
from .._types import Array, Indices
from .scales import Scales


def separated_pairs(period: Period, points: Array, scales: Scales, reach: float) -> Indices:
    """Rows (i, j), in both orders, of the pairs within `reach` bandwidths whose line is blocked."""
    from scipy import ndimage, spatial  # Slow to import, and only needed here.

    extents, dimension = reach * scales.extents(period.dimension), period.dimension
    widths = period.sizes[period.grid.volume > 0].min(axis=0)
    window = np.ones(3, int)
    window[:dimension] += 2 * np.ceil(extents / widths).clip(0, max(period.shape)).astype(int)
    window[2] = 2 * period.shape[2] + 1  # Layers slope, so whole columns count as near.
    close = ndimage.maximum_filter(period.grid.barrier.reshape(period.shape), window).ravel()
    near = np.flatnonzero(close[period.nearest(points)[0]])
    tree = spatial.KDTree(scales.whiten(points)[near], balanced_tree=False)
    pairs = near[tree.query_pairs(reach * scales.bandwidth, output_type="ndarray")]
    pairs = pairs[period.obstructed(points[pairs[:, 0]], points[pairs[:, 1]])]
    return np.concatenate([pairs, pairs[:, ::-1]])
