"""The pairs of particles that must not exchange mass, since an inactive cell lies between them.

Only particles near a barrier are searched. A pair's kernel is no wider than the wider of its two
particles' kernels. So the particles are put into classes by width, and each class searches only as
far as it reaches, among itself and the narrower classes. A few fast particles at a well then do not
slow down the search for all others.
"""

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.geometry.grid import Space
from mtpt.particles.transfer.options import Options
from mtpt.particles.transfer.scales import Scales

_WIDTH_RATIO = 0.7  # of a class's kernels to those of the class before
_LAST_CLASS = 8  # Its kernels, a 17th of the widest or less, have too few pairs to divide further.


def separated_pairs(
    space: Space, points: Array, scales: Scales, options: Options, reach: float
) -> Indices:
    """Return rows (i, j), in both orders, of the separated pairs within `reach` bandwidths."""
    count, dimension = points.shape
    widths = scales.bandwidths(options, np.arange(count)) / scales.bandwidth
    classes = np.minimum(np.log(widths) / np.log(_WIDTH_RATIO), _LAST_CLASS).astype(np.int64)
    whitened = scales.whiten(points)
    separated = []
    for width_class in np.unique(classes):
        class_reach = reach * _WIDTH_RATIO**width_class
        no_wider = np.flatnonzero(classes >= width_class)
        distances = class_reach * scales.extents(dimension)
        near_barrier = no_wider[space.near_barriers(points[no_wider], distances)]
        members = near_barrier[classes[near_barrier] == width_class]
        narrower = near_barrier[classes[near_barrier] > width_class]
        pairs = _pairs_within(class_reach * scales.bandwidth, whitened, members, narrower)
        starts, ends = points.take(pairs.T, axis=0)
        separated.append(pairs[space.obstructed(starts, ends)])
    one_way = np.concatenate(separated)
    return np.concatenate([one_way, one_way[:, ::-1]])


def _pairs_within(radius: float, points: Array, members: Indices, narrower: Indices) -> Indices:
    """Return a row (i, j) for each close pair of two members, or of a member and a narrower one."""
    from scipy.spatial import KDTree  # Slow to import, and rarely needed.

    member_tree = KDTree(points[members], balanced_tree=False)
    narrower_tree = KDTree(points[narrower], balanced_tree=False)
    alike = member_tree.query_pairs(radius, output_type="ndarray")
    mixed = member_tree.sparse_distance_matrix(narrower_tree, radius, output_type="ndarray")
    mixed_pairs = np.column_stack([members[mixed["i"]], narrower[mixed["j"]]])
    return np.vstack([members[alike], mixed_pairs])
