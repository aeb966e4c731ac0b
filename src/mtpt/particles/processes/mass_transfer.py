"""Mixing by mass transfer between particles."""

from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.checks import as_positions, as_positive, check_choice
from mtpt.particles.core.budget import Budget
from mtpt.particles.core.context import Change, Context, Spreader, Tally
from mtpt.particles.core.process import BuiltIn
from mtpt.particles.core.splitting import MIXES
from mtpt.particles.fields.forms import Dispersion, DispersionField, PerSpecies, as_dispersion
from mtpt.particles.geometry.box import Box
from mtpt.particles.geometry.walls import as_domain
from mtpt.particles.transfer import kernels
from mtpt.particles.transfer.diagnostics.checks import check_growth
from mtpt.particles.transfer.ends import at_ends
from mtpt.particles.transfer.options import NORMALIZATIONS, Options
from mtpt.particles.transfer.transfer import AdaptiveTransfer, Transfer

if TYPE_CHECKING:
    from scipy.sparse import csr_array

# Species that share a dispersion, and so their weights.
Groups = list[tuple[list[int], Transfer | AdaptiveTransfer]]


@dataclass(frozen=True, eq=False)
class MassTransfer(BuiltIn[Groups]):
    """Exchange mass by Eq. 8: C_i ← C_i + Σ_j β_ij 𝒲_ij (C_j - C_i).

    `mtpt.equations.transfer_step` is the literal form of this process.

    Parameters
    ----------
    dispersion
        A number, one value per particle, a function of positions or of (positions, time), or
        a (d, d) tensor, which makes the kernel's covariance 2 D Δt / β. A function may return
        (N, d, d) tensors, and a pair then has the mean of its two. `PerSpecies`
        gives one of these to each species.
    beta
        The mass-transfer view: β is fixed and the bandwidth ℓ_ij / √β follows D.
        It is 1 if neither this nor `bandwidth` is given.
    bandwidth
        The SPH view: h, the kernel's standard deviation per axis, is fixed, and
        β_ij = ℓ_ij² / h² follows D (Eq. 9).
    kernel
        "gaussian", "wendland", "cubic-spline" or "parabolic", which is Epanechnikov's.
    form
        "kernel" weighs pairs by W (Eq. 8), and "gradient" by its gradient (Eq. 1); they
        coincide for the Gaussian. "green" is the Green's function scheme (Eq. 16).
    cutoff
        Ignore pairs more than this many bandwidths apart. Gaussian only.
    normalization
        ρ̂_ij of Eq. 10. "symmetric" and "harmonic" are those means of ρ_i and ρ_j.
        "classical" is ρ_j, with which Eq. 8 does not conserve mass. "sinkhorn" makes
        rows and columns sum to 1, so concentrations stay non-negative up to β = 1, but for
        round-off. "moment" replaces ρ_i by the second moment Σ_k W r² / (d h²), and caps the
        rows' sums at 1. It loses far less of D among sparse random particles, most so at
        β = ½, and never makes a concentration negative. It needs a domain that is at least
        five bandwidths thick.
    average
        D̂_ij of Eq. 3: "arithmetic" or "harmonic". The harmonic mean of two tensors is their
        arithmetic one, times the ratio of those two means for their sizes, det(D)^(1/d).
    tolerance
        How far a run may be from the all-pairs equations, as a share of the peak.
    neighbours
        Give each particle a kernel of its own, which widens until it holds this many
        particles, while its β falls to match. Slow water then keeps its dispersion, and unlike
        tensors cost no more than like ones. The particles must fill a flow or a finite `Box`,
        whose walls then always mirror. It needs kernel="parabolic".
        `mtpt.equations.own_kernel_step` is its literal form.

    Examples
    --------
    The variance of a pulse grows by 2 D t.

    >>> x = np.linspace(-10, 10, 201)
    >>> c = mtpt.simulate(x, x == 0, mtpt.MassTransfer(0.5), dt=0.1, duration=2).concentrations
    >>> print(round(c @ x**2, 3))
    2.0
    """

    dispersion: Dispersion | PerSpecies
    _: KW_ONLY
    beta: float | None = None
    bandwidth: float | None = None
    kernel: str = "gaussian"
    form: str = "kernel"
    cutoff: float | None = None
    normalization: str = "symmetric"
    average: str = "arithmetic"
    tolerance: float = 1e-6
    neighbours: float | None = None
    _role = MIXES

    def __post_init__(self) -> None:
        if not isinstance(self.dispersion, PerSpecies):
            object.__setattr__(self, "dispersion", as_dispersion(self.dispersion))
        object.__setattr__(self, "tolerance", as_positive("tolerance", self.tolerance))
        for name in ("beta", "bandwidth", "cutoff", "neighbours"):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, as_positive(name, value, infinite=name == "cutoff"))
        check_choice("kernel", self.kernel, kernels.NAMES)
        check_choice("form", self.form, ("kernel", "gradient", "green"))
        check_choice("normalization", self.normalization, NORMALIZATIONS)
        check_choice("average", self.average, ("arithmetic", "harmonic"))
        if not 1e-15 <= self.tolerance <= 1e-2:
            raise ValueError(f"tolerance must be from 1e-15 to 1e-2; got {self.tolerance:g}.")
        if self.beta is not None and self.bandwidth is not None:
            raise ValueError("Give beta or bandwidth, not both: each fixes the other (Eq. 9).")
        if self.cutoff is not None and self.kernel != "gaussian":
            raise ValueError(f"cutoff is for the Gaussian; kernel={self.kernel!r} ends by itself.")
        if self.form == "green" and (self.bandwidth or self.beta not in (None, 1)):
            raise ValueError("form='green' has h = ℓ (Eq. 17); leave out beta and bandwidth.")
        if self.form != "kernel" and self.normalization == "moment":
            raise ValueError("normalization='moment' scales W, so it needs form='kernel'.")
        if self.form == "gradient" and self.normalization == "sinkhorn":
            raise ValueError("normalization='sinkhorn' balances W, so it needs form='kernel'.")
        scheme = self.kernel, self.form, self.normalization, self.bandwidth
        if self.neighbours and scheme != ("parabolic", "kernel", "symmetric", None):
            raise ValueError(
                "neighbours needs kernel='parabolic', and takes no bandwidth, form or"
                " normalization."
            )

    def matrix(
        self, positions: ArrayLike, dt: float, domain: Box | None = None, time: float | None = None
    ) -> "csr_array":
        """The matrix of one step: A of Eq. 15, or 𝒢 of Eq. 17 for form="green"."""
        from mtpt.particles.transfer.matrix import (
            step_matrix,  # SciPy's sparse matrices are slow to import.
        )

        if isinstance(self.dispersion, PerSpecies):
            raise ValueError("Each species has a matrix of its own; give one dispersion.")
        if self.neighbours:
            raise ValueError("matrix takes no neighbours; see mtpt.equations.own_kernel_step.")
        points = as_positions(positions)
        dt, domain = as_positive("dt", dt), as_domain(domain, points)
        return step_matrix(self.dispersion, self._options, points, dt, domain, time)

    @cached_property
    def _options(self) -> Options:
        return Options(*(getattr(self, name) for name in Options._fields))

    @property
    def _spreader(self) -> Spreader:
        def tensors(context: Context, chosen: Indices, species: int) -> Array:
            given = self.dispersion
            own = given.values[species] if isinstance(given, PerSpecies) else given
            return DispersionField(own).tensors(context, chosen)

        return tensors

    def _prepare(self, context: Context) -> Change:
        count = context.particles.values.shape[1]
        given = (
            self.dispersion.values
            if isinstance(self.dispersion, PerSpecies)
            else [self.dispersion] * count
        )
        if len(given) != count:
            raise ValueError(
                f"PerSpecies has {len(given)} dispersions, for {count} species."
                " Give one argument for each: PerSpecies(first, second, ...)."
            )
        groups: dict[Any, list[int]] = {}
        for k, value in enumerate(given):
            groups.setdefault(value if isinstance(value, float) else ("id", id(value)), []).append(
                k
            )
        kind = AdaptiveTransfer if self.neighbours else Transfer
        return Change(
            memory=[(k, kind(given[k[0]], self._options, context)) for k in groups.values()]
        )

    def _advance(self, context: Context, memory: Groups) -> Change:
        before = context.particles.values
        if len(memory) == 1:
            after, variances = memory[0][1].step(context, before)
        else:
            after, variances = np.empty_like(before), np.empty(before.shape[1])
            for k, transfer in memory:
                after[:, k], variances[k] = transfer.step(context, before.take(k, axis=1))
        growth = check_growth(self._options, before, after, context)
        particles, budget = context.particles._replace(values=after), Budget()
        for k, transfer in memory if particles.has_turned_over else ():
            for name, is_inlet, gains in at_ends(
                transfer.again, self._options, before, after, context
            ):
                gains *= np.isin(np.arange(before.shape[1]), k)
                lost = -particles.mass(gains)
                particles = particles._replace(values=particles.values + gains)
                if is_inlet:
                    particles = particles._replace(waiting=particles.waiting.adding(name, lost))
                else:
                    budget = budget.plus(Budget.of(name, left=lost))
        tally = Tally(dispersed=variances, **growth)
        return Change(particles, None, budget if budget.terms else None, tally=tally)

    def _leap(self, context: Context, memory: Groups, steps: int, tick: Any) -> Change | None:
        after = memory[0][1].leap(context, steps, tick) if len(memory) == 1 else None
        return None if after is None else Change(context.particles._replace(values=after))
