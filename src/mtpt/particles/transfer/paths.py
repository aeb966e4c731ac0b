"""Which fast path serves which options, and how far it must look."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np

from mtpt.particles.arrays import Array
from mtpt.particles.geometry.points import extremes, middle_of
from mtpt.particles.geometry.space import Space
from mtpt.particles.geometry.walls import Walls

from . import kernels, weights
from .barriers import separated_pairs
from .cells.path import Cloud
from .line.exchange import LineScheme
from .line.path import Images, SortedLine
from .mesh import costs, layout
from .mesh.path import MeshedCloud
from .options import NORMALIZATIONS, Options
from .scales import Scales

Path = SortedLine | MeshedCloud | Cloud
AnyCloud = TypeVar("AnyCloud", bound=MeshedCloud | Cloud)
_MOST_FALL = 24.0
_KERNELS = {
    "gaussian": weights.GAUSSIAN,
    "wendland": weights.WENDLAND,
    "cubic-spline": weights.CUBIC_SPLINE,
    "parabolic": weights.PARABOLIC,
}


@dataclass
class PathChooser:
    """Builds the path for each step of a run, accurate from step `first_save` to `steps`."""

    options: Options
    steps: int
    first_save: int
    crowd: float = 100.0  # the most particles under one kernel that the run has met
    needs_doubles: bool = False  # whether the cell lists must not use single precision

    def path(self, points: Array, scales: Scales, walls: Walls, space: Space) -> Path:
        """The fastest path that covers the options."""
        if space.has_barriers:
            return self.cloud(points, scales, walls, space)
        return self._line(points, scales, walls) or self._normalized(
            lambda: self._mesh(points, scales, walls) or self._cells(points, scales, walls, space),
            scales.beta,
        )

    def cloud(self, points: Array, scales: Scales, walls: Walls, space: Space) -> Cloud:
        """The cell lists, which cover everything."""
        return self._normalized(lambda: self._cells(points, scales, walls, space), scales.beta)

    def _line(self, points: Array, scales: Scales, walls: Walls) -> SortedLine | None:
        options, h, relative = self.options, scales.bandwidth, scales.relative
        if not (
            points.shape[1] == 1
            and options.kernel == "gaussian"
            and options.cutoff is None
            and options.form != "green"
            and options.normalization == "symmetric"
            and options.tolerance > 1e-11
        ):
            return None
        accuracy = options.tolerance, self.steps, self.first_save
        points = scales.whiten(points)
        if walls.has_images:
            reach = math.sqrt(2 * math.log(4 * (self.steps + len(points)) / options.tolerance))
            lower, upper = float(walls.lower[0]) / scales.unit, float(walls.upper[0]) / scales.unit
            if relative is not None or 2 * reach * h > upper - lower:
                return None
            images = Images(lower, upper, walls.periodic[0], 2 * reach * h)
            return SortedLine(points, LineScheme(h, *accuracy), images=images)
        if relative is None:
            return SortedLine(points, LineScheme(h, *accuracy))
        # One particle may have a larger dispersion, as the article's source has.
        source, usual = int(relative.argmax()), float(relative.min())
        if options.bandwidth is not None or usual < 0.01 or np.sum(relative > usual) > 1:
            return None
        pair = (1 + usual) / 2 if options.average == "arithmetic" else 2 * usual / (1 + usual)
        scheme = LineScheme(h * math.sqrt(usual), *accuracy, h * math.sqrt(pair), h)
        return SortedLine(points, scheme, source)

    def _normalized(self, sum_densities: Callable[[], AnyCloud], beta: float) -> AnyCloud:
        options, cloud = self.options, sum_densities()
        trimmed = cloud.scheme.reach < (options.cutoff or cloud.scheme.support)
        crowd = cloud.crowding().max()
        self._allow_for_fall(crowd)
        if grown := trimmed and crowd > 2 * self.crowd:
            self.crowd = crowd
        if grown or (cloud.single and self.needs_doubles):
            cloud = sum_densities()
        cloud.normalize(NORMALIZATIONS[options.normalization], options.tolerance, beta)
        return cloud

    def _allow_for_fall(self, crowd: float) -> None:
        """Use double precision from now on, if a pulse falls so fast that rounding would show."""
        self.needs_doubles |= bool(weights.fall_per_step(crowd, self.first_save) > _MOST_FALL)

    def _mesh(self, points: Array, scales: Scales, walls: Walls) -> MeshedCloud | None:
        options = self.options
        # The reach only grows, so a cutoff within it rules out the mesh before any sampling.
        if not costs.covers(options, scales, walls, len(points)) or self._is_cut(scales, points):
            return None
        usual, most = costs.crowds(points, scales, options)
        if most > 1.5 * self.crowd:  # Knowing that now saves a second attempt.
            self.crowd = most
        self._allow_for_fall(2 * most)
        scheme = self._scheme(scales, points)
        demand = self.steps + self.crowd, weights.fall_per_step(self.crowd, self.first_save)
        budget = costs.budget(len(points), scales, scheme, options, demand, usual)
        if self._is_cut(scales, points) or budget.saved < 0:
            return None
        found = layout.lay_out(points, scales, walls, scheme, budget)
        return found and MeshedCloud(*found, scales.relative, scheme, self.first_save)

    def _is_cut(self, scales: Scales, points: Array) -> bool:
        cutoff = self.options.cutoff
        return cutoff is not None and self._scheme(scales, points).reach >= cutoff

    def _cells(self, points: Array, scales: Scales, walls: Walls, space: Space) -> Cloud:
        scheme = self._scheme(scales, points)
        apart = None
        if space.has_barriers:
            apart = separated_pairs(space, points, scales, self.options, scheme.reach)
        points, owners = walls.with_images(points, scheme.reach * scales.extents(scheme.dimension))
        points = scales.whiten(points)
        # A pair and its image, or the pair that is taken out again, must round alike.
        single = not (space.has_barriers or len(owners)) and self._single_will_do(
            points, scales, scheme.reach
        )
        return Cloud(points, owners, scales.relative, scheme, scales.tensors, apart, single)

    def _single_will_do(self, points: Array, scales: Scales, reach: float) -> bool:
        """Whether kernels may be rounded by 1e-7. Fluxes are not, so mass is still conserved."""
        options = self.options
        if self.needs_doubles or options.tolerance < 1e-6 or scales.tensors is not None:
            return False
        narrowest = 1.0 if scales.relative is None else math.sqrt(scales.relative.min())
        lower, upper = extremes(points)
        return (
            options.normalization == "symmetric"
            and not options.replaces
            and reach > 5.8  # Rounding may move a pair across the cutoff.
            and narrowest > 1e-3
            and float((upper - lower).max()) < 1e6 * narrowest * scales.bandwidth
        )

    def _scheme(self, scales: Scales, points: Array) -> weights.Scheme:
        options, dimension = self.options, points.shape[1]
        variation = weights.UNIFORM
        if scales.relative is not None:
            variation = weights.VARIABLE_BETA if options.bandwidth else weights.VARIABLE_BANDWIDTH
        if scales.tensors is not None:
            variation = weights.VARIABLE_TENSOR
        reach = support = kernels.support(options.kernel, dimension)
        if options.kernel == "gaussian":
            # What the Gaussian's tail leaves out adds up over steps and over neighbours.
            # Eq. 16 does not return it to its source, so there the two multiply.
            repeats = self.steps * self.crowd if options.replaces else self.steps + self.crowd
            if options.normalization == "moment":  # It weighs the tail by r², over a small density.
                repeats *= 50
            tail = math.sqrt(2 * math.log(4**dimension * repeats / options.tolerance))
            reach = (
                min(_with_slack(options.cutoff, scales, points), tail) if options.cutoff else tail
            )
        return weights.Scheme(
            dimension,
            scales.bandwidth,
            reach,
            _KERNELS[options.kernel],
            support,
            options.form == "gradient",
            variation,
            options.average == "harmonic",
            moment=options.normalization == "moment",
        )


def _with_slack(cutoff: float, scales: Scales, points: Array) -> float:
    """A pair that lies exactly at the cutoff counts, however its coordinates were rounded."""
    rounding = 4 * np.spacing(np.abs(middle_of(points)))
    narrowest = 1.0 if scales.relative is None else math.sqrt(scales.relative.min())
    blur = np.linalg.norm(rounding / scales.extents(points.shape[1])) / max(narrowest, 1e-2)
    return cutoff * kernels.CUTOFF_SLACK + min(float(blur), 1e-3)
