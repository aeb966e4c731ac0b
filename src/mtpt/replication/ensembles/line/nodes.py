"""Eq. 8 among walkers that are dense under their kernel, by sums between nodes.

The weight 2 W(x - y) / (ρ(x) + ρ(y)) of Eq. 10 is then smooth on the scale h. So it is evaluated
only between evenly spaced nodes, and `splines.py` carries the sums to and from the walkers. No step
needs a sort, and the Gaussians between the nodes are the same in every step.

Spreading a walker's vector gives the nodes their masses and their counts of walkers in one go. In
the sums between nodes, a vector holds one quantity of two neighbouring nodes.

The walkers are the particles that take a random walk. The source is the one particle that starts
with all the solute, and stays at x = 0. Its pairs have their own kernel and β, so it is summed
apart. A node's mass is the sum of C over the walkers that it stands for, and its count is their
number. The array `spread` has both, before `splines.sharpened` takes out the splines' blur.
"""

import math
from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array
from mtpt.particles.compiled.jit import compiled, inlined, loop
from mtpt.particles.compiled.simd import (
    LANES,
    Vector,
    add,
    convert,
    high_halves,
    load,
    low_halves,
    maximum,
    store,
    zero,
)

from . import polygons, splines
from .scheme import LEAST_DENSITY, WALL, PulseScheme, kernel_table, single
from .walkers import BANDWIDTHS, in_both_halves, is_negligible, sum_of_halves

_SHORTENING = 0.85  # of the reach, which `_kernels_between_nodes` makes up for


class NodeMesh(NamedTuple):
    """What stays the same throughout a run. Each vector has the four bandwidths twice."""

    spacing: float
    node_count: int
    uses_polygons: bool  # or else cubic splines
    span: int  # the nodes on either side that a node reaches
    source_span: int  # and those that the source reaches
    padding: int  # an even number of nodes at either end, which no walker reaches
    negligible_mass: float  # Nodes with less than this are beyond the plume.
    kernels: Array  # (span + 1, LANES): W between nodes that are 0, 1, 2, ... apart
    source_kernels: Array  # (node_count × BANDWIDTHS,): W between each node and the source
    source_own_kernel: float  # what the source adds to its own density
    beta: Array  # (LANES,)
    source_beta: Array  # (LANES,)


def lay_out(
    scheme: PulseScheme,
    bandwidths: Array,
    spacing: float,
    uses_polygons: bool,
    reach: float,
    negligible: float,
) -> NodeMesh:
    """Return the mesh for up to four bandwidths.

    Kernels reach as far as `reach`, and solute below the concentration `negligible` stays put.
    """
    lanes = in_both_halves(bandwidths)
    span = int(_SHORTENING * reach / spacing)
    padding = _round_up_to_even(max(span, splines.FILTER_RADIUS))
    half_count = _round_up_to_even(WALL / spacing + splines.OVERHANG) + padding
    positions = spacing * np.arange(-half_count, half_count, dtype=float)
    widening = scheme.source_widening
    return NodeMesh(
        spacing=spacing,
        node_count=2 * half_count,
        uses_polygons=uses_polygons,
        span=span,
        source_span=int(widening * reach / spacing) + splines.OVERHANG,
        padding=padding,
        negligible_mass=negligible * scheme.n_particles * spacing,
        kernels=_kernels_between_nodes(spacing, span, lanes),
        source_kernels=kernel_table(positions, widening * lanes[:BANDWIDTHS]).ravel() / widening,
        source_own_kernel=scheme.source_own_kernel,
        beta=single(scheme.beta(lanes)),
        source_beta=single(scheme.source_beta(lanes)),
    )


def _kernels_between_nodes(spacing: float, span: int, bandwidths: Array) -> Array:
    """Return W with a row for each distance up to `span` nodes.

    The last row also carries the variance of the tail beyond it, which lets the span be shorter.
    """
    distances = spacing * np.arange(2 * span, dtype=float)
    kernels = kernel_table(distances, bandwidths)
    kernels[span] = distances[span:] ** 2 @ kernels[span:] / distances[span] ** 2
    return kernels[: span + 1]


