"""The scheme of `MassTransfer` without options, which chooses its own kernels.

On a lattice, and among very dense particles, the article's Gaussian loses no dispersion and has
the fastest paths, so it is used there. Any other particles get the kernels of `adaptive`. Those
widen as far as the particles' disorder needs, weigh each particle by the volume around it, and
follow bending streamlines. Walls always mirror, and no concentration leaves the range that the
particles had before the step.
"""

import math
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mtpt.particles.arrays import Array
from mtpt.particles.compiled.jit import compiled
from mtpt.particles.core.context import Context
from mtpt.particles.core.process import Advects, Tick
from mtpt.particles.fields.forms import as_tensors
from mtpt.particles.geometry.points import extremes
from mtpt.particles.geometry.walls import Walls

from . import diagnosis
from .adaptive.operator import OwnKernels, sample_kernels, sort_for, wider_reaches
from .adaptive.pieces import Buffers
from .adaptive.surroundings import Surroundings, in_cells, in_uniform_water
from .adaptive.survey import neighbours_needed, neighbours_of_random_particles
from .adaptive.widths import COUNT, Recipe
from .ends import water_shares
from .kernels import NARROW_SHARE
from .lattice import lattice_spacings, walls_of_a_lattice
from .layers import crossings
from .oblique import ObliqueWalls
from .operator import Operator
from .options import Options
from .paths import PathChooser
from .scales import Scales, scales_of
from .schemes import article_matrix
from .transfer import StepOperator, Weights

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# On a lattice, a Gaussian of this many spacings loses 0.02% of D.
_LEAST_BANDWIDTH = 0.8
# With this many random particles under the Gaussian, in units of its peak, it loses under 4% of D.
_DENSE_CROWD = 50.0
# Walkers on a line need new weights in each step, which the Gaussian has several times sooner. So
# it may widen by this factor for them, which halves β. Any more would blur a short run.
_WIDENING_ON_A_LINE = 1.41
_SPARSE_SHARE = 0.02  # of the particles of a dense cloud, such as those at its edge
# A Gaussian that is wider than this share of the domain needs too many mirror images.
_WIDEST_GAUSSIAN = 0.5
# A step is divided as long as the kernels still hold twice the particles that they need, and at
# least this many. That costs little in 2D and 3D, and narrow kernels follow jumps better.
_LEAST_COUNT_IN_A_SUBSTEP = 30.0
_MOST_SUBSTEPS = 16, 64, 64  # by dimension
# Beside a layer whose dispersion is this many times lower, a step is divided further, until the
# layer is this many reaches thick. In a flow, the solute passes by all but the slowest layers.
_LAYER_RATIO = 3.0
_LAYER_RATIO_IN_A_FLOW = 30.0
_LAYER_THICKNESS = 2.0
_WIDENINGS = 8  # rounds, which are enough for water of any thinness
# At this reach across thin water, even the images of a single sheet of particles have the right
# second moment.
_LONGEST_REACH = 2.25
_SMALLEST_EXTENT = 1e-20  # of the particles, for which their own unit of length will do
_ROUND_OFF = 1e-9  # Tensors that differ by less than this share count as equal.
_SINGLE_PRECISION = 1e-6  # the least tolerance at which the weights may be stored as float32


def default_recipe(dimension: int) -> Recipe:
    """Return the recipe of the default scheme, but for the neighbours that a kernel needs."""
    return Recipe(
        # At this β, a step of the parabolic kernel has the fourth moment of a Gaussian.
        beta=(dimension + 4) / (dimension + 6),
        neighbours=0.0,
        is_harmonic=True,
        widenings=_WIDENINGS,
        longest_reach=_LONGEST_REACH,
        weighs_volumes=True,
        narrow_share=NARROW_SHARE,
        turns=True,
        precision="float32",
    )


class _Gaussian(NamedTuple):
    """The arguments with which the article's scheme serves as the default."""

    points: Array
    scales: Scales
    walls: Walls


