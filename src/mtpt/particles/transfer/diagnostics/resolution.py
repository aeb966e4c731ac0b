"""Whether the particles resolve the kernel, and the kernel the dispersion, where there is solute.

A quick check of the layout picks suspect particles. Only if it finds any, or if D varies widely,
does a full check examine sample pairs with a k-d tree. docs/internals/algorithms.md has the
estimates.
"""

import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.geometry.points import UNIT_BALL
from mtpt.particles.transfer.kernels import LEAST_MOMENT
from mtpt.particles.transfer.operator import Operator
from mtpt.particles.transfer.options import Options

from .survey import narrowest_reach

# The share of D that random particles lose, from their neighbours' weight over their own weight.
ExpectedLoss = Callable[[float], float]

_PROBES, _STEEPEST, _MEASURED, _MOST_NEIGHBOURS = 4, 64, 192, 400_000
# What is tolerated: an error over the peak, and a loss of D among random and even particles.
_ERROR, _RANDOM_LOSS, _EVEN_LOSS = 0.02, 0.2, 0.07


class Sample(NamedTuple):
    """One species, in coordinates where kernels are round. Arrays have a row per particle."""

    points: Array
    values: Array  # in units of the peak
    relative: Array  # D over the largest
    bandwidths: Array
    reaches: Array  # √(2 D T): how far solute disperses in the whole run
    tensors: Array | None  # over `relative`, where the kernels' shapes differ
    tree: Any
    rng: np.random.Generator
    moment_beta: float | None  # β, if the normalisation is by the second moment

    def some(self, particles: Indices) -> Indices:
        """A random sample, and the particles that differ most from the next in the list.

        The list has neighbours together, so the latter find a narrow pulse that the sample misses.
        """
        count = min(8 * len(particles), max(len(particles) // 16, 2000), 20_000)
        jumps = np.abs(np.diff(self.values[particles], prepend=self.values[particles[0]]))
        steepest = np.argpartition(-jumps, min(_STEEPEST, len(jumps) - 1))[:_STEEPEST]
        return np.append(self.rng.choice(particles, count), particles[steepest])

    def near(self, particles: Indices, distances: Array) -> Indices:
        """For each, the particle nearest to a point that far away, in a random direction."""
        offsets = self.rng.standard_normal(self.points[particles].shape)
        offsets *= (distances / np.linalg.norm(offsets, axis=1))[:, None]
        return self.tree.query(self.points[particles] + offsets)[1]

    def contrast(self, first: Indices, second: Indices) -> Array:
        """The difference in concentration."""
        return np.abs(self.values[first] - self.values[second])


def suspects(operator: Operator, points: Array, turn: int, expected: ExpectedLoss) -> Indices:
    """The particles in sparse stretches, or all if a few see no neighbours in some direction."""
    scales, size = operator.scales, len(points)
    if points.shape[1] > 1:
        probes = (np.arange(_PROBES) + turn * _PROBES) * 1_000_003 % size
        widths = scales.bandwidths(operator.options, probes)
        moments = narrowest_reach(scales.whiten(points), probes, widths)
        # Equal moments show a lattice, in which a small loss is no matter of chance.
        is_even = np.count_nonzero(np.abs(moments - np.median(moments)) < 0.01) > 2
        if np.count_nonzero(moments < (1 - _EVEN_LOSS if is_even else 0.6)) > 2:
            return np.arange(size)
    order, own_shares = operator.path.sparseness()
    sparse = np.zeros(len(order), bool)
    # About this own weight loses the tolerated share of D, since the loss goes as 1 / crowding.
    critical = 1 / (1 + 5 * expected(5.0) / (0.9 * _RANDOM_LOSS))
    # A stretch of `block` neighbouring particles is suspect if their mean own weight is above
    # `limit`, and such stretches hold the share `least` of all. Short stretches need a higher
    # weight, because chance and the walls raise it in places.
    rules = (32, 0.5, 0.0), (32, 0.3, 0.02), (256, 1.3 * critical, 0.02), (2**62, critical, 0.0)
    for block, limit, least in rules:
        starts = np.arange(0, max(len(order) - block // 2, 1), block)
        lengths = np.diff(starts, append=len(order))
        found = np.add.reduceat(own_shares, starts) > limit * lengths
        if lengths[found].sum() > least * len(order):
            sparse |= found.repeat(lengths)
    return order[sparse]


def varies_widely(operator: Operator) -> bool:
    """Whether a pair's average D could be far from what lies between its particles."""
    return operator.scales.relative is not None and operator.scales.relative.min() < 0.25


def samples(operator: Operator, points: Array, values: Array, steps: int) -> Iterator[Sample]:
    """One for each species that varies. Each is judged as it would be without the others."""
    from scipy.spatial import KDTree  # Slow to import, and rarely needed.

    scales, round_points = operator.scales, operator.scales.whiten(points).clip(-1e100, 1e100)
    relative = np.ones(len(points)) if scales.relative is None else scales.relative
    bandwidths = scales.bandwidths(operator.options, np.arange(len(points)))
    reaches = scales.bandwidth * np.sqrt(scales.beta * steps * relative)
    tensors = None if scales.tensors is None else scales.tensors / relative[:, None, None]
    beta = scales.beta if operator.options.normalization == "moment" else None
    tree = KDTree(round_points, leafsize=32, balanced_tree=False, compact_nodes=False)
    for species in (column / np.abs(column).max() for column in values.T if np.ptp(column)):
        rng = np.random.default_rng(0)
        yield Sample(round_points, species, relative, bandwidths, reaches, tensors, tree, rng, beta)


def lost_dispersion(
    state: Sample, particles: Indices, carried: bool, expected: ExpectedLoss
) -> tuple[float, float, float] | None:
    """The share of D that is lost, the error, and the factor by which h is too narrow.

    Each decade of D is judged alone, so that a well resolved zone does not hide a poor one. If
    a flow has `carried` the particles through fast and slow cells, they are judged together.
    """
    if carried:
        return _lost_among(state, np.arange(len(state.points)), expected)
    decades = np.log10(state.relative[particles]).clip(-12).astype(int)
    found = (_lost_among(state, particles[decades == k], expected) for k in np.unique(decades))
    return max(filter(None, found), key=lambda loss: loss[1], default=None)


def _lost_among(
    state: Sample, particles: Indices, expected: ExpectedLoss
) -> tuple[float, float, float] | None:
    first = state.some(particles)
    for is_first_round in (True, False):
        reaches = state.reaches[first]
        second = state.near(first, reaches * 2.0 ** state.rng.integers(0, 3, len(first)))
        apart = np.linalg.norm(state.points[second] - state.points[first], axis=1)
        # The change that dispersion should make in the run, as a share of the peak.
        change = state.contrast(first, second) * (reaches / np.maximum(apart, reaches)) ** 2
        if change.max() < 2 * _ERROR:
            return None
        chosen = state.rng.choice(len(first), _MEASURED, p=change**2 / np.sum(change**2))
        if not is_first_round or len(set(first[chosen])) > _MEASURED // 4:
            break
        # A thin front is met by few pairs, so sample again around those.
        around = first[chosen].repeat(4)
        spread = state.reaches[around] * state.rng.uniform(0, 3, len(around))
        first = np.append(first[chosen], state.near(around, spread))
    first, towards = first[chosen], state.points[second[chosen]] - state.points[first[chosen]]

    losses = _losses(state, first, towards, 1.0)
    # A lattice loses the same everywhere, but it may lose more along one axis than along another.
    is_even = min(losses.std(), _losses(state, first, 0 * towards + towards[0], 1.0).std()) < 0.02
    allowed = _EVEN_LOSS if is_even else _RANDOM_LOSS + 2 * losses.std() / len(set(first)) ** 0.5
    loss = float(losses.mean())
    # The kernels' moments show only the first step's loss. The rest comes from the disorder.
    if not is_even and (lasting := _lasting_loss(state, first, particles, expected)) > _RANDOM_LOSS:
        loss, allowed = max(loss, lasting), _RANDOM_LOSS
    error = loss * np.quantile(change[chosen], 0.9) / 2
    if loss < allowed or error < _ERROR:
        return None
    # The cure is a kernel that spans the gaps. Among random particles, it must also make a
    # particle's own weight no more than 5% of its density.
    factor = 1.5
    while (
        factor < 1e4
        and np.median(_losses(state, first[:32], 1e6 * towards[:32], factor / 1.5)) > 0.3
        and factor * np.median(state.bandwidths[first]) < np.median(apart[chosen])
    ):
        factor *= 1.5
    if not is_even:
        count, dimension = min(24, len(state.points) - 1), state.points.shape[1]
        radii = state.tree.query(state.points[first], [count + 1])[0][:, 0]
        wanted = (
            radii * (19 * UNIT_BALL[dimension] / count) ** (1 / dimension) / math.sqrt(2 * np.pi)
        )
        factor = max(factor, np.median(wanted / state.bandwidths[first]))
    return loss, error, factor


def _lasting_loss(state: Sample, chosen: Indices, others: Indices, expected: ExpectedLoss) -> float:
    """The formula's loss at the chosen particles, or less if the others are nearly even."""

    def crowding(sample: Sample, particles: Indices) -> Array:
        owner, offsets, _ = _neighbourhoods(sample, particles, 1.0)
        return np.bincount(owner, np.exp(-np.sum(offsets**2, axis=1) / 2)).astype(float) - 1

    # The disorder is measured with one kernel for all, or a varying D would count as disorder.
    width = np.full(len(state.points), np.median(state.bandwidths[chosen]))
    alike = state._replace(bandwidths=width, tensors=None)
    # Among random particles the crowding has a variance of 2^(-d/2) times its mean. Half of that
    # counts as random too, to allow for the error of the sample.
    anywhere = crowding(alike, state.rng.choice(others, _MEASURED))
    disorder = anywhere.var() * 2 ** (state.points.shape[1] / 2) / max(anywhere.mean(), 1e-300)
    return min(2 * disorder, 1.0) * expected(crowding(state, chosen).mean())


def _neighbourhoods(
    state: Sample, particles: Indices, widening: float
) -> tuple[Indices, Array, Array]:
    """For each pair of one of the particles and a neighbour: which one, and the offset over h.

    Crowded kernels are alike, so of those only the first few are taken. The last result has
    the (d, d) map that makes each one's kernel round, which the offsets have been through.
    """
    widths = widening * state.bandwidths[particles]
    crowd = state.tree.query_ball_point(
        state.points[particles[:8]], 4.5 * widths[:8], return_length=True
    ).max()
    particles = particles[: _MOST_NEIGHBOURS // crowd + 2]
    found = state.tree.query_ball_point(state.points[particles], 4.5 * widths[: len(particles)])
    owner = np.arange(len(particles)).repeat([len(near) for near in found])
    offsets = state.points[np.concatenate(found)] - state.points[particles[owner]]
    offsets /= widths[owner, None]
    if state.tensors is None:
        return owner, offsets, np.tile(np.eye(offsets.shape[1]), (len(particles), 1, 1))
    rounding = np.linalg.inv(np.linalg.cholesky(state.tensors[particles]))
    return owner, np.einsum("nij,nj->ni", rounding[owner], offsets), rounding


def _losses(state: Sample, particles: Indices, towards: Array, widening: float) -> Array:
    """One minus each kernel's second moment in a direction, over h².

    Only the half ahead is used, and mirrored, so that a wall behind does not count as a loss.
    `towards` leads to the furthest particle found. If the kernel reaches beyond that, a wall may
    be ahead too, and no more counts than the particle's own weight.
    """
    owner, offsets, rounding = _neighbourhoods(state, particles, widening)
    particles, towards = particles[: len(rounding)], towards[: len(rounding)]
    walled = np.linalg.norm(towards, axis=1) < 3 * widening * state.bandwidths[particles]
    towards = np.einsum("nij,nj->ni", rounding, towards)
    towards /= np.maximum(np.linalg.norm(towards, axis=1, keepdims=True), 1e-300)
    ahead = np.einsum("ni,ni->n", offsets, towards[owner])
    squares = np.einsum("ni,ni->n", offsets, offsets)
    weights = np.exp(-squares / 2) * (1 + np.sign(ahead.round(6)))
    totals = np.bincount(owner, weights)
    densities, own_shares = totals, 1 / totals
    if state.moment_beta:  # Only the least density and the cap on the row sums lose any D.
        moments = np.bincount(owner, weights * squares) / offsets.shape[1]
        densities = np.maximum(moments, state.moment_beta * (totals - 1)).clip(LEAST_MOMENT)
        own_shares = 1 - moments / densities
    losses = 1 - np.bincount(owner, weights * ahead**2) / densities
    return np.where(walled, np.minimum(losses, own_shares), losses)


def skipped_resistance(state: Sample, options: Options, carried: bool) -> float | None:
    """The error from pairs whose mean D is far above that of the particles between them."""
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
    # The error is the skipped resistance over that of the distance that solute covers in the run.
    crossed = state.reaches[first] / a[skipping] + state.reaches[second] / b[skipping]
    missed = (apart * (resistance - 1 / pair))[skipping] / (2 * crossed)
    beyond = [state.near(ends, state.reaches[ends]) for ends in (first, second)]
    contrast = np.maximum(state.contrast(first, second), state.contrast(*beyond))
    error = float(np.quantile(contrast * missed / (1 + missed), 0.8))
    return error if error > _ERROR else None