def _round_up_to_even(number: float) -> int:
    return 2 * math.ceil(number / 2)


class _Fields(NamedTuple):
    """The quantities of one step, each with the shape (node_count × BANDWIDTHS,)."""

    masses: Array
    counts: Array
    densities: Array


@inlined
def _window(mesh: NodeMesh, spread: Array) -> tuple[int, int]:
    """Return the range of nodes that the plume or the source can reach. Both ends are even."""
    middle = mesh.node_count // 2
    end = mesh.node_count - mesh.padding
    first = mesh.padding
    while first < middle and is_negligible(spread, first, mesh.negligible_mass):
        first += 1
    last = end - 1
    while last > middle and is_negligible(spread, last, mesh.negligible_mass):
        last -= 1
    first = max(min(first - mesh.span, middle - mesh.source_span), mesh.padding)
    stop = min(max(last + mesh.span, middle + mesh.source_span) + 1, end)
    return first - first % 2, stop + stop % 2


@inlined
def _split(mesh: NodeMesh, spread: Array, first: int, stop: int, fields: _Fields) -> None:
    """Fill in the masses and counts of all nodes that those from `first` to `stop` can reach."""
    end = mesh.node_count - mesh.padding
    for node in range(max(first - mesh.padding, mesh.padding), min(stop + mesh.padding, end), 2):
        left = splines.sharpened(spread, node)
        right = splines.sharpened(spread, node + 1)
        store(fields.masses, node * BANDWIDTHS, low_halves(left, right))
        store(fields.counts, node * BANDWIDTHS, high_halves(left, right))


@inlined
def _sum_densities(mesh: NodeMesh, first: int, stop: int, fields: _Fields) -> Vector:
    """Fill in Eq. 5 at the nodes from `first` to `stop`, and return it at the source."""
    counts = fields.counts
    at_source = zero(counts)
    for at in range(first * BANDWIDTHS, stop * BANDWIDTHS, LANES):
        source_kernel = load(mesh.source_kernels, at)
        at_source += source_kernel * load(counts, at)
        # The two sides have sums of their own, so that neither waits for the other.
        from_left = source_kernel
        # The node's own count needs no factor, since W(0) is 1 in the units of `scheme.py`.
        from_right = load(counts, at)
        for distance in range(1, mesh.span + 1):
            kernel = load(mesh.kernels, (distance, 0))
            from_left += kernel * load(counts, at - distance * BANDWIDTHS)
            from_right += kernel * load(counts, at + distance * BANDWIDTHS)
        store(fields.densities, at, maximum(from_left + from_right, LEAST_DENSITY))
    return sum_of_halves(at_source) + mesh.source_own_kernel


@inlined
def _sum_neighbours(mesh: NodeMesh, fields: _Fields, at: int) -> tuple[Vector, Vector]:
    """Return Σ_j 𝒲_ij C_j and Σ_j 𝒲_ij over the walkers j, at two nodes."""
    masses, counts, densities = fields
    density = load(densities, at)
    gain = zero(masses)
    loss = zero(masses)
    # The far nodes come first. Added to a large sum, their terms would be rounded away in every
    # step alike, and the mass would drift.
    for distance in range(mesh.span, 0, -1):
        left = at - distance * BANDWIDTHS
        right = at + distance * BANDWIDTHS
        with_left = density + load(densities, left)
        with_right = density + load(densities, right)
        # Division is slow, so the two sides share one.
        scale = load(mesh.kernels, (distance, 0)) / (with_left * with_right)
        gain += scale * (with_right * load(masses, left) + with_left * load(masses, right))
        loss += scale * (with_right * load(counts, left) + with_left * load(counts, right))
    # Eq. 4 takes the mean of two densities, and not their sum.
    own_weight = 1.0 / density
    gain = 2.0 * gain + own_weight * load(masses, at)
    loss = 2.0 * loss + own_weight * load(counts, at)
    return gain, loss


