"""The article's walkers (Section 3.3), around a source that stays in place.

All bandwidths share the walk. They are divided into groups of up to four, and each group takes
the cheapest way through Eq. 8 that is accurate enough: `pairs.py` or `nodes.py`.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array
from mtpt.particles.compiled.jit import compiled
from mtpt.particles.compiled.normal import standard_normal

from . import nodes, pairs, walkers
from .scheme import PulseScheme, Scan, single

_POSITIONS_AT_ONCE = 50_000  # This many stay in the processor's cache while the groups use them.

# These settings keep each RMSE right to 1e-4. A crowd is the number of particles per bandwidth.
_NEGLIGIBLE = 3e-6  # Solute below this share of the final peak need not be transferred.
_REACH = 5.3  # in bandwidths; the Gaussian has 4e-6 of its variance beyond it
_USUAL_PLUME = 400  # the most particles per plume width for which that reach is enough
_LEAST_CROWD = 1.2  # Among fewer walkers, the weights are too rough for nodes.
_FINE_SPACING = 0.2  # of the nodes, in bandwidths; it is enough for a single step
_FEW_STEPS = 30  # Over more steps, the errors of the nodes average out.
_MANY_STEPS = 400  # More steps than these allow no wider spacing.
_SMALL_BETA = 0.03  # A smaller β allows no wider spacing.
_SMOOTH_CROWD = 8  # Beyond this, the kernel and not the density limits the spacing.
_LARGE_CROWD = 100  # Beyond this, nodes cost little beside the walkers, and so are made finer.
# Polygons err several times more than splines. A small β and a brisk walk make up for that.
_LARGEST_POLYGON_BETA = 0.25
_LEAST_POLYGON_MOBILITY = 0.4

# These costs of one step are in nanoseconds, as measured on a Zen 5 without AVX-512.
_WALK_COST = 3.0  # per walker
_SORTED_WALKER_COST = 7.0
_PAIR_COST = 1.3
_SPREAD_WALKER_COST = 3.2
_POLYGON_WALKER_COST = 1.5
_POLYGON_NODE_COST = 10.0
_NODE_COST = 5.5
_NODE_PAIR_COST = 0.62
_PLUME_EXTENT = 7.0  # the length that holds solute, in plume widths, on average over a run


class _BandwidthGroup(NamedTuple):
    """Bandwidths that go through Eq. 8 together."""

    bandwidths: tuple[float, ...]
    cost: float
    spacing: float | None = None  # of the nodes, or None for pairs
    uses_polygons: bool = False


def _mobility(scheme: PulseScheme) -> float:
    """Return D_RW / D_MT, up to 1. The less the walkers move, the less the errors average out."""
    return min((scheme.walk_length / scheme.dispersion_length) ** 2, 1)


def _reach(scheme: PulseScheme, bandwidths: tuple[float, ...]) -> float:
    """Return the distance beyond which the widest of some kernels is left out."""
    # Many particles make the RMSE small, and slow ones keep the same gaps for many steps.
    strictness = max(scheme.n_particles * scheme.plume_width / _USUAL_PLUME, 1) / _mobility(scheme)
    return max(bandwidths) * math.sqrt(_REACH**2 + math.log(strictness))


def _node_spacing(scheme: PulseScheme, bandwidth: float) -> float:
    """Return the widest spacing of nodes that is accurate enough. The numbers are fitted."""
    crowd = bandwidth * scheme.n_particles
    spacing = _FINE_SPACING * _mobility(scheme) ** 0.1
    if scheme.steps >= _FEW_STEPS:
        spacing *= min(scheme.steps, _MANY_STEPS) ** 0.08 * min(crowd, _SMOOTH_CROWD) ** 0.18
        # Near β = 1, a walker takes on the interpolated value whole, with all of its error.
        spacing *= 0.85 * max(scheme.beta(bandwidth), _SMALL_BETA) ** -0.06
    return bandwidth * spacing * min(_LARGE_CROWD / crowd, 1) ** 0.2


def _polygons_will_do(scheme: PulseScheme, bandwidth: float) -> bool:
    """Return whether the larger errors of polygons are small in each step, and average out."""
    return (
        scheme.steps >= _FEW_STEPS
        and scheme.beta(bandwidth) <= _LARGEST_POLYGON_BETA
        and _mobility(scheme) >= _LEAST_POLYGON_MOBILITY
    )


def _ways(scheme: PulseScheme, bandwidths: tuple[float, ...]) -> list[_BandwidthGroup]:
    """Return the ways in which up to four rising bandwidths can form one group."""
    n_particles = scheme.n_particles
    reach = _reach(scheme, bandwidths)
    extent = min(_PLUME_EXTENT * scheme.plume_width + 2 * reach, 1)
    pair_count = extent * n_particles**2 * min(reach, 0.5)
    ways = [
        _BandwidthGroup(bandwidths, _SORTED_WALKER_COST * n_particles + _PAIR_COST * pair_count)
    ]
    if bandwidths[0] * n_particles < _LEAST_CROWD:
        return ways

    spacing = _node_spacing(scheme, bandwidths[0])
    node_count = (extent + 2 * reach) / spacing
    node_cost = node_count * (_NODE_COST + _NODE_PAIR_COST * reach / spacing)
    ways.append(_BandwidthGroup(bandwidths, node_cost + _SPREAD_WALKER_COST * n_particles, spacing))
    if _polygons_will_do(scheme, bandwidths[0]):
        polygon_cost = _POLYGON_WALKER_COST * n_particles + _POLYGON_NODE_COST / spacing
        ways.append(
            _BandwidthGroup(bandwidths, node_cost + polygon_cost, spacing, uses_polygons=True)
        )
    return ways


def _cost(groups: list[_BandwidthGroup]) -> float:
    return sum(group.cost for group in groups)


@functools.lru_cache(maxsize=64)
def _divide(scan: Scan) -> list[_BandwidthGroup]:
    """Return the cheapest division of the bandwidths into groups, in rising order."""
    bandwidths = tuple(sorted(scan.bandwidths))
    cheapest: list[list[_BandwidthGroup]] = [[]]  # Entry k divides the first k bandwidths.
    for stop in range(1, len(bandwidths) + 1):
        divisions = [
            [*cheapest[first], last_group]
            for first in range(max(stop - walkers.BANDWIDTHS, 0), stop)
            for last_group in _ways(scan.scheme, bandwidths[first:stop])
        ]
        cheapest.append(min(divisions, key=_cost))
    return cheapest[-1]


@functools.lru_cache(maxsize=64)
def _lay_out(scheme: PulseScheme, group: _BandwidthGroup) -> pairs.PairKernels | nodes.NodeMesh:
    """Return what stays the same for a group in all steps of all realizations."""
    bandwidths = np.array(group.bandwidths)
    reach = _reach(scheme, group.bandwidths)
    negligible = _NEGLIGIBLE * scheme.peak
    if group.spacing is None:
        return pairs.lay_out(scheme, bandwidths, reach, negligible)
    return nodes.lay_out(scheme, bandwidths, group.spacing, group.uses_polygons, reach, negligible)


class _Solute:
    """The concentrations of one group: a vector for each walker, and one for the source."""

    def __init__(self, scheme: PulseScheme, group: _BandwidthGroup) -> None:
        self._layout = _lay_out(scheme, group)
        self._count = len(group.bandwidths)
        self._walkers, self._source = walkers.initial_vectors(scheme.n_particles)

    def transfer(self, path: "_Path") -> None:
        """Apply Eq. 8 at each step of a path."""
        if isinstance(self._layout, nodes.NodeMesh):
            nodes.transfer(self._layout, path.unsorted, self._walkers, self._source)
        else:
            pairs.transfer(self._layout, path.sorted, self._walkers, self._source)

    def concentrations(self) -> Array:
        """Return a row for each bandwidth, with the source first."""
        return walkers.concentrations(self._walkers, self._source)[: self._count]


class _Path:
    """The walkers' positions in some steps, in the forms that the groups ask for."""

    def __init__(self, positions: Array) -> None:
        self._positions = positions

    @functools.cached_property
    def unsorted(self) -> Array:
        return single(self._positions)

    @functools.cached_property
    def sorted(self) -> pairs.SortedPath:
        return pairs.sort(self._positions)


