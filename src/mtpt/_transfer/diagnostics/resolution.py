"""Do the particles resolve the kernel, and the kernel the dispersion, where there is solute?

A quick look at the layout picks suspects. Only if it finds any, or if D varies widely, are
sample pairs examined with a k-d tree. docs/algorithms.md has the estimates.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mtpt._geometry.points import UNIT_BALL
from mtpt._transfer.operator import Operator
from mtpt._transfer.options import Options
from mtpt._types import Array, Indices

from .survey import narrowest_reach

# A stretch of this many particles is sparse above this mean own weight, if such stretches hold
# this share of all. Short ones need more, as chance and the walls raise it here and there.
_SPARSE = (32, 0.5, 0.0), (32, 0.3, 0.02), (2**62, 0.19, 0.0)
_PROBES, _PAIRS, _MEASURED, _MOST_NEIGHBOURS = 4, 20_000, 192, 400_000
# What is tolerated: an error over the peak, and a loss of D among random and even particles.
_ERROR, _RANDOM_LOSS, _EVEN_LOSS = 0.02, 0.2, 0.07


class Sample(NamedTuple):
    """A state, in coordinates where kernels are round. Its arrays have a row per particle."""

    points: Array
    values: Array  # in units of each species' peak
    relative: Array  # D over the largest
    bandwidths: Array
    reaches: Array  # √(2 D T): how far solute disperses in the whole run
    tensors: Array | None  # over `relative`, where kernels are not round after all
    tree: Any
    rng: np.random.Generator

    def some(self, particles: Indices) -> Indices:
        """`_PAIRS` of them, or each several times if they are few."""
        return self.rng.choice(particles, min(8 * len(particles), _PAIRS))

    def near(self, particles: Indices, distances: Array) -> Indices:
        """For each, the particle nearest to a point that far away, in a random direction."""
        offsets = self.rng.standard_normal(self.points[particles].shape)
        offsets *= (distances / np.linalg.norm(offsets, axis=1))[:, None]
        return self.tree.query(self.points[particles] + offsets)[1]

    def contrast(self, first: Indices, second: Indices) -> Array:
        """The largest difference of any species."""
        return np.abs(self.values[first] - self.values[second]).max(axis=1)


def suspects(operator: Operator, points: Array, turn: int) -> Indices:
    """The particles in sparse stretches, or all if a few see no neighbours in some direction."""
    scales, size = operator.scales, len(points)
    if points.shape[1] > 1:
        probes = (np.arange(_PROBES) + turn * _PROBES) * 1_000_003 % size
        widths = scales.bandwidths(operator.options, probes)
        moments = narrowest_reach(scales.whiten(points), probes, widths)
        if np.count_nonzero(moments < 0.6) > 2:
            return np.arange(size)
    order, own_shares = operator.path.sparseness()
    sparse = np.zeros(len(order), bool)
    for block, limit, least in _SPARSE:
        starts = np.arange(0, max(len(order) - block // 2, 1), block)
        lengths = np.diff(starts, append=len(order))
        found = np.add.reduceat(own_shares, starts) > limit * lengths
        if lengths[found].sum() > least * len(order):
            sparse |= found.repeat(lengths)
    return order[sparse]


def varies_widely(operator: Operator) -> bool:
    """Whether a pair's average D could be far from what lies between its particles."""
    return operator.scales.relative is not None and operator.scales.relative.min() < 0.25


def sample(operator: Operator, points: Array, values: Array, steps: int) -> Sample:
    """Gather what the two examinations need."""
    from scipy.spatial import KDTree  # Slow to import, and rarely needed.

    scales, round_points = operator.scales, operator.scales.whiten(points).clip(-1e100, 1e100)
    peaks = np.abs(values).max(axis=0)
    relative = np.ones(len(points)) if scales.relative is None else scales.relative
    return Sample(
        round_points,
        values / np.where(peaks > 0, peaks, 1.0),
        relative,
        scales.bandwidths(operator.options, np.arange(len(points))),
        scales.bandwidth * np.sqrt(scales.beta * steps * relative),
        None if scales.tensors is None else scales.tensors / relative[:, None, None],
        KDTree(round_points, balanced_tree=False, compact_nodes=False),
        np.random.default_rng(0),
    )


def lost_dispersion(
    state: Sample, particles: Indices, carried: bool
) -> tuple[float, float, float] | None:
    """The share of D that is lost, the error, and the factor by which h is too narrow.

    Each decade of D is judged alone, so that a fast zone hides no slow one. But particles
    that a flow has `carried` through fast and slow cells alike are all judged together.
    """
    if carried:
        return _lost_among(state, np.arange(len(state.points)))
    decades = np.log10(state.relative[particles]).clip(-12).astype(int)
    found = (_lost_among(state, particles[decades == decade]) for decade in np.unique(decades))
    return max(filter(None, found), key=lambda loss: loss[1], default=None)


