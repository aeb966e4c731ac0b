"""The settings of one run, on a line that reaches from -1/2 to 1/2 and has the source at 0.

Single precision is most accurate near 0, which is where the solute is. Kernels lack their constant
factor, which cancels in Eq. 10. So a particle adds 1 to its own density.
"""

import math
from typing import Any, NamedTuple, TypeVar

import numpy as np

from mtpt.particles.arrays import Array
from mtpt.particles.compiled.jit import inlined
from mtpt.particles.compiled.simd import Vector, where_below
from mtpt.particles.transfer.weights import gaussian
from mtpt.replication.study.problem import Problem

Lengths = TypeVar("Lengths", float, Array)
SINGLE: Any = np.float32  # The type `Array` stands for arrays of this precision too.

WALL = 0.5
# A particle's density is at least 1. At a node in a gap it is lower, and the weights there, which
# no particle has, would grow until they spoil the interpolation.
LEAST_DENSITY = 0.5
FARTHEST = 8.0  # Beyond this many bandwidths a kernel is set to zero, also to avoid tiny numbers.


class PulseScheme(NamedTuple):
    """One experiment at one N and Δt."""

    n_particles: int
    steps: int
    dispersion_length: float  # ℓ of Eq. 9, for a pair without the source
    transfer_share: float
    same_bandwidth: bool  # whether the source's pairs keep the others' h, or else their β
    walks_first: bool = True  # whether a step's walk comes before its transfer

    @classmethod
    def of(cls, problem: Problem, dt: float) -> "PulseScheme":
        """Return the scheme of a problem at one of its time steps."""
        return cls(
            n_particles=problem.n_particles,
            steps=problem.steps(dt),
            dispersion_length=problem.dispersion_length(dt) / problem.length,
            transfer_share=problem.transfer_share,
            same_bandwidth=problem.source_pairs == "same-bandwidth",
            walks_first=problem.order == "walk-first",
        )

    @property
    def plume_width(self) -> float:
        """The standard deviation of the exact answer, √(2 D T)."""
        return self.dispersion_length * math.sqrt(self.steps / self.transfer_share)

    @property
    def peak(self) -> float:
        """The highest concentration of the exact answer."""
        return 1 / (math.sqrt(2 * math.pi) * self.plume_width)

    @property
    def walk_length(self) -> float:
        """The standard deviation of a walker's step, √(2 D_RW Δt) of Eq. 21."""
        return self.dispersion_length * math.sqrt(1 / self.transfer_share - 1)

    @property
    def source_dispersion(self) -> float:
        """D̂ of Eq. 3 for a pair with the source, over that of the other pairs."""
        return (1 + 1 / self.transfer_share) / 2

    @property
    def source_widening(self) -> float:
        """The bandwidth of a pair with the source, over that of the other pairs."""
        return 1.0 if self.same_bandwidth else math.sqrt(self.source_dispersion)

    @property
    def source_own_kernel(self) -> float:
        """What the source adds to its own density. A wider kernel is lower."""
        return 1.0 if self.same_bandwidth else math.sqrt(self.transfer_share)

    def beta(self, bandwidths: Lengths) -> Lengths:
        """Return β of Eq. 9 for a pair without the source."""
        return (self.dispersion_length / bandwidths) ** 2

    def source_beta(self, bandwidths: Array) -> Array:
        """Return β of Eq. 9 for a pair with the source."""
        return self.source_dispersion * self.beta(self.source_widening * bandwidths)


class Scan(NamedTuple):
    """The bandwidths at which to run a scheme."""

    scheme: PulseScheme
    bandwidths: tuple[float, ...]


def single(values: Array) -> Array:
    """Return values in single precision."""
    return values.astype(SINGLE)


def kernel_table(distances: Array, bandwidths: Array) -> Array:
    """Return Eq. 6 with a row for each distance, and a column for each bandwidth."""
    scaled = np.abs(distances[:, None] / bandwidths)
    return single(np.where(scaled < FARTHEST, np.exp(-(scaled**2) / 2), 0.0))


@inlined
def kernel(scaled_distance: Vector, reach: float) -> Vector:
    """Return Eq. 6 for distances in bandwidths, and zero beyond `reach` bandwidths."""
    squared = scaled_distance * scaled_distance
    return where_below(squared, reach * reach, gaussian(squared, 1.0))
