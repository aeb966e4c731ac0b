"""The weights of a `Cloud` as a sparse matrix."""

import numpy as np
from scipy import sparse, spatial

from .._types import Array
from .cloud import Cloud
from .jit import compiled
from .simd import LANES, load, store
from .weights import Scheme, kernel_weight, normalize


@compiled
def _weigh(scheme: Scheme, normalization: int, pairs: Array) -> Array:
    result = np.empty(pairs.shape[1])
    for k in range(0, len(result), LANES):
        squared = load(pairs, (0, k))
        weight = kernel_weight(scheme, squared, load(pairs, (1, k)), load(pairs, (2, k)))
        weight = normalize(normalization, weight, load(pairs, (3, k)), load(pairs, (4, k)))
        store(result, k, weight)
    return result


def weight_matrix(cloud: Cloud) -> sparse.csr_array:
    """𝒲_ij β_ij / β in the caller's order, with images added to their owners."""
    size, _, _, coordinates, dispersion = cloud.particles
    points, real = coordinates[:, :size].T, np.flatnonzero(cloud.order < cloud.size)
    radius = cloud.scheme.reach * cloud.scheme.bandwidth
    found = spatial.KDTree(points[real]).sparse_distance_matrix(
        spatial.KDTree(points), radius, output_type="ndarray"
    )
    i, j = real[found["i"]], found["j"]
    pairs = [found["v"] ** 2, dispersion[i], dispersion[j], cloud.density[i], cloud.density[j]]
    padded = np.pad(pairs, [(0, 0), (0, -len(i) % LANES)])
    weights = _weigh(cloud.scheme, cloud.normalization, padded)[: len(i)]
    entries = weights, (cloud.owners[i], cloud.owners[j])
    return sparse.coo_array(entries, shape=(cloud.size, cloud.size)).tocsr()