def _lost_among(state: Sample, particles: Indices) -> tuple[float, float, float] | None:
    first = state.some(particles)
    second = state.near(first, state.reaches[first] * 2.0 ** state.rng.integers(0, 3, len(first)))
    apart = np.linalg.norm(state.points[second] - state.points[first], axis=1)
    # The change that dispersion should make in the run, as a share of the peak.
    change = (
        state.contrast(first, second)
        * (state.reaches[first] / np.maximum(apart, state.reaches[first])) ** 2
    )
    if change.max() < 2 * _ERROR:
        return None
    chosen = state.rng.choice(len(first), _MEASURED, p=change**2 / np.sum(change**2))
    first, towards = first[chosen], state.points[second[chosen]] - state.points[first[chosen]]

    losses = _losses(state, first, towards, 1.0)
    loss = float(losses.mean())
    error = loss * np.quantile(change[chosen], 0.9) / 2
    allowed = (
        _EVEN_LOSS
        if losses.std() < 0.02
        else _RANDOM_LOSS + 2 * losses.std() / math.sqrt(len(set(first)))
    )
    if loss < allowed or error < _ERROR:
        return None
    # Wide enough to bridge the gaps ahead and, among random particles, for an own share of 5%.
    factor = 1.5
    while (
        factor < 1e4
        and np.median(_losses(state, first[:32], 1e6 * towards[:32], factor / 1.5)) > 0.3
        and factor * np.median(state.bandwidths[first]) < np.median(apart[chosen])
    ):
        factor *= 1.5
    if allowed > _EVEN_LOSS:
        count, dimension = min(24, len(state.points) - 1), state.points.shape[1]
        radii = state.tree.query(state.points[first], [count + 1])[0][:, 0]
        wanted = (
            radii * (19 * UNIT_BALL[dimension] / count) ** (1 / dimension) / math.sqrt(2 * np.pi)
        )
        factor = max(factor, np.median(wanted / state.bandwidths[first]))
    return loss, error, factor


def _losses(state: Sample, particles: Indices, towards: Array, widening: float) -> Array:
    """One minus each kernel's second moment in a direction, over h².

    Only the half ahead is used, and mirrored, so that a wall behind does not count as a loss.
    `towards` leads to the furthest particle found. If the kernel reaches beyond that, a wall may
    be ahead too, and no more counts than the particle's own weight.
    """
    widths = widening * state.bandwidths[particles]
    crowd = state.tree.query_ball_point(
        state.points[particles[:8]], 4.5 * widths[:8], return_length=True
    ).max()
    some = slice(_MOST_NEIGHBOURS // crowd + 2)  # Crowded kernels are alike, so a few will do.
    particles, towards, widths = particles[some], towards[some], widths[some]
    apart = np.maximum(np.linalg.norm(towards, axis=1), 1e-300)
    towards, walled = towards / apart[:, None], apart < 3 * widths
    found = state.tree.query_ball_point(state.points[particles], 4.5 * widths)
    owner = np.arange(len(particles)).repeat([len(near) for near in found])
    offsets = state.points[np.concatenate(found)] - state.points[particles[owner]]
    offsets /= widths[owner, None]
    if state.tensors is not None:
        rounding = np.linalg.inv(np.linalg.cholesky(state.tensors[particles]))
        offsets, towards = (
            np.einsum("nij,nj->ni", rounding[owner], offsets),
            np.einsum("nij,nj->ni", rounding, towards),
        )
        towards /= np.linalg.norm(towards, axis=1, keepdims=True)
    ahead = np.einsum("ni,ni->n", offsets, towards[owner])
    weights = np.exp(-np.einsum("ni,ni->n", offsets, offsets) / 2) * (1 + np.sign(ahead.round(6)))
    totals = np.bincount(owner, weights)
    losses = 1 - np.bincount(owner, weights * ahead**2) / totals
    return np.where(walled, np.minimum(losses, 1 / totals), losses)


def skipped_resistance(state: Sample, options: Options, carried: bool) -> float | None:
    """The error from pairs that conduct far better than the ground between them."""
    first = state.some(np.arange(len(state.points)))
    second = state.near(first, state.bandwidths[first] * state.rng.uniform(0.3, 2.5, len(first)))
    a, b = state.relative[first], state.relative[second]
    pair = (a + b) / 2 if options.average == "arithmetic" else 2 * a * b / (a + b)
    offsets = state.points[second] - state.points[first]
    apart, widest = np.linalg.norm(offsets, axis=1), state.bandwidths.max()
    linked = (apart > 0) & (apart < 2.5 * widest * (1.0 if options.bandwidth else np.sqrt(pair)))
    first, second, a, b, pair, offsets, apart = (
        values[linked] for values in (first, second, a, b, pair, offsets, apart)
    )
    shares = (np.arange(4)[:, None] + state.rng.random(len(first))) / 4
    along = state.tree.query(state.points[first] + shares[:, :, None] * offsets)[1]
    resistance = np.mean(1 / state.relative[along], axis=0)
    skipping = resistance * pair > 2.5
    # A flow has a few nearly still spots, which the solute passes by.
    if np.count_nonzero(skipping) < max(3, 0.02 * carried * len(skipping)):
        return None
    first, second = first[skipping], second[skipping]
    # Set against the resistance of all that the solute crosses in the run, on both sides.
    crossed = state.reaches[first] / a[skipping] + state.reaches[second] / b[skipping]
    missed = (apart * (resistance - 1 / pair))[skipping] / (2 * crossed)
    beyond = [state.near(ends, state.reaches[ends]) for ends in (first, second)]
    contrast = np.maximum(state.contrast(first, second), state.contrast(*beyond))
    error = float(np.quantile(contrast * missed / (1 + missed), 0.8))
    return error if error > _ERROR else None