class DefaultScheme:
    """The default scheme. Of the `options`, only the average and the tolerance count."""

    def __init__(self, options: Options, context: Context) -> None:
        self.tolerance = options.tolerance
        self._options = options
        self._chooser = PathChooser(options, context.timing.steps, context.timing.first_save)
        self._buffers = Buffers()
        self._has_walk = any(process._walks for process in context.processes)
        is_advected = any(isinstance(process, Advects) for process in context.processes)
        self._layer_ratio = _LAYER_RATIO_IN_A_FLOW if is_advected else _LAYER_RATIO
        self._recipe = default_recipe(context.particles.points.shape[1])._replace(
            is_harmonic=options.average == "harmonic",
            precision="float32" if options.tolerance >= _SINGLE_PRECISION else "float64",
        )
        if context.timing.is_first and not _is_plain(context):
            context.check_filled()

    def weights(self, dispersion: Any, context: Context) -> Weights | None:
        choice = self._choose(dispersion, context)
        if choice is None:
            return None
        if isinstance(choice, OwnKernels):
            bounded = _Bounded(choice, choice.betas / self._recipe.beta)
            return Weights(bounded, suit_ends=True, reaches=choice.reaches)
        points, scales, walls = choice
        path = self._chooser.path(points, scales, walls, context.space)
        operator = _Bounded(Operator(self._options, scales, path), np.array([scales.beta]))
        return Weights(operator, suit_ends=True, density_beta=scales.beta)

    def matrix(self, dispersion: Any, context: Context) -> "csr_array | None":
        choice = self._choose(dispersion, context)
        if isinstance(choice, _Gaussian):
            points, scales, walls = choice
            return article_matrix(self._options, scales, points, walls, context.space)
        return choice.matrix() if choice else None

    def check(self, weights: Weights, after: Array, context: Context) -> None:
        timing = context.timing
        if timing.number == timing.steps - 1 and timing.is_last_part:
            assert isinstance(weights.operator, _Bounded)
            step = weights.operator.step
            diagnosis.check_blur(step, weights.operator.rates, after, self._has_walk, context)

    def _choose(self, dispersion: Any, context: Context) -> _Gaussian | OwnKernels | None:
        """Return the kernels that suit the particles, or None if nothing disperses."""
        points = context.particles.points
        dt = context.timing.dt
        tensors = _one_if_equal(as_tensors(dispersion, points.shape[1]))
        if len(points) < 2 or not tensors.any():
            return None
        if not _is_plain(context):
            surroundings = in_cells(points, context.grid, context.particle_size, context.walls)
            return self._own_kernels(points, tensors, surroundings, context)

        walls = context.walls
        lowest, highest = extremes(points)
        extent = float((highest - lowest).max())
        if extent and not _SMALLEST_EXTENT < extent < 1 / _SMALLEST_EXTENT:
            # Volumes would leave the range of floats. Dividing by a power of two rounds nothing.
            unit = 2.0 ** math.frexp(extent)[1]
            points = points / unit
            tensors = tensors / unit / unit
            walls = replace(walls, lower=walls.lower / unit, upper=walls.upper / unit)

        spacings = lattice_spacings(points, walls)
        mirrors = walls
        if spacings is not None:
            mirrors = walls_of_a_lattice(points, spacings, walls, bool(context.water.open_ends))
        surroundings = in_uniform_water(points, mirrors, tensors, is_lattice=spacings is not None)
        gaussian = None
        if len(tensors) == 1:
            covariance = 2 * dt * tensors[0]
            if spacings is None:
                widening = _WIDENING_ON_A_LINE if self._has_walk and len(covariance) == 1 else 1.0
                beta = _beta_in_a_crowd(covariance, surroundings.densities, widening)
            else:
                beta = _beta_on_a_lattice(covariance, spacings)
            gaussian = self._gaussian(points, tensors[0], dt, beta, surroundings.walls, walls)
        return gaussian or self._own_kernels(points, tensors, surroundings, context)

    def _gaussian(
        self, points: Array, tensor: Array, dt: float, beta: float, mirrors: Walls, walls: Walls
    ) -> _Gaussian | None:
        """Return the Gaussian of this β, or None if β is 0 or the walls do not allow it.

        `walls` are the domain's, and `mirrors` are those that suit the particles.
        """
        variances = tensor.diagonal()
        widest = (_WIDEST_GAUSSIAN * (mirrors.upper - mirrors.lower)) ** 2
        if not beta > 0 or (2 * dt * variances / beta > widest).any():
            return None
        is_oblique = np.abs(tensor - np.diag(variances)) > _ROUND_OFF * variances.min()
        unmirrored = replace(walls, mirror=np.zeros_like(walls.mirror))
        if is_oblique[mirrors.mirror].any():
            if not walls.reflects:
                mirrors = unmirrored
            elif walls.periodic.any():
                return None
            else:
                mirrors = ObliqueWalls(
                    walls.lower, walls.upper, walls.periodic, ~walls.periodic, tensor
                )
        is_round = not is_oblique.any() and np.ptp(variances) <= _ROUND_OFF * variances[0]
        dispersion = float(variances[0]) if is_round else tensor
        scales = scales_of(dispersion, self._options._replace(beta=beta), dt, points, unmirrored)
        return _Gaussian(points, scales, mirrors) if scales.beta else None

    def _own_kernels(
        self, points: Array, tensors: Array, surroundings: Surroundings, context: Context
    ) -> OwnKernels:
        """Return kernels that hold as many particles as the layout needs."""
        count, dimension = points.shape
        dt = context.timing.dt
        surroundings = surroundings._replace(water_shares=water_shares(context))
        sample = sample_kernels(count, tensors, surroundings, dt, self._recipe)
        usual_count = float(sample[:, COUNT].mean())

        def substeps_for(neighbours: float) -> int:
            least_count = max(2 * neighbours, _LEAST_COUNT_IN_A_SUBSTEP)
            substeps = int((usual_count / least_count) ** (2 / dimension))
            return min(max(substeps, 1), _MOST_SUBSTEPS[dimension - 1])

        # A kernel that held most of the particles would reach far beyond the walls.
        most = max(count / 2, 2.0)
        neighbours = min(neighbours_of_random_particles(surroundings), most)
        recipe = self._recipe._replace(neighbours=neighbours)
        particles = sort_for(points, tensors, surroundings, dt / substeps_for(neighbours), recipe)
        if not self._has_walk:
            needed = neighbours_needed(particles, tensors, surroundings, recipe, self._buffers)
            recipe = recipe._replace(neighbours=min(needed, most))
        substeps = substeps_for(recipe.neighbours)
        if len(tensors) > 1:
            useful = int((usual_count / max(recipe.neighbours, 1.0)) ** (2 / dimension))
            reaches = wider_reaches(sample, dimension)
            finer = self._substeps_for_layers(
                points, tensors, reaches, range(substeps, useful), surroundings.walls
            )
            if finer > substeps:
                substeps = finer
                particles = sort_for(points, tensors, surroundings, dt / substeps, recipe)
        return OwnKernels(particles, tensors, surroundings, dt, recipe, self._buffers, substeps)

    def _substeps_for_layers(
        self, points: Array, tensors: Array, reaches: Array, allowed: range, walls: Walls
    ) -> int:
        """Return the fewest substeps whose kernels cross no thin layer, or else `allowed.stop`.

        `reaches` are those of the kernels for a whole step.
        """
        substeps = allowed.start
        while substeps < allowed.stop:
            thicknesses = _LAYER_THICKNESS * reaches / math.sqrt(substeps)
            if not any(crossings(points, tensors, thicknesses, self._layer_ratio, walls)):
                break
            substeps = min(2 * substeps, allowed.stop)
        return substeps