@loop
def _exchange(
    mesh: NodeMesh, spread: Array, fields: _Fields, source: Array, rates: Array, sharp_rates: Array
) -> None:
    """Apply Eq. 8 to the source, and fill in the walkers' rates at the nodes.

    A node's vector of rates holds Σ_j β 𝒲_ij C_j and then Σ_j β 𝒲_ij.
    """
    first, stop = _window(mesh, spread)
    _split(mesh, spread, first, stop, fields)
    source_density = _sum_densities(mesh, first, stop, fields)
    beta = load(mesh.beta, 0)
    at_source = convert(load(source, 0), rates)
    source_change = zero(rates)
    for node in range(first, stop, 2):
        at = node * BANDWIDTHS
        gain, loss = _sum_neighbours(mesh, fields, at)
        mean_density = 0.5 * (source_density + load(fields.densities, at))
        # This is β 𝒲 for the pair of the source and a walker at the node.
        link = load(mesh.source_beta, 0) * load(mesh.source_kernels, at) / mean_density
        source_change += link * (load(fields.masses, at) - load(fields.counts, at) * at_source)
        gain = beta * gain + link * at_source
        loss = beta * loss + link
        store(rates, node * LANES, low_halves(gain, loss))
        store(rates, (node + 1) * LANES, high_halves(gain, loss))
    add(source, 0, convert(sum_of_halves(source_change), source))

    # An earlier step's window may have left rates beyond the ends of this one.
    for distance in range(splines.FILTER_RADIUS):
        store(rates, (first - 1 - distance) * LANES, 0.0)
        store(rates, (stop + distance) * LANES, 0.0)
    splines.fill(sharp_rates, 0.0)
    for node in range(first, stop):
        store(sharp_rates, node * LANES, splines.sharpened(rates, node))


@inlined
def _update(walkers: Array, walker: int, rates: Vector) -> None:
    """Apply Eq. 8 to a walker's vector, which has four concentrations and then four ones.

    The ones gain what they lose, and so stay as they are.
    """
    values = load(walkers, walker * LANES)
    loss = high_halves(rates, rates)
    store(walkers, walker * LANES, values + (rates - loss * values))


@compiled
def transfer(mesh: NodeMesh, path: Array, walkers: Array, source: Array) -> None:
    """Apply Eq. 8 to the vectors of the walkers and the source, at each row of positions."""
    n_walkers = path.shape[1]
    stencils = splines.empty_stencils(n_walkers)
    fields = _Fields(
        masses=splines.filled(mesh.node_count // 2, 0.0),
        counts=splines.filled(mesh.node_count // 2, 0.0),
        densities=splines.filled(mesh.node_count // 2, LEAST_DENSITY),
    )
    spread = splines.filled(mesh.node_count, 0.0)
    rates = splines.filled(mesh.node_count, 0.0)
    sharp_rates = splines.filled(mesh.node_count, 0.0)
    corner_count = polygons.CORNERS_PER_NODE * mesh.node_count if mesh.uses_polygons else 0
    at_corners = splines.filled(corner_count, 0.0)
    for step in range(len(path)):
        if mesh.uses_polygons:
            polygons.locate(path[step], mesh.spacing, mesh.node_count, stencils)
            splines.fill(at_corners, 0.0)
            for i in range(n_walkers):
                polygons.spread(stencils, i, load(walkers, i * LANES), at_corners)
            polygons.to_nodes(at_corners, spread, mesh.padding)
        else:
            splines.locate(path[step], mesh.spacing, mesh.node_count, stencils)
            splines.fill(spread, 0.0)
            for i in range(n_walkers):
                splines.spread(stencils, i, load(walkers, i * LANES), spread)

        _exchange(mesh, spread, fields, source, rates, sharp_rates)

        if mesh.uses_polygons:
            polygons.to_corners(sharp_rates, at_corners, mesh.padding)
            for i in range(n_walkers):
                _update(walkers, i, polygons.interpolate(stencils, i, at_corners))
        else:
            for i in range(n_walkers):
                _update(walkers, i, splines.interpolate(stencils, i, sharp_rates))
