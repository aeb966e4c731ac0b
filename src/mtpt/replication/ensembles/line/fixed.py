"""The article's random particles that stay in place (Section 3.2).

Their weights never change, so many steps are one Chebyshev series, which `band.py` sums. All time
steps of one bandwidth share the terms of that series, and differ only in its coefficients.

Where the particles are dense under the kernel, the concentration of all but the source is a smooth
function of the position. Evenly spaced nodes then stand in for the particles throughout the run,
and only the final concentrations are interpolated to the particles.
"""

import functools
import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array
from mtpt.particles.compiled.simd import LANES, PADDING
from mtpt.particles.transfer import chebyshev

from . import band, stand_ins
from .scheme import WALL, PulseScheme, Scan, single

# These settings keep each RMSE right to 1e-4. Lengths are in bandwidths, and a crowd is the number
# of particles per bandwidth.
_REACH = 5.7  # The Gaussian has 4e-7 of its variance beyond it.
_SHORT_RUN = 10  # a sum of β over the steps, up to which that reach is also enough across gaps
_SERIES_ERROR = 2e-7  # in the RMSE, as a share of the final peak
_NEGLIGIBLE = 1e-7  # Solute below this share of the final peak need not be transferred.
_WIDEST_GAP = 2.0  # Across a wider gap, the weights are too rough for nodes.
_SPACING = 0.3  # of the nodes, in a smooth crowd
_SMOOTH_CROWD = 18
# A kernel that is nearly as wide as the plume feels the walls, and needs finer nodes.
_WIDE_SPACING = 0.09  # as a share of the bandwidth or of the plume's width, whichever is larger

# These rough costs are in seconds, as measured on a Zen 5 without AVX-512.
_SERIES_COST = 1e-5
_PARTICLE_COST = 7e-9
_ROW_COST = 4e-10  # for one row of the band, in one term
_WEIGHING_COST = 10 * _ROW_COST
_USUAL_BOUND = 1.125  # on the eigenvalues


class _Realization(NamedTuple):
    """The particles of one realization, sorted."""

    x: Array
    source: int
    widest_gap: float
    padded_x: Array  # These two are the particles as points for `band.weigh`.
    counts: Array


class _Series:
    """The cases that share a bandwidth, and so the terms of one series."""

    def __init__(self, bandwidth: float, scheme_by_row: dict[int, PulseScheme]) -> None:
        self.rows = np.array(list(scheme_by_row))
        self._bandwidth = bandwidth
        self._schemes = list(scheme_by_row.values())
        self._tables: dict[float, Array] = {}

        scheme = self._schemes[0]  # All have the same particles and the same plume.
        self._n_particles = scheme.n_particles
        self._peak = scheme.peak
        # What the kernel's tail lets through a wide gap adds up over the steps.
        short_runs = max(scheme.steps * scheme.beta(bandwidth) / _SHORT_RUN, 1)
        self._reach = math.sqrt(_REACH**2 + 2 * math.log(short_runs))
        smoothness = min(bandwidth * scheme.n_particles / _SMOOTH_CROWD, 1)
        spacing = _SPACING * bandwidth * smoothness**0.15  # The power is fitted.
        for_wide_kernel = _WIDE_SPACING * max(scheme.plume_width, bandwidth)
        self._spacing = min(spacing, for_wide_kernel)

    def _table(self, bound: float) -> Array:
        """Return a column of coefficients for each case, given the bound on the eigenvalues."""
        if bound not in self._tables:
            # No term of the series has a larger RMS than the pulse has, which is √N.
            error = _SERIES_ERROR * self._peak / math.sqrt(self._n_particles)
            columns = [
                chebyshev.coefficients(scheme.beta(self._bandwidth), scheme.steps, bound, error)
                for scheme in self._schemes
            ]
            table = np.zeros((max(map(len, columns)), len(columns)))
            for case, column in enumerate(columns):
                table[: len(column), case] = column
            self._tables[bound] = table
        return self._tables[bound]

    def _node_spacing(self, widest_gap: float) -> float | None:
        """Return the spacing of the nodes, or None if the particles themselves should be used."""
        gap = widest_gap / self._bandwidth
        spacing = self._spacing / max(gap, 1) ** 0.5
        if gap > _WIDEST_GAP or spacing * self._n_particles < 1:
            return None
        return spacing

    def _at_points(self, x: Array, counts: Array, source: int) -> Array:
        """Return a row of final concentrations at some points for each case."""
        weights = band.weigh(x, counts, self._bandwidth, self._reach)
        bound = chebyshev.round_bound(weights.row_sums.max())
        pulse = float(self._n_particles)
        negligible = _NEGLIGIBLE * self._peak
        return band.sum_series(weights, source, pulse, self._table(bound), bound, negligible)

    def concentrations(self, particles: _Realization) -> Array:
        """Return a row of final concentrations at the particles for each case."""
        x, source, widest_gap, padded_x, counts = particles
        spacing = self._node_spacing(widest_gap)
        if spacing is None:
            return self._at_points(padded_x, counts, source)[:, : len(x)]
        nodes = stand_ins.node_count(spacing)
        positions, counts = stand_ins.points(x, source, spacing, nodes)
        at_points = self._at_points(positions, counts, source=nodes // 2)
        return stand_ins.interpolate(x, source, spacing, nodes, at_points)

    def seconds(self) -> float:
        """Return a rough time for `concentrations`."""
        usual_widest_gap = math.log(self._n_particles) / self._n_particles
        spacing = self._node_spacing(usual_widest_gap)
        point_count = 1 / spacing if spacing else self._n_particles
        neighbours = min(2 * self._reach * self._bandwidth, 1) * point_count
        row_count = point_count / LANES * (LANES + neighbours)
        row_cost = _WEIGHING_COST + _ROW_COST * len(self._table(_USUAL_BOUND))
        return _SERIES_COST + _PARTICLE_COST * self._n_particles + row_cost * row_count


@functools.lru_cache(maxsize=64)
def _divide(scans: tuple[Scan, ...]) -> list[_Series]:
    """Divide the cases into series."""
    cases = [(scheme, bandwidth) for scheme, bandwidths in scans for bandwidth in bandwidths]
    by_bandwidth: dict[float, dict[int, PulseScheme]] = defaultdict(dict)
    for row, (scheme, bandwidth) in enumerate(cases):
        by_bandwidth[bandwidth][row] = scheme
    return [_Series(bandwidth, schemes) for bandwidth, schemes in by_bandwidth.items()]


def run(start: Array, scans: tuple[Scan, ...]) -> tuple[Array, Array]:
    """Return the sorted (N,) positions, and a row of final concentrations for each case."""
    x = np.sort(start)
    particles = _Realization(
        x=x,
        source=int(x.searchsorted(0.0)),
        widest_gap=float(np.diff(np.concatenate([[-WALL], x, [WALL]])).max()),
        padded_x=single(np.concatenate([x, np.full(PADDING, np.inf)])),
        counts=np.concatenate([np.ones(len(x)), np.zeros(PADDING)]),
    )
    case_count = sum(len(scan.bandwidths) for scan in scans)
    concentrations = np.empty((case_count, len(x)))
    for series in _divide(scans):
        concentrations[series.rows] = series.concentrations(particles)
    return x, concentrations


def seconds(scans: tuple[Scan, ...]) -> float:
    """Return a rough time for `run`."""
    return sum(series.seconds() for series in _divide(scans))
