"""Mixing by mass transfer between particles."""

from collections.abc import Hashable
from dataclasses import KW_ONLY, dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.checks import as_number, as_positions, as_positive
from mtpt.particles.core.budget import Budget
from mtpt.particles.core.context import Change, Context, Spreader
from mtpt.particles.core.process import BuiltIn, Tick
from mtpt.particles.core.run import context_of_one_step
from mtpt.particles.core.splitting import MIXES
from mtpt.particles.fields.forms import (
    Dispersion,
    DispersionField,
    PerSpecies,
    as_dispersion,
    at_any_time,
    retarded,
)
from mtpt.particles.geometry.box import Box
from mtpt.particles.geometry.walls import as_domain
from mtpt.particles.transfer.adaptive.widths import Recipe
from mtpt.particles.transfer.default import DefaultScheme
from mtpt.particles.transfer.diagnosis import check_growth
from mtpt.particles.transfer.ends import End, correction, lattice_ends
from mtpt.particles.transfer.options import Options
from mtpt.particles.transfer.schemes import ArticleScheme, RecipeScheme
from mtpt.particles.transfer.transfer import Transfer, TransferScheme

if TYPE_CHECKING:
    from scipy.sparse import csr_array


class _SpeciesGroup(NamedTuple):
    """A group is some species that share a dispersion, and so their weights."""

    species: list[int]
    transfer: Transfer


