"""Eq. 8 over cell lists, for any kernel, normalisation and dimension.

A normalisation is a function that asks the `CellLists` for sums over neighbours, and returns a
`Normalization`. It changes nothing in the lists. To add one, write such a function and enter it in
`_NORMALIZERS`. If it combines the numbers of two particles in a new way, also give it a rule in
`weights.divide_by_density`.
"""

from collections.abc import Callable

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.transfer import kernels, sinkhorn, weights
from mtpt.particles.transfer.options import NORMALIZATIONS, Options
from mtpt.particles.transfer.weights import Normalization

from .lists import CellLists


class Cloud:
    """The weights 𝒲_ij β_ij / β among N particles, recomputed whenever they are applied."""

    def __init__(self, lists: CellLists, options: Options, beta: float) -> None:
        normalize = _NORMALIZERS[NORMALIZATIONS[options.normalization]]
        self._lists = lists
        self._normalization = normalize(lists, options, beta)

    def exchange(self, concentrations: Array) -> Array:
        """Return Σ_j 𝒲_ij (C_j - C_i) of Eq. 8, for (N, species) concentrations."""
        return self._lists.exchange(self._normalization, concentrations)

    def row_sums(self) -> Array:
        """Return the (N,) sums Σ_j 𝒲_ij."""
        lists = self._lists
        return lists.unsorted(lists.row_sums(lists.scheme, self._normalization))

    def entries(self) -> tuple[Array, Indices, Indices]:
        """Return the weight, i and j of every pair. A pair recurs for each of its images."""
        return self._lists.entries(self._normalization)


def _symmetric(lists: CellLists, options: Options, beta: float) -> Normalization:
    """Divide by the mean of the two densities, as the article does."""
    return lists.normalization(weights.BY_MEAN, lists.densities)


def _harmonic(lists: CellLists, options: Options, beta: float) -> Normalization:
    """Divide by the harmonic mean of the two densities."""
    return lists.normalization(weights.BY_HARMONIC_MEAN, lists.densities)


def _classical(lists: CellLists, options: Options, beta: float) -> Normalization:
    """Divide by the neighbour's density."""
    return lists.normalization(weights.BY_NEIGHBOUR, lists.densities)


def _sinkhorn(lists: CellLists, options: Options, beta: float) -> Normalization:
    """Divide by a product of two scales, which make the kernels of each row sum to 1."""

    def row_sums(scales: Array) -> Array:
        return lists.row_sums(lists.plain_scheme, lists.normalization(weights.BY_PRODUCT, scales))

    scales = sinkhorn.balance(lists.densities, row_sums, options.tolerance, lists.crowding.max())
    return lists.normalization(weights.BY_PRODUCT, scales)


def _moment(lists: CellLists, options: Options, beta: float) -> Normalization:
    """Divide by the mean of the two second moments, and cap the sum of each row."""
    moments = lists.moments.copy()
    unpadded = moments[: lists.count]
    np.maximum(unpadded, kernels.LEAST_MOMENT * lists.own_kernels, out=unpadded)
    return _with_caps(lists, lists.normalization(weights.BY_MEAN, moments), beta)


def _volume(lists: CellLists, options: Options, beta: float) -> Normalization:
    """Weigh by the volume around each particle, divide by the second moments, and cap each row."""

    def sums_of(volumes: Array, scheme: weights.Scheme) -> Array:
        return lists.row_sums(scheme, lists.normalization(weights.BY_NEIGHBOUR, 1 / volumes))

    volumes = 1 / lists.densities
    for _ in range(kernels.VOLUME_ROUNDS - 1):
        volumes = volumes / sums_of(volumes, lists.plain_scheme)
    volumes[: lists.count] /= lists.unsorted(volumes).mean()
    moments = sums_of(volumes, lists.plain_scheme._replace(moment=True))
    unpadded = moments[: lists.count]
    own_weights = lists.own_kernels * volumes[: lists.count]
    np.maximum(unpadded, kernels.LEAST_MOMENT * own_weights, out=unpadded)
    normalization = lists.normalization(weights.BY_VOLUMES, moments)._replace(volumes=volumes)
    return _with_caps(lists, normalization, beta)


def _with_caps(lists: CellLists, normalization: Normalization, beta: float) -> Normalization:
    """Return the normalisation with caps, so that no particle gives away more than it has."""
    row_sums = lists.row_sums(lists.scheme, normalization)[: lists.count]
    shares_given_away = beta * (row_sums - lists.own_weights(lists.scheme, normalization))
    caps = np.ones_like(normalization.caps)
    caps[: lists.count] = 1 / np.maximum(shares_given_away, 1.0)
    return normalization._replace(caps=caps, is_capped=True)


_NORMALIZERS: dict[int, Callable[[CellLists, Options, float], Normalization]] = {
    weights.SYMMETRIC: _symmetric,
    weights.HARMONIC: _harmonic,
    weights.CLASSICAL: _classical,
    weights.SINKHORN: _sinkhorn,
    weights.MOMENT: _moment,
    weights.VOLUME: _volume,
}
