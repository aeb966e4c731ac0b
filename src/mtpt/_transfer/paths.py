"""Which fast path serves which options, and how far it must look."""

import math
from dataclasses import dataclass

import numpy as np

from .. import _kernels
from .._fast import weights
from .._fast.cloud import Cloud
from .._fast.line import LineScheme
from .._fast.sorted_line import SortedLine
from .._types import Array
from .._walls import Walls
from .options import NORMALIZATIONS, Options
from .scales import Scales

Path = SortedLine | Cloud
_KERNELS = {
    "gaussian": weights.GAUSSIAN,
    "wendland": weights.WENDLAND,
    "cubic-spline": weights.CUBIC_SPLINE,
}


@dataclass
class Planner:
    """Builds the path for each step of a run, accurate from step `first_save` to `steps`."""

    options: Options
    steps: int
    first_save: int
    crowd: float = 100.0  # the most particles under one kernel that the run has met

    def path(self, points: Array, scales: Scales, walls: Walls) -> Path:
        """The fastest path that covers the options."""
        return self._line(points, scales, walls) or self.cloud(points, scales, walls)

    def _line(self, points: Array, scales: Scales, walls: Walls) -> SortedLine | None:
        options, h, relative = self.options, scales.bandwidth, scales.relative
        if not (
            points.shape[1] == 1
            and options.kernel == "gaussian"
            and options.cutoff is None
            and options.form != "green"
            and options.normalization == "symmetric"
            and options.tolerance > 1e-11
            and not walls.has_images
        ):
            return None
        points = scales.whiten(points)
        accuracy = options.tolerance, self.steps, self.first_save
        if relative is None:
            return SortedLine(points, LineScheme(h, *accuracy))
        # One particle may have a larger dispersion, as the article's source has.
        source, usual = int(relative.argmax()), float(relative.min())
        if options.bandwidth is not None or usual < 0.01 or np.sum(relative > usual) > 1:
            return None
        pair = (1 + usual) / 2 if options.average == "arithmetic" else 2 * usual / (1 + usual)
        scheme = LineScheme(h * math.sqrt(usual), *accuracy, h * math.sqrt(pair), h)
        return SortedLine(points, scheme, source)

    def cloud(self, points: Array, scales: Scales, walls: Walls) -> Cloud:
        """The cell lists, which cover everything."""
        options = self.options
        cloud = self._unnormalized_cloud(points, scales, walls)
        trimmed = cloud.scheme.reach < (options.cutoff or cloud.scheme.support)
        if trimmed and (crowd := cloud.crowding().max()) > 2 * self.crowd:
            self.crowd = crowd
            cloud = self._unnormalized_cloud(points, scales, walls)
        if not cloud.normalize(NORMALIZATIONS[options.normalization], options.tolerance):
            raise ValueError("normalization='sinkhorn' did not converge; raise tolerance.")
        return cloud

    def _unnormalized_cloud(self, points: Array, scales: Scales, walls: Walls) -> Cloud:
        options, dimension = self.options, points.shape[1]
        variation = weights.UNIFORM
        if scales.relative is not None:
            variation = weights.VARIABLE_BETA if options.bandwidth else weights.VARIABLE_BANDWIDTH
        reach = support = _kernels.support(options.kernel, dimension)
        if options.kernel == "gaussian":
            # What the Gaussian's tail leaves out adds up over steps and over neighbours.
            # Eq. 16 does not return it to its source, so there the two multiply.
            repeats = self.steps * self.crowd if options.replaces else self.steps + self.crowd
            tail = math.sqrt(2 * math.log(4**dimension * repeats / options.tolerance))
            reach = min((options.cutoff or math.inf) * _kernels.CUTOFF_SLACK, tail)
        scheme = weights.Scheme(
            dimension,
            scales.bandwidth,
            reach,
            _KERNELS[options.kernel],
            support,
            options.form == "gradient",
            variation,
            options.average == "harmonic",
        )
        points, owners = walls.with_images(points, reach * scales.extents(dimension))
        return Cloud(scales.whiten(points), owners, scales.relative, scheme)