@dataclass(frozen=True, eq=False)
class MassTransfer(BuiltIn[list[_SpeciesGroup]]):
    """Disperse solute by an exchange between neighbours: C_i ← C_i + Σ_j w_ij (C_j - C_i).

    Without options, the process chooses its own kernels. They keep the dispersion to within 5%
    among particles in any layout, walls mirror, and no concentration leaves its range.
    `mtpt.equations.default_step` is the literal form.

    Any option but `average` and `tolerance` selects the article's scheme, Eq. 8, whose literal
    form is `mtpt.equations.transfer_step`. The first value of each option below then holds unless
    you give another. That scheme refuses a singular tensor, a tensor together with `bandwidth`,
    and a mirroring wall with a tensor that varies in space or is oblique to the wall.

    Parameters
    ----------
    dispersion
        A number, one value per particle, a (d, d) tensor, or a function of positions or of
        (positions, time) that returns (N,) values or (N, d, d) tensors. `PerSpecies` gives one of
        these to each species. A function gets a time just after the start of each step or, in
        Strang's splitting, the middle of the step. If its second argument has a default, that
        argument gets the time only if it is named `t` or `time`.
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
        coincide for the Gaussian. "green" is the Green's function scheme (Eq. 16), which
        conserves mass only with the normalizations "classical" and "sinkhorn".
    cutoff
        Ignore pairs more than this many bandwidths apart. Gaussian only.
    normalization
        ρ̂_ij of Eq. 10. "symmetric" and "harmonic" are those means of ρ_i and ρ_j.
        "classical" is ρ_j, with which Eq. 8 does not conserve mass. "sinkhorn" makes
        rows and columns sum to 1, so concentrations stay non-negative up to β = 1, but for
        round-off. "moment" replaces ρ_i by the second moment Σ_k W r² / (d h²), and caps the
        rows' sums at 1. It loses far less of D among sparse random particles, most so at
        β = ½, and never makes a concentration negative. It needs a domain that is at least
        five bandwidths thick. "volume" also weighs each particle by the volume around it, as the
        default scheme does, and loses less again. It needs a uniform porosity.
    average
        D̂_ij of Eq. 3: "arithmetic" or "harmonic". The default scheme has the harmonic mean.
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
    kernel: str | None = None
    form: str | None = None
    cutoff: float | None = None
    normalization: str | None = None
    average: str | None = None
    tolerance: float = 1e-6
    neighbours: float | None = None
    _role = MIXES
    _needs_filled_flow = True

    def __post_init__(self) -> None:
        if not isinstance(self.dispersion, PerSpecies):
            object.__setattr__(self, "dispersion", as_dispersion(self.dispersion))
        object.__setattr__(self, "tolerance", as_positive("tolerance", self.tolerance))
        for name in ("beta", "bandwidth", "cutoff", "neighbours"):
            if getattr(self, name) is not None:
                value = as_positive(name, getattr(self, name), infinite=name == "cutoff")
                object.__setattr__(self, name, value)
        self._options.check()

    @property
    def _is_default(self) -> bool:
        """Whether the user has left the choice of the kernels to the library."""
        widths = self.beta, self.bandwidth, self.cutoff, self.neighbours
        return all(
            option is None for option in (*widths, self.kernel, self.form, self.normalization)
        )

    @property
    def _fixes_the_step(self) -> bool:  # type: ignore[override]
        # A shorter step would change the kernel or the β that the user has chosen.
        return not self._is_default

    @cached_property
    def _options(self) -> Options:
        """The options, with the article's choices for those that the user has left out."""
        usual_average = "harmonic" if self._is_default else "arithmetic"
        return Options(
            beta=self.beta,
            bandwidth=self.bandwidth,
            kernel="gaussian" if self.kernel is None else self.kernel,
            form="kernel" if self.form is None else self.form,
            cutoff=self.cutoff,
            normalization="symmetric" if self.normalization is None else self.normalization,
            average=usual_average if self.average is None else self.average,
            tolerance=self.tolerance,
            neighbours=self.neighbours,
        )

    @property
    def _recipe(self) -> Recipe:
        """The kernels for the option `neighbours`."""
        options = self._options
        return Recipe(
            beta=options.beta or 1.0,
            neighbours=options.neighbours or 0.0,
            is_harmonic=options.average == "harmonic",
        )

    def _scheme(self, context: Context) -> TransferScheme:
        if self._is_default:
            return DefaultScheme(self._options, context)
        if self.neighbours:
            return RecipeScheme(self._recipe, self.tolerance, context)
        return ArticleScheme(self._options, context)

    def matrix(
        self, positions: ArrayLike, dt: float, domain: Box | None = None, time: float | None = None
    ) -> "csr_array":
        """Return the matrix of the step that `simulate` takes: A of Eq. 15, or 𝒢 of Eq. 17.

        In a flow's domain, the matrix includes the retardation.
        """
        from scipy import sparse  # Slow to import, and rarely needed.

        if isinstance(self.dispersion, PerSpecies):
            raise ValueError("Each species has a matrix of its own; give one dispersion.")
        positions = as_positions(positions)
        dt = as_positive("dt", dt)
        domain = as_domain(domain, positions)
        start = 0.0 if time is None else as_number("time", time)
        context = context_of_one_step(positions, domain, start, dt, self)
        field = DispersionField(self.dispersion)
        if time is None:
            dispersion = at_any_time(partial(field.at, positions))
        else:
            dispersion = field.at(positions, start)
        dispersion = retarded(dispersion, context.water.retardation(context.particles.points))
        matrix = self._scheme(context).matrix(dispersion, context)
        return sparse.eye_array(len(positions), format="csr") if matrix is None else matrix

    def _dispersion_of(self, species: int) -> Any:
        if isinstance(self.dispersion, PerSpecies):
            return self.dispersion.values[species]
        return self.dispersion

    @property
    def _spreader(self) -> Spreader:
        def tensors(context: Context, rows: Indices, species: int) -> Array:
            return DispersionField(self._dispersion_of(species)).tensors(context, rows)

        return tensors

    def _prepare(self, context: Context) -> Change:
        species_count = context.particles.values.shape[1]
        if isinstance(self.dispersion, PerSpecies) and len(self.dispersion.values) != species_count:
            raise ValueError(
                f"PerSpecies has {len(self.dispersion.values)} dispersions, for {species_count}"
                " species. Give one argument for each: PerSpecies(first, second, ...)."
            )
        groups: dict[Hashable, _SpeciesGroup] = {}
        for species in range(species_count):
            dispersion = self._dispersion_of(species)
            key = dispersion if isinstance(dispersion, float) else ("object", id(dispersion))
            if key not in groups:
                groups[key] = _SpeciesGroup([], Transfer(dispersion, self._scheme(context)))
            groups[key].species.append(species)
        return Change(memory=list(groups.values()))

    def _advance(self, context: Context, memory: list[_SpeciesGroup]) -> Change:
        before = context.particles.values
        if len(memory) == 1:
            after = memory[0].transfer.step(context, before)
        else:
            after = np.empty_like(before)
            for species, transfer in memory:
                after[:, species] = transfer.step(context, before.take(species, axis=1))
        tally = check_growth(self._options, before, after, context)
        change = Change(context.particles._replace(values=after), tally=tally)
        for end in lattice_ends(context):
            change = _corrected_at(end, change, memory, before, after)
        return change

    def _leap(
        self, context: Context, memory: list[_SpeciesGroup], steps: int, tick: Tick
    ) -> Change | None:
        after = memory[0].transfer.leap(context, steps, tick) if len(memory) == 1 else None
        return None if after is None else Change(context.particles._replace(values=after))


def _corrected_at(
    end: End, change: Change, groups: list[_SpeciesGroup], before: Array, after: Array
) -> Change:
    """Return a step's change with the correction at one end of a column."""
    gains = np.zeros(before.shape)
    for species, transfer in groups:
        if transfer.weights and transfer.weights.suit_ends:
            gains[:, species] = correction(
                end, transfer.weights, before.take(species, 1), after.take(species, 1)
            )
    particles = change.particles
    assert particles
    if not gains.any():
        return change
    # What the particles gain comes from the water that waits at the inlet, or that has just left.
    lost = -particles.mass(gains)
    particles = particles._replace(values=particles.values + gains)
    if end.is_inlet:
        waiting = particles.waiting.adding(end.name, lost)
        return change._replace(particles=particles._replace(waiting=waiting))
    budget = (change.budget or Budget()).plus(Budget.of(end.name, left=lost))
    return change._replace(particles=particles, budget=budget)
