"""Mixing by mass transfer between particles."""

from dataclasses import KW_ONLY, dataclass
from typing import TYPE_CHECKING

from numpy.typing import ArrayLike

from . import _kernels
from ._box import Box
from ._checks import as_positions, as_positive, check_choice
from ._fields import Dispersion, PerSpecies, as_dispersion
from ._process import BuiltIn, Runner, State, Step
from ._transfer.options import NORMALIZATIONS, Options
from ._transfer.runner import SpeciesRunner, TransferRunner
from ._walls import as_domain

if TYPE_CHECKING:
    from scipy.sparse import csr_array


@dataclass(frozen=True, eq=False)
class MassTransfer(BuiltIn):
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
        "gaussian", "wendland" or "cubic-spline".
    form
        "kernel" weighs pairs by W (Eq. 8), and "gradient" by its gradient (Eq. 1); they
        coincide for the Gaussian. "green" is the Green's function scheme (Eq. 16).
    cutoff
        Ignore pairs more than this many bandwidths apart. Gaussian only.
    normalization
        ρ̂_ij of Eq. 10. "symmetric" and "harmonic" are those means of ρ_i and ρ_j.
        "classical" is ρ_j, with which Eq. 8 does not conserve mass. "sinkhorn" makes
        rows and columns sum to 1, so concentrations stay non-negative up to β = 1, but for
        round-off.
    average
        D̂_ij of Eq. 3: "arithmetic" or "harmonic".
    tolerance
        How far a run may be from the all-pairs equations, as a share of the peak.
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

    def __post_init__(self) -> None:
        if not isinstance(self.dispersion, PerSpecies):
            object.__setattr__(self, "dispersion", as_dispersion(self.dispersion))
        object.__setattr__(self, "tolerance", as_positive("tolerance", self.tolerance))
        for name in ("beta", "bandwidth", "cutoff"):
            if (value := getattr(self, name)) is not None:
                object.__setattr__(self, name, as_positive(name, value, infinite=name == "cutoff"))
        check_choice("kernel", self.kernel, _kernels.NAMES)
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
        if self.form == "gradient" and self.normalization == "sinkhorn":
            raise ValueError("normalization='sinkhorn' balances W, so it needs form='kernel'.")

    def matrix(
        self, positions: ArrayLike, dt: float, domain: Box | None = None, time: float | None = None
    ) -> "csr_array":
        """The matrix of one step: A of Eq. 15, or 𝒢 of Eq. 17 for form="green"."""
        from ._transfer.matrix import step_matrix  # SciPy's sparse matrices are slow to import.

        if isinstance(self.dispersion, PerSpecies):
            raise ValueError("Each species has a matrix of its own; give one dispersion.")
        points = as_positions(positions)
        return step_matrix(
            self.dispersion,
            self._options,
            points,
            as_positive("dt", dt),
            as_domain(domain, points),
            time,
        )

    @property
    def _options(self) -> Options:
        return Options(*(getattr(self, name) for name in Options._fields))

    def _start(self, state: State, step: Step) -> Runner:
        if isinstance(self.dispersion, PerSpecies):
            return SpeciesRunner(self.dispersion, self._options, step)
        return TransferRunner(self.dispersion, self._options, step)
