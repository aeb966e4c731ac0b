"""The pairs of particles that must not exchange mass, since an inactive cell lies between them."""

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.geometry.space import Space

from .options import Options
from .scales import Scales

_NARROWER, _CLASSES = 0.7, 8  # Kernels are put in classes, each this much narrower than the last.


def separated_pairs(
    space: Space, points: Array, scales: Scales, options: Options, reach: float
) -> Indices:
    """Rows (i, j), in both orders, of the pairs within `reach` bandwidths that a barrier parts.

    A pair's kernel is no wider than the wider of its two, so each class of kernels is searched only
    as far as it reaches. A few fast particles at a well then do not slow down all others.
    """
    from scipy.spatial import KDTree  # Slow to import, and rarely needed.

    widths = scales.bandwidths(options, np.arange(len(points))) / scales.bandwidth
    classes = np.minimum(np.log(widths) / np.log(_NARROWER), _CLASSES).astype(np.int64)
    whitened, found = scales.whiten(points), []
    for own in np.unique(classes):
        radius, near = reach * _NARROWER**own, np.flatnonzero(classes >= own)
        near = near[space.near_barriers(points[near], radius * scales.extents(points.shape[1]))]
        wide, narrow = near[classes[near] == own], near[classes[near] > own]
        first, second = (KDTree(whitened[rows], balanced_tree=False) for rows in (wide, narrow))
        alike = first.query_pairs(radius * scales.bandwidth, output_type="ndarray")
        mixed = first.sparse_distance_matrix(
            second, radius * scales.bandwidth, output_type="ndarray"
        )
        pairs = np.vstack([wide[alike], np.column_stack([wide[mixed["i"]], narrow[mixed["j"]]])])
        starts, ends = points.take(pairs.T, axis=0)
        found.append(pairs[space.obstructed(starts, ends)])
    return np.concatenate([*found, *(pairs[:, ::-1] for pairs in found)])
