"""Linear sorption and first-order decay."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ._checks import as_floats, columns, read_only
from ._flow.sites import Sites
from ._guards import ResolutionWarning
from ._process import BuiltIn, Runner, State, Stateless, Step
from ._types import Array


def _as_per_species(name: str, value: ArrayLike, least: float) -> Array:
    values = as_floats(name, value)
    if values.ndim > 1 or not values.size or values.min() < least:
        raise ValueError(f"{name} must be a number, or one per species, of at least {least:g}.")
    return read_only(values)


def _for_species(name: str, values: Array, concentrations: Array) -> Array:
    species = columns(concentrations).shape[1]
    if values.ndim and len(values) != species:
        raise ValueError(f"{name} has {len(values)} values, for {species} species.")
    return np.broadcast_to(values, species)


@dataclass(frozen=True, eq=False)
class Decay(BuiltIn):
    """C ← C exp(-rate Δt), with one rate or one per species, in the water and sorbed alike."""

    rate: ArrayLike

    def __post_init__(self) -> None:
        object.__setattr__(self, "rate", _as_per_species("rate", self.rate, 0))

    def _start(self, state: State, step: Step) -> Runner:
        kept = np.exp(-step.dt * _for_species("rate", np.asarray(self.rate), state.concentrations))

        def decay(state: State, step: Step) -> State:
            if step._run.ledger.sorbed.size:
                step._run.ledger.sorbed *= kept
            return State(state.positions, state.concentrations * kept)

        return Stateless(decay, reacts=True, needs_particles=False)


@dataclass(frozen=True, eq=False)
class Retardation(BuiltIn):
    """Linear sorption in equilibrium, by a retardation factor R, or one per species.

    The solids hold R - 1 times what the water beside them does, and stay in place. So a species
    moves at v / R and disperses with D / R, on the same particles as the others. Exchanging once
    a step adds a dispersivity of half of v Δt, or of the particles' spacing if that is longer.
    """

    factor: ArrayLike

    def __post_init__(self) -> None:
        object.__setattr__(self, "factor", _as_per_species("factor", self.factor, 1))

    def _start(self, state: State, step: Step) -> Runner:
        return _Sorption(
            _for_species("factor", np.asarray(self.factor), state.concentrations) - 1, state, step
        )


class _Sorption(Runner):
    def __init__(self, capacity: Array, state: State, step: Step) -> None:
        self._capacity, self._sites, ledger = (
            capacity,
            Sites(step.domain, state, step),
            step._run.ledger,
        )
        if not ledger.sorbed.size:
            from scipy.spatial import KDTree  # Slow to import, and only needed here.

            # The solids start in equilibrium with the nearest water.
            nearest = KDTree(columns(state.positions)).query(ledger.sites)[1]
            ledger.sorbed = capacity * columns(state.concentrations)[nearest]

    def apply(self, state: State, step: Step) -> State:
        ledger, values = step._run.ledger, columns(state.concentrations).copy()
        sites, count = self._sites.of(state.positions, step), len(ledger.site_volumes)
        water = ledger.volume * np.bincount(sites, minlength=count)
        for k in np.flatnonzero(self._capacity):
            mass = (
                ledger.volume * np.bincount(sites, values[:, k], count)
                + ledger.site_volumes * ledger.sorbed[:, k]
            )
            shared = mass / (water + self._capacity[k] * ledger.site_volumes)
            values[:, k], ledger.sorbed[:, k] = shared[sites], self._capacity[k] * shared
        self._check_step(step)
        return State(state.positions, values.reshape(state.concentrations.shape))

    def _check_step(self, step: Step) -> None:
        """Sorbed mass waits for the next water to come by, which spreads it as dispersion would."""
        if not step._index:
            return
        advected, dispersed = (
            step._run.totals.get(key, 0.0) / (step._index + 1) for key in ("advected", "dispersed")
        )
        move, spacing = advected**0.5, self._sites.spacing
        added = (self._capacity / (1 + self._capacity)).max() * move * max(move, spacing)
        if added > 0.15 * dispersed and added * step.steps > (0.01 * self._sites.extent) ** 2:
            step._run.warn(
                "sorption",
                f"Retardation adds a dispersion of about {added / (2 * step.dt):.2g}, too much"
                f" beside the {dispersed / (2 * step.dt):.2g} of the other processes. It falls"
                f" with the longer of v dt = {move:.2g} and the particles' spacing, {spacing:.2g}:"
                " shorten dt, or add particles.",
                ResolutionWarning,
            )