@compiled
def _walk(x: Array, walk_length: float, noise: Array) -> Array:
    """Apply Eq. 21 to `x` for each row of noise, and return the positions after each step."""
    path = np.empty((len(noise), len(x)))
    for step in range(len(noise)):
        for i in range(len(x)):
            # The source draws the first number of each row, as it does in `article.py`.
            moved = x[i] + walk_length * noise[step, i + 1]
            # Each wall that is crossed mirrors the line. Without a branch, this is vectorised.
            crossings = np.rint(moved)
            parity = abs(crossings - 2 * np.rint(crossings / 2))
            x[i] = (moved - crossings) * (1 - 2 * parity)
            path[step, i] = x[i]
    return path


def run(start: Array, scan: Scan, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return the final (N,) positions, and a row of concentrations for each bandwidth.

    The source comes first in both, as it does in the starting positions.
    """
    scheme = scan.scheme
    solutes = [_Solute(scheme, group) for group in _divide(scan)]
    x = start.copy()
    steps_at_once = max(_POSITIONS_AT_ONCE // scheme.n_particles, 1)
    for done in range(0, scheme.steps, steps_at_once):
        steps = min(steps_at_once, scheme.steps - done)
        noise = standard_normal(rng, steps, scheme.n_particles)
        before_walk = x[1:].copy()
        positions = _walk(x[1:], scheme.walk_length, noise)
        if not scheme.walks_first:  # Each transfer then takes place where the last walk ended.
            positions = np.vstack([before_walk, positions[:-1]])
        path = _Path(positions)
        for solute in solutes:
            solute.transfer(path)
    concentrations = np.vstack([solute.concentrations() for solute in solutes])
    return x, concentrations[np.searchsorted(sorted(scan.bandwidths), scan.bandwidths)]


def seconds(scan: Scan) -> float:
    """Return a rough time for `run`."""
    step_cost = _WALK_COST * scan.scheme.n_particles + _cost(_divide(scan))
    return 1e-9 * scan.scheme.steps * step_cost
