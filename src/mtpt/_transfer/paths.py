"""Which fast path serves which options, and how far it must look."""

import math
from dataclasses import dataclass

import numpy as np

from .. import _kernels
from .._fast import weights
from .._fast.cloud import Cloud
from .._fast.line import LineScheme
from .._fast.sorted_line import SortedLine
from .._flow.period import Period
from .._types import Array
from .._walls import Walls
from .barriers import separated_pairs
from .options import NORMALIZATIONS, Options
from .scales import Scales
from .walled_line import WalledLine

Path = SortedLine | WalledLine | Cloud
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

    def path(self, points: Array, scales: Scales, walls: Walls, medium: Period | None) -> Path:
        """The fastest path that covers the options."""
        line = None if medium and medium.grid.barrier.any() else self._line(points, scales, walls)
        return line or self.cloud(points, scales, walls, medium)

    def _line(self, points: Array, scales: Scales, walls: Walls) -> SortedLine | WalledLine | None:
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
        if walls.has_images:
            reach = math.sqrt(2 * math.log(4 * (self.steps + len(points)) / options.tolerance))
            margins = 2 * reach * scales.extents(1)
            if relative is not None or margins > 4 * (walls.upper - walls.lower):
                return None
            points, owners = walls.with_images(points, margins)
            return WalledLine(scales.whiten(points), owners, LineScheme(h, *accuracy))
        points = scales.whiten(points)
        if relative is None:
            return SortedLine(points, LineScheme(h, *accuracy))
        # One particle may have a larger dispersion, as the article's source has.
        source, usual = int(relative.argmax()), float(relative.min())
        if options.bandwidth is not None or usual < 0.01 or np.sum(relative > usual) > 1:
            return None
        pair = (1 + usual) / 2 if options.average == "arithmetic" else 2 * usual / (1 + usual)
        scheme = LineScheme(h * math.sqrt(usual), *accuracy, h * math.sqrt(pair), h)
        return SortedLine(points, scheme, source)

    def cloud(self, points: Array, scales: Scales, walls: Walls, medium: Period | None) -> Cloud:
        """The cell lists, which cover everything."""
        options = self.options
        cloud = self._unnormalized_cloud(points, scales, walls, medium)
        trimmed = cloud.scheme.reach < (options.cutoff or cloud.scheme.support)
        if trimmed and (crowd := cloud.crowding().max()) > 2 * self.crowd:
            self.crowd = crowd
            cloud = self._unnormalized_cloud(points, scales, walls, medium)
        if not cloud.normalize(NORMALIZATIONS[options.normalization], options.tolerance):
            raise ValueError("normalization='sinkhorn' did not converge; raise tolerance.")
        return cloud

    def _unnormalized_cloud(
        self, points: Array, scales: Scales, walls: Walls, medium: Period | None
    ) -> Cloud:
        options, dimension = self.options, points.shape[1]
        variation = weights.UNIFORM
        if scales.relative is not None:
            variation = weights.VARIABLE_BETA if options.bandwidth else weights.VARIABLE_BANDWIDTH
        if scales.tensors is not None:
            variation = weights.VARIABLE_TENSOR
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
        blocked = medium is not None and medium.grid.barrier.any()
        apart = separated_pairs(medium, points, scales, reach) if medium and blocked else None
        points, owners = walls.with_images(points, reach * scales.extents(dimension))
        return Cloud(scales.whiten(points), owners, scales.relative, scheme, scales.tensors, apart)