def _beta_on_a_lattice(covariance: Array, spacings: Array) -> float:
    """Return the largest β at which the Gaussian spans a lattice's spacing in all directions."""
    in_spacings = covariance / spacings / spacings[:, None]
    least_variance = in_spacings[0, 0] if len(spacings) == 1 else np.linalg.eigvalsh(in_spacings)[0]
    return min(float(least_variance) / _LEAST_BANDWIDTH**2, 1.0)


def _beta_in_a_crowd(covariance: Array, densities: Array, most_widening: float) -> float:
    """Return the β for the Gaussian among random particles, or 0 if they are too few for it."""
    density = densities[0] if len(densities) == 1 else np.quantile(densities, _SPARSE_SHARE)
    crowd = density * math.sqrt(max(np.linalg.det(math.tau * covariance), 0.0))
    if crowd * most_widening < _DENSE_CROWD:
        return 0.0
    # Chance raises the sum of some rows above 1, by up to about one over the root of the crowd.
    return min(1 / (1 + crowd**-0.5), (crowd / _DENSE_CROWD) ** 2)


def _is_plain(context: Context) -> bool:
    """Return whether the water fills its domain evenly."""
    return context.space.is_uniform and not context.space.has_barriers


def _one_if_equal(tensors: Array) -> Array:
    """Return only the first of some (N, d, d) tensors, if all are equal."""
    slack = _ROUND_OFF * np.einsum("ii->i", tensors[0]).min()
    for compared in (tensors[:: len(tensors) // 16 + 1], tensors):
        if np.abs(compared - tensors[0]).max() > slack:
            return tensors
    return tensors[:1]


@dataclass(frozen=True, eq=False)
class _Bounded:
    """An operator whose results stay within the range of the concentrations that it is given."""

    operator: StepOperator
    # The share of its own concentration that each particle, or every one, exchanges in a step,
    # over the share that it would exchange with a kernel that has not widened.
    rates: Array

    def step(self, concentrations: Array) -> Array:
        after = self.operator.step(concentrations)
        _confine(after, concentrations)
        return after

    def leap(self, concentrations: Array, steps: int, error: float, tick: Tick) -> Array | None:
        after = self.operator.leap(concentrations, steps, error, tick)
        if after is not None:
            _confine(after, concentrations)
        return after


@compiled
def _confine(after: Array, before: Array) -> None:
    """Bring each species back into the range that it had before, and keep its mass.

    Interpolation and round-off leave the range by a trace, and so does the rare row of the
    Gaussian that sums to more than 1. The values between the two bounds make up for the mass.
    """
    for species in range(after.shape[1]):
        lowest = highest = before[0, species]
        for n in range(len(before)):
            lowest = min(lowest, before[n, species])
            highest = max(highest, before[n, species])
        excess = room = 0.0
        per_range = 1 / (highest - lowest) if highest - lowest > 1e-300 else 0.0
        for n in range(len(after)):
            value = min(max(after[n, species], lowest), highest)
            excess += after[n, species] - value
            room += (value - lowest) * ((highest - value) * per_range)
            after[n, species] = value
        if excess and room:
            share = min(max(excess / room, -1.0), 1.0)
            for n in range(len(after)):
                value = after[n, species]
                after[n, species] += share * (value - lowest) * ((highest - value) * per_range)
