"""Other ways to take one transfer step at β = 1, cut at six bandwidths."""

import numpy as np
from scipy.spatial import cKDTree

CUTOFF = 6


def scipy_step(x, c, h):
    """The authors' algorithm: a k-d tree, each pair once, and sums by bincount."""
    size = len(x)
    pairs = cKDTree(x, balanced_tree=False).query_pairs(CUTOFF * h, output_type="ndarray")
    i, j = np.ascontiguousarray(pairs.T)
    squared = np.zeros(len(i))
    for axis in np.ascontiguousarray(x.T):
        offset = axis.take(i)
        offset -= axis.take(j)
        offset *= offset
        squared += offset
    squared *= -0.5 / h**2
    w = np.exp(squared, out=squared)
    half_density = (1 + np.bincount(i, w, size) + np.bincount(j, w, size)) / 2
    w /= half_density.take(i) + half_density.take(j)
    w *= c.take(j) - c.take(i)
    return c + np.bincount(i, w, size) - np.bincount(j, w, size)
