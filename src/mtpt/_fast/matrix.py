"""The weights of a `Cloud` as a sparse matrix."""

import numpy as np
from scipy import sparse, spatial

from .cloud import Cloud


def weight_matrix(cloud: Cloud) -> sparse.csr_array:
    """𝒲_ij β_ij / β in the caller's order, with images added to their owners."""
    size, _, _, coordinates, _ = cloud.particles
    points, real = (
        coordinates[: cloud.scheme.dimension, :size].T,
        np.flatnonzero(cloud.order < cloud.size),
    )
    radius = cloud.scheme.reach * cloud.scheme.bandwidth
    found = spatial.KDTree(points[real]).sparse_distance_matrix(
        spatial.KDTree(points), radius, output_type="ndarray"
    )
    i, j = real[found["i"]], np.array(found["j"], np.int64)
    seen = ~np.isin(i * size + j, cloud.excluded[0] * size + cloud.excluded[1])
    i, j = i[seen], j[seen]
    entries = cloud.weigh(cloud.scheme, i, j), (cloud.owners[i], cloud.owners[j])
    return sparse.coo_array(entries, shape=(cloud.size, cloud.size)).tocsr()
