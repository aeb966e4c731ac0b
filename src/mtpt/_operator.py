"""A `MassTransfer` at given positions: which fast path serves it, and with what."""

import math
from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np

from . import _guards, _kernels
from ._checks import for_kernels
from ._fast import chebyshev, weights
from ._fast.cloud import Cloud
from ._fast.line import LineScheme
from ._fast.sorted_line import SortedLine
from ._fields import dispersion_at
from ._process import Step
from ._types import Array

if TYPE_CHECKING:
    from scipy.sparse import csr_array

    from ._mass_transfer import MassTransfer

NORMALIZATIONS = {
    "symmetric": weights.SYMMETRIC,
    "harmonic": weights.HARMONIC,
    "classical": weights.CLASSICAL,
    "sinkhorn": weights.SINKHORN,
}
_KERNELS = {
    "gaussian": weights.GAUSSIAN,
    "wendland": weights.WENDLAND,
    "cubic-spline": weights.CUBIC_SPLINE,
}
_LEAST_RELATIVE_DISPERSION = 1e-60  # stands for 0, whose kernel would be a Dirac delta
_USUAL_CROWD = 100.0


class Operator:
    """The step C ← C + β L C, where β and h are those of the largest dispersion."""

    def __init__(
        self, options: "MassTransfer", positions: Array, step: Step, *, as_cloud: bool = False
    ) -> None:
        self.options, self.positions = options, positions
        self._points, self._step = for_kernels(positions), step
        # With rows that sum to 1, Eq. 16 is Eq. 8, whose form conserves mass to round-off.
        self._green = options.form == "green" and options.normalization != "sinkhorn"
        self._relative: Array | None = None
        self._stretch: Array | None = None
        largest = self._scale(dispersion_at(options.dispersion, positions, step.time))
        length = math.sqrt(2 * largest * step.dt)
        self._bandwidth = options.bandwidth or length / math.sqrt(options.beta or 1.0)
        if largest and not (1e-60 < self._bandwidth < 1e60 and length < 1e60):
            raise ValueError(
                f"dispersion, dt and bandwidth give h = {self._bandwidth:g} and ℓ = {length:g};"
                " choose units in which they are nearer to 1."
            )
        self.beta = (length / self._bandwidth) ** 2 if largest else 0.0
        if not largest:
            return
        self._path = (None if as_cloud else self._line()) or self._cloud()

        fixed = options.bandwidth is not None
        if self.beta > 1 + 1e-6 and step._first_time(options, "stability"):
            _guards.check_stability(self.beta, self._bandwidth, step.dt, fixed)
        if step._first_time(options, "resolution"):
            typical, points = self._bandwidth, self._whiten(self._points)
            if self._relative is not None and not fixed:
                typical *= math.sqrt(np.median(self._relative[self._relative > 1e-30]))
            _guards.check_resolution(points, self._path.crowding(), typical, step.dt, fixed)
        if isinstance(self._path, Cloud):
            self._path.normalize(NORMALIZATIONS[options.normalization], options.tolerance)

    def step(self, concentrations: Array) -> Array:
        """One step for (N, species) concentrations."""
        if not self.beta:
            return concentrations
        after = self._path.exchange(concentrations)
        if self._green:
            return after + self._path.row_sums()[:, None] * concentrations
        after *= self.beta
        after += concentrations
        return after

    def leap(self, concentrations: Array, steps: int, tick: Callable[[float], Any]) -> Array:
        """Many steps, by a series where that is safe. `tick` is told the steps done."""
        bound = self._spectral_bound() if steps > 8 else math.inf
        if not self.beta * bound <= 2:
            for _ in range(steps):
                concentrations = self.step(concentrations)
                tick(1)
            return concentrations
        # A pulse ends up to N times lower than it starts.
        error = max(
            0.1 * self.options.tolerance * steps / self._step.steps / len(self._points), 1e-16
        )
        series = chebyshev.coefficients(self.beta, steps, bound, error)
        term, difference = concentrations.copy(), np.zeros(concentrations.size)
        result = series[0] * term
        for k in range(1, len(series)):
            change = self._path.exchange(term)
            chebyshev.next_term(term.ravel(), difference, change.ravel(), k, bound)
            result += series[k] * term
            tick(steps / (len(series) - 1))
        return result

    def matrix(self) -> "csr_array":
        """The step as a sparse matrix."""
        from scipy import sparse  # Slow to import, and only needed here.

        from ._fast.matrix import weight_matrix

        identity = sparse.eye_array(len(self._points), format="csr")
        if not self.beta:
            return identity
        assert isinstance(self._path, Cloud)
        exchange = self.beta * weight_matrix(self._path)
        if self._green:
            return exchange
        return (identity + exchange - sparse.diags_array(exchange.sum(axis=1))).tocsr()

    def _spectral_bound(self) -> float:
        """A limit on the eigenvalues of -L; infinite unless L is symmetric."""
        options = self.options
        if not self.beta or options.normalization == "classical" or self._green:
            return math.inf
        # Gershgorin gives twice the row sum. The weights of an uncut Gaussian are
        # positive semidefinite under these normalisations, which saves the factor 2.
        definite = (
            options.kernel == "gaussian"
            and options.cutoff is None
            and options.normalization != "harmonic"
            and self._relative is None
        )
        return chebyshev.round_bound(self._path.row_sums().max() * (1 if definite else 2))

    def _scale(self, dispersion: Any) -> float:
        """Return the largest dispersion, and note how the rest relates to it."""
        if isinstance(dispersion, float):
            return dispersion
        if dispersion.ndim == 3 and dispersion.shape[1] > 1:
            raise ValueError(
                "MassTransfer takes no dispersion tensor that varies in space. Give it the"
                " isotropic part and RandomWalk the rest; see split_dispersion."
            )
        if dispersion.ndim == 2 and len(dispersion) > 1 and dispersion.any():
            return self._scale_tensor(dispersion)
        values, largest = dispersion.ravel(), float(dispersion.max())
        if values.min() < largest:
            self._relative = np.maximum(values / largest, _LEAST_RELATIVE_DISPERSION)
        return largest

    def _scale_tensor(self, tensor: Array) -> float:
        values, axes = np.linalg.eigh(tensor)
        if self.options.bandwidth is not None:
            raise ValueError("A dispersion tensor has no single bandwidth; give beta instead.")
        if values[0] < 1e-12 * values[-1]:
            raise ValueError(
                "MassTransfer needs a dispersion tensor that is positive in every direction;"
                " give a singular one to RandomWalk."
            )
        lower, upper, periodic, mirror = self._step.domain._axes(len(tensor)).T
        mirrored = (mirror > periodic) & (np.isfinite(lower) | np.isfinite(upper))
        oblique = np.abs(tensor - np.diag(np.diag(tensor))) > 1e-12 * values[-1]
        if oblique[mirrored].any():
            raise ValueError(
                "mirror cannot be combined with a dispersion tensor that is oblique to the"
                " wall, since images would not conserve mass. Use mirror=False."
            )
        self._stretch = axes * np.sqrt(values[-1] / values)
        return float(values[-1])

    def _whiten(self, points: Array) -> Array:
        """Coordinates in which the kernel is round."""
        if self._stretch is None:
            return points
        return (points - np.median(points[:: len(points) // 1000 + 1], axis=0)) @ self._stretch

    def _line(self) -> SortedLine | None:
        """The line path, if it covers these options."""
        options, points, relative = self.options, self._points, self._relative
        if not (
            points.shape[1] == 1
            and options.kernel == "gaussian"
            and options.cutoff is None
            and options.form != "green"
            and options.normalization == "symmetric"
            and options.tolerance > 1e-11
            and not self._step.domain._axes(1)[0, 2:].any()
        ):
            return None
        accuracy = options.tolerance, self._step.steps, self._step._memory.get("first save", 1)
        if relative is None:
            return SortedLine(points, LineScheme(self._bandwidth, *accuracy))
        # One particle may have a larger dispersion, as the article's source has.
        source, usual = int(relative.argmax()), float(relative.min())
        if options.bandwidth is not None or usual < 0.01 or np.sum(relative > usual) > 1:
            return None
        pair = (1 + usual) / 2 if options.average == "arithmetic" else 2 * usual / (1 + usual)
        h = self._bandwidth
        special = math.nan, h * math.sqrt(pair), h  # SortedLine fills in the position.
        return SortedLine(points, LineScheme(h * math.sqrt(usual), *accuracy, *special), source)

    def _cloud(self) -> Cloud:
        options, dimension = self.options, self._points.shape[1]
        variation = weights.UNIFORM
        if self._relative is not None:
            variation = weights.VARIABLE_BETA if options.bandwidth else weights.VARIABLE_BANDWIDTH
        support = _kernels.support(options.kernel, dimension)
        limit = min(support, (options.cutoff or math.inf) * _kernels.CUTOFF_SLACK)

        def build(crowd: float) -> Cloud:
            # What the Gaussian's tail leaves out adds up over steps and over neighbours.
            # Eq. 16 does not return it to its source, so there the two multiply.
            steps = self._step.steps
            repeats = 4**dimension * (steps * crowd if self._green else steps + crowd)
            tail = math.sqrt(2 * math.log(repeats / options.tolerance))
            reach = min(limit, tail) if options.kernel == "gaussian" else limit
            scheme = weights.Scheme(
                dimension,
                self._bandwidth,
                reach,
                _KERNELS[options.kernel],
                support,
                options.form == "gradient",
                variation,
                options.average == "harmonic",
            )
            points, owners = self._step.domain._with_images(self._points, reach * self._bandwidth)
            return Cloud(self._whiten(points), owners, self._relative, scheme)

        assumed = self._step._memory.get((options, "crowd"), _USUAL_CROWD)
        cloud = build(assumed)
        if cloud.scheme.reach < limit and (crowd := cloud.crowding().max()) > 2 * assumed:
            self._step._memory[options, "crowd"] = crowd
            return build(crowd)
        return cloud
