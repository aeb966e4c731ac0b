"""The choice of the path that computes Eq. 8, and of how far its kernels reach.

The line is the fastest path, but covers only the article's scheme in one dimension. The mesh
covers most Gaussian schemes, and is taken if its estimated cost is lower. The cell lists cover
everything.

How far a Gaussian must reach, and whether single precision will do, depend on how many particles
crowd under a kernel. That is known only once the densities have been summed. So the chooser
assumes the largest crowd that the run has met, and sums again if that was far too few.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from mtpt.particles.arrays import Array
from mtpt.particles.geometry.grid import Space
from mtpt.particles.geometry.points import extremes, middle_of
from mtpt.particles.geometry.walls import Walls

from . import kernels, weights
from .cells.barriers import separated_pairs
from .cells.lists import CellLists
from .cells.path import Cloud
from .line.exchange import LineScheme
from .line.path import Images, SortedLine
from .mesh import layout
from .mesh.path import COVERED_NORMALIZATIONS, MeshedCloud, MeshedParticles
from .options import NORMALIZATIONS, Options
from .scales import Scales

Path = SortedLine | MeshedCloud | Cloud
Arranged = TypeVar("Arranged", bound=MeshedParticles | CellLists)

_KERNELS = {
    "gaussian": weights.GAUSSIAN,
    "wendland": weights.WENDLAND,
    "cubic-spline": weights.CUBIC_SPLINE,
    "parabolic": weights.PARABOLIC,
}

# The line and the mesh interpolate, and round-off keeps them from meeting a smaller tolerance.
_LEAST_INTERPOLATED_TOLERANCE = 1e-11
# On the line, the other particles' D must be at least this share of the source's.
_LEAST_SHARE_OF_SOURCE = 0.01

# The reach allows for a crowd that is this many times larger than the one it was chosen for.
_CROWD_MARGIN = 2
# A sample's estimate of the crowd is uncertain, so a smaller excess already raises the reach.
_SAMPLED_CROWD_MARGIN = 1.5
# A second moment weighs the Gaussian's tail by r², and may be far below the density.
_MOMENT_TAIL_FACTOR = 50

# Single precision rounds a kernel by about 1e-7. These limits keep that within the tolerance.
_SINGLE_LEAST_TOLERANCE = 1e-6
_SINGLE_MOST_FALL = 24.0  # see `weights.fall_per_step`
_SINGLE_LEAST_REACH = 5.8  # Rounding may move a pair across the cutoff, where W is then 5e-8.
_SINGLE_LEAST_WIDTH = 1e-3  # of the narrowest kernel, over the widest
_SINGLE_MOST_EXTENT = 1e6  # of the particles, in units of the narrowest kernel

# These two limit the slack that a cutoff gets for the rounding of coordinates.
_SLACK_LEAST_WIDTH = 1e-2  # of the narrowest kernel that is allowed for, over the widest
_MOST_SLACK = 1e-3  # in bandwidths


@dataclass
class PathChooser:
    """Builds the path for each step of a run, accurate from step `first_save` to step `steps`."""

    options: Options
    steps: int
    first_save: int
    crowd: float = 100.0  # the most particles under one kernel that the run has met or assumed
    needs_doubles: bool = False  # whether the cell lists must not use single precision

    def path(self, points: Array, scales: Scales, walls: Walls, space: Space) -> Path:
        """Return the fastest path that covers the options, for (N, d) points."""
        if space.has_barriers:
            return self.cloud(points, scales, walls, space)
        line = self._line(points, scales, walls)
        if line is not None:
            return line

        def arrange() -> MeshedParticles | CellLists:
            return self._mesh(points, scales, walls) or self._cells(points, scales, walls, space)

        arranged = self._fitted_to_crowd(arrange)
        if isinstance(arranged, MeshedParticles):
            return MeshedCloud(arranged, self.options, self.first_save)
        return Cloud(arranged, self.options, scales.beta)

    def cloud(self, points: Array, scales: Scales, walls: Walls, space: Space) -> Cloud:
        """Return the path over cell lists, even if another one would be faster."""
        lists = self._fitted_to_crowd(lambda: self._cells(points, scales, walls, space))
        return Cloud(lists, self.options, scales.beta)

    def _fitted_to_crowd(self, arrange: Callable[[], Arranged]) -> Arranged:
        """Arrange the particles, and do so again if their crowd needs more reach or precision."""
        arranged = arrange()
        crowd = arranged.crowding.max()
        self._allow_for_fall(crowd)
        drops_tail = arranged.scheme.reach < (self.options.cutoff or arranged.scheme.support)
        needs_more_reach = drops_tail and crowd > _CROWD_MARGIN * self.crowd
        if needs_more_reach:
            self.crowd = crowd
        if needs_more_reach or (arranged.single and self.needs_doubles):
            return arrange()
        return arranged

    def _allow_for_fall(self, crowd: float) -> None:
        """Use double precision from now on, if a pulse falls so fast that rounding would show."""
        if weights.fall_per_step(crowd, self.first_save) > _SINGLE_MOST_FALL:
            self.needs_doubles = True

    def _line(self, points: Array, scales: Scales, walls: Walls) -> SortedLine | None:
        """Return the path along a line, or None if it does not cover the case."""
        options = self.options
        is_covered = (
            points.shape[1] == 1
            and options.kernel == "gaussian"
            and options.cutoff is None
            and options.form != "green"
            and options.normalization == "symmetric"
            and options.tolerance > _LEAST_INTERPOLATED_TOLERANCE
        )
        if not is_covered:
            return None
        h = scales.bandwidth
        relative = scales.relative
        points = scales.whiten(points)
        scheme = LineScheme(h, options.tolerance, self.steps, self.first_save)

        if walls.has_images:
            reach = _gaussian_reach(1, self.steps + len(points), options.tolerance)
            margin = 2 * reach * h
            lower = float(walls.lower[0]) / scales.unit
            upper = float(walls.upper[0]) / scales.unit
            if relative is not None or margin > upper - lower:
                return None
            images = Images(lower, upper, walls.periodic[0], margin)
            return SortedLine(points, scheme, images=images)
        if relative is None:
            return SortedLine(points, scheme)

        # One particle may have a larger dispersion, as the article's source has.
        usual = float(relative.min())
        has_one_source = usual >= _LEAST_SHARE_OF_SOURCE and np.sum(relative > usual) <= 1
        if options.bandwidth is not None or not has_one_source:
            return None
        with_source = (1 + usual) / 2  # Eq. 3, for a pair with the source
        if options.average == "harmonic":
            with_source = 2 * usual / (1 + usual)
        scheme = LineScheme(
            h * math.sqrt(usual),
            options.tolerance,
            self.steps,
            self.first_save,
            h * math.sqrt(with_source),
            h,
        )
        return SortedLine(points, scheme, source=int(relative.argmax()))

    def _mesh(self, points: Array, scales: Scales, walls: Walls) -> MeshedParticles | None:
        """Return the particles on a mesh, or None if no mesh covers the case at a lower cost."""
        options = self.options
        # The reach only grows, so a cutoff within it rules out the mesh before any sampling.
        if not self._mesh_covers(points, scales, walls) or self._is_cut(points, scales):
            return None
        usual_crowd, largest_crowd = layout.estimate_crowds(points, scales, options)
        if largest_crowd > _SAMPLED_CROWD_MARGIN * self.crowd:
            self.crowd = largest_crowd  # Knowing that now saves a second attempt.
        self._allow_for_fall(_CROWD_MARGIN * largest_crowd)
        scheme = self._scheme(points, scales)
        spacing = layout.node_spacing(
            scales,
            scheme,
            options.tolerance,
            repeats=self.steps + self.crowd,
            fall=weights.fall_per_step(self.crowd, self.first_save),
        )
        allowance = layout.allowance(
            len(points), scheme, options, spacing=spacing, crowd=usual_crowd
        )
        if self._is_cut(points, scales) or allowance.saved < 0:
            return None
        placed = layout.lay_out(points, scales, walls, scheme, allowance)
        if placed is None:
            return None
        positions, axes = placed
        return MeshedParticles(positions, axes, scales.relative, scheme)

    def _mesh_covers(self, points: Array, scales: Scales, walls: Walls) -> bool:
        """Return whether a mesh can give these weights, for enough particles to consider one."""
        options = self.options
        stretch = scales.stretch
        is_oblique = stretch is not None and np.count_nonzero(stretch) > len(stretch)
        return (
            len(points) >= layout.FEWEST_PARTICLES
            and options.kernel == "gaussian"
            and not options.replaces
            and NORMALIZATIONS[options.normalization] in COVERED_NORMALIZATIONS
            and options.tolerance > _LEAST_INTERPOLATED_TOLERANCE
            and scales.tensors is None
            and (scales.relative is None or options.average == "arithmetic")
            and not (is_oblique and walls.has_images)
        )

    def _is_cut(self, points: Array, scales: Scales) -> bool:
        """Return whether the user's cutoff ends the kernel before its tail is negligible."""
        cutoff = self.options.cutoff
        return cutoff is not None and self._scheme(points, scales).reach >= cutoff

    def _cells(self, points: Array, scales: Scales, walls: Walls, space: Space) -> CellLists:
        """Return the particles and their images, sorted into cells."""
        scheme = self._scheme(points, scales)
        separated = None
        if space.has_barriers:
            separated = separated_pairs(space, points, scales, self.options, scheme.reach)
        margins = scheme.reach * scales.extents(scheme.dimension)
        points, image_owners = walls.with_images(points, margins)
        points = scales.whiten(points)
        # A pair and its image, or a separated pair that is taken out again, must round alike.
        repeats_pairs = space.has_barriers or len(image_owners) > 0
        return CellLists(
            points,
            image_owners,
            scheme,
            dispersion=scales.relative,
            tensors=scales.tensors,
            separated=separated,
            allow_single=not repeats_pairs and self._single_will_do(points, scales, scheme.reach),
            crowding_from_moments=self.options.normalization == "moment",
        )

    def _single_will_do(self, points: Array, scales: Scales, reach: float) -> bool:
        """Return whether kernels may be rounded to single precision.

        Fluxes are never rounded, so mass is conserved either way.
        """
        options = self.options
        if self.needs_doubles or options.tolerance < _SINGLE_LEAST_TOLERANCE:
            return False
        if scales.tensors is not None or options.normalization != "symmetric" or options.replaces:
            return False
        narrowest = _narrowest_width(scales)
        lower, upper = extremes(points)
        return (
            reach > _SINGLE_LEAST_REACH
            and narrowest > _SINGLE_LEAST_WIDTH
            and float((upper - lower).max()) < _SINGLE_MOST_EXTENT * narrowest * scales.bandwidth
        )

    def _scheme(self, points: Array, scales: Scales) -> weights.Scheme:
        """Return the kernel of the exchange, with the reach that the present crowd needs."""
        options = self.options
        dimension = points.shape[1]
        if scales.tensors is not None:
            variation = weights.VARIABLE_TENSOR
        elif scales.relative is None:
            variation = weights.UNIFORM
        elif options.bandwidth:
            variation = weights.VARIABLE_BETA
        else:
            variation = weights.VARIABLE_BANDWIDTH

        reach = support = kernels.support(options.kernel, dimension)
        if options.kernel == "gaussian":
            # What the Gaussian's tail leaves out adds up over steps and over neighbours.
            # Eq. 16 does not return it to its source, so there the two multiply.
            repeats = self.steps * self.crowd if options.replaces else self.steps + self.crowd
            if options.normalization in ("moment", "volume"):
                repeats *= _MOMENT_TAIL_FACTOR
            reach = _gaussian_reach(dimension, repeats, options.tolerance)
            if options.cutoff:
                reach = min(_with_slack(options.cutoff, points, scales), reach)
        return weights.Scheme(
            dimension=dimension,
            bandwidth=scales.bandwidth,
            reach=reach,
            kernel=_KERNELS[options.kernel],
            support=support,
            gradient=options.form == "gradient",
            variation=variation,
            harmonic_dispersion=options.average == "harmonic",
        )


def _gaussian_reach(dimension: int, repeats: float, tolerance: float) -> float:
    """Return the bandwidths beyond which the tail, counted `repeats` times, is within tolerance."""
    # Each further dimension puts up to four times more of the kernel into its tail.
    return math.sqrt(2 * math.log(4**dimension * repeats / tolerance))


def _narrowest_width(scales: Scales) -> float:
    """Return the root of the least relative dispersion: the narrowest kernel over the widest."""
    return 1.0 if scales.relative is None else math.sqrt(scales.relative.min())


def _with_slack(cutoff: float, points: Array, scales: Scales) -> float:
    """Widen a cutoff, so that a pair exactly at it counts however its coordinates were rounded."""
    rounding = 4 * np.spacing(np.abs(middle_of(points)))  # two last places for each particle
    in_widest_bandwidths = np.linalg.norm(rounding / scales.extents(points.shape[1]))
    slack = in_widest_bandwidths / max(_narrowest_width(scales), _SLACK_LEAST_WIDTH)
    return cutoff * kernels.CUTOFF_SLACK + min(float(slack), _MOST_SLACK)
