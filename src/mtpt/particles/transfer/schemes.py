"""The schemes that a user chooses with the options of `MassTransfer`."""

from typing import TYPE_CHECKING, Any

import numpy as np

from mtpt.particles.arrays import Array
from mtpt.particles.core.context import Context
from mtpt.particles.core.warnings import StabilityWarning
from mtpt.particles.fields.forms import as_tensors
from mtpt.particles.geometry.grid import Space
from mtpt.particles.geometry.walls import Walls

from . import diagnosis
from .adaptive.operator import OwnKernels, sort_for
from .adaptive.pieces import Buffers
from .adaptive.surroundings import in_cells
from .adaptive.widths import Recipe
from .operator import Operator
from .options import Options
from .paths import PathChooser
from .scales import Scales, scales_of
from .transfer import Weights

if TYPE_CHECKING:
    from scipy.sparse import csr_array

_REACH = 2.5  # bandwidths, beyond which a pair carries little solute
_STEP_TO_CHECK = 8  # By then a random walk has broken up a lattice, if it is going to.


class ArticleScheme:
    """The article's scheme, Eq. 8, with any kernel and normalisation."""

    def __init__(self, options: Options, context: Context) -> None:
        self.tolerance = options.tolerance
        self._options = options
        self._chooser = PathChooser(options, context.timing.steps, context.timing.first_save)
        self._is_checked = False
        if options.normalization == "volume" and not context.domain._is_uniform:
            raise ValueError(
                "normalization='volume' would mistake a change of porosity or thickness for chance."
                " Leave out the options, and MassTransfer weighs by volumes in any flow."
            )

    def _scales(self, dispersion: Any, context: Context) -> Scales:
        dt = context.timing.dt
        scales = scales_of(dispersion, self._options, dt, context.particles.points, context.walls)
        message = diagnosis.overshoot(scales, self._options, dt)
        if message:
            context.warnings.once("beta", message, StabilityWarning)
        return scales

    def weights(self, dispersion: Any, context: Context) -> Weights | None:
        scales = self._scales(dispersion, context)
        if not scales.beta:
            return None
        options = self._options
        dimension = context.particles.points.shape[1]
        path = self._chooser.path(context.particles.points, scales, context.walls, context.space)
        is_plain = (options.normalization, options.form) == ("symmetric", "kernel")
        return Weights(
            Operator(options, scales, path),
            suit_ends=is_plain and options.bandwidth is None,
            density_beta=options.beta or 1.0,
            reaches=None if scales.relative is None else _REACH * scales.extents(dimension),
        )

    def matrix(self, dispersion: Any, context: Context) -> "csr_array | None":
        scales = self._scales(dispersion, context)
        points = context.particles.points
        return article_matrix(self._options, scales, points, context.walls, context.space)

    def check(self, weights: Weights, after: Array, context: Context) -> None:
        timing = context.timing
        is_due = timing.number >= min(_STEP_TO_CHECK, timing.steps - 1)
        if is_due and not self._is_checked and np.ptp(after, axis=0).any():
            self._is_checked = True
            assert isinstance(weights.operator, Operator)
            diagnosis.check_thickness(weights.operator, context)
            diagnosis.check_lost_dispersion(weights.operator, context)


def article_matrix(
    options: Options, scales: Scales, points: Array, walls: Walls, space: Space
) -> "csr_array | None":
    """Return A of Eq. 15, or 𝒢 of Eq. 17. The result is None if nothing disperses."""
    from scipy import sparse  # Slow to import, and rarely needed.

    if not scales.beta:
        return None
    chooser = PathChooser(options, steps=1, first_save=1, needs_doubles=True)
    weights, i, j = chooser.cloud(points, scales, walls, space).entries()
    shape = len(points), len(points)
    exchange = scales.beta * sparse.coo_array((weights, (i, j)), shape=shape).tocsr()
    if options.replaces:
        return exchange
    return (exchange + sparse.diags_array(1 - exchange.sum(axis=1))).tocsr()


class RecipeScheme:
    """The scheme in which each particle's kernel follows a fixed recipe, as with `neighbours`."""

    def __init__(
        self, recipe: Recipe, tolerance: float, context: Context, substeps: int = 1
    ) -> None:
        self.tolerance = tolerance
        self._substeps = substeps
        self._recipe = recipe
        self._buffers = Buffers()
        if context.timing.is_first:
            context.check_filled()

    def _operator(self, dispersion: Any, context: Context) -> OwnKernels:
        points = context.particles.points
        dt = context.timing.dt
        tensors = as_tensors(dispersion, points.shape[1])
        surroundings = in_cells(points, context.grid, context.particle_size, context.walls)
        particles = sort_for(points, tensors, surroundings, dt / self._substeps, self._recipe)
        return OwnKernels(
            particles, tensors, surroundings, dt, self._recipe, self._buffers, self._substeps
        )

    def weights(self, dispersion: Any, context: Context) -> Weights:
        return Weights(self._operator(dispersion, context), suit_ends=True)

    def matrix(self, dispersion: Any, context: Context) -> "csr_array":
        return self._operator(dispersion, context).matrix()

    def check(self, weights: Weights, after: Array, context: Context) -> None:
        """Check nothing, since the user has chosen the kernels' width."""
