"""A concentration that is held in part of the domain."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mtpt.particles.arrays import Array
from mtpt.particles.core.budget import Budget
from mtpt.particles.core.context import Change, Context
from mtpt.particles.core.process import BuiltIn, Divides, Division
from mtpt.particles.core.solids import SORBED, Solids
from mtpt.particles.core.splitting import HOLDS
from mtpt.particles.core.switches import scan
from mtpt.particles.geometry.box import Box

from .contact import PARTS_OF_A_WALK, contact_with
from .patches import Patch, Timetable, Value, as_value, patch_of
from .sorption import Sorption

_CALLS_IN_A_STEP = 64  # of a concentration that is a function, to find its jumps
_FEWEST_INSIDE = 4  # particles, below which a region gets a warning


@dataclass(frozen=True, eq=False)
class HeldConcentration(BuiltIn[None], Divides):
    """Hold the concentration up to the faces of a region. Put it after the other processes.

    Water that has touched the region during the step takes the concentration too. Its share in
    each nearby particle follows from the flow, and from the run's walks and mass transfers.

    Parameters
    ----------
    concentration
        A number, one per species with None for those that are free, one per cell, or a function
        of the time that returns one of those.
    where
        A `Box`, or a mask that is shaped like a flow's porosity. Dry cells are not held.
    name
        In the budget.

    Examples
    --------
    >>> x, held = np.linspace(0, 1, 5), mtpt.HeldConcentration(2, mtpt.Box(-1, 0.3))
    >>> mtpt.simulate(x, np.zeros(5), held, dt=1, duration=1).concentrations
    array([2., 2., 0., 0., 0.])
    """

    concentration: Value
    where: Box | ArrayLike | None
    name: str = "held"
    _role = HOLDS
    _needs_filled_flow = True

    def __post_init__(self) -> None:
        object.__setattr__(self, "concentration", as_value("concentration", self.concentration))

    def _division(self, context: Context, memory: None) -> Division:
        """Divide a step where the concentration jumps, so that a short pulse is not lost."""
        if not callable(self.concentration) or isinstance(self.concentration, Timetable):
            return Division()
        return Division(
            times=scan(self.concentration, *context.timing.span, _CALLS_IN_A_STEP) or ()
        )

    def _advance(self, context: Context, memory: None) -> Change:
        particles = context.particles
        timing = context.timing
        listed = patch_of("concentration", self.concentration, self.where, context, timing.span[1])
        self._check_dry_cells(listed, context)
        patch = listed.wet()
        if patch is None:
            return Change()
        rows = patch.rows(particles.points)
        values = particles.values.copy()
        for species in np.flatnonzero(~np.isnan(patch.values).all(axis=0)).tolist():
            is_held = ~np.isnan(patch.values[:, species])
            held = Patch(patch.grid, patch.cells[is_held], patch.values[is_held][:, [species]])
            inside = np.flatnonzero(np.append(is_held, False)[rows])
            near, held_values, shares = contact_with(held, inside, species, context)
            values[near, species] = held_values + shares * (values[near, species] - held_values)
            values[inside, species] = patch.values[rows[inside], species]
        if timing.number == min(1, timing.steps - 1):
            self._check_resolution(patch, particles.points[rows >= 0], context)
        gains = values - particles.values
        entered = particles.mass(gains.clip(min=0))
        left = particles.mass((-gains).clip(min=0))
        solids = _with_held_solids(patch, context)
        if solids is not context.solids:
            sorbed_gains = solids._replace(sorbed=solids.sorbed - context.solids.sorbed)
            sorbed_mass = sorbed_gains.mass(len(entered))[: len(entered)]
            entered += sorbed_mass.clip(min=0)
            left += (-sorbed_mass).clip(min=0)
        budget = Budget.of(self.name, entered=entered, left=left)
        return Change(particles._replace(values=values), solids, budget)

    def _check_dry_cells(self, patch: Patch, context: Context) -> None:
        dry = patch.cells[patch.grid.volumes[patch.cells] == 0]
        if len(dry) and np.isin(dry, context.water.seeping).any():
            context.warnings.once(
                "seeping",
                f"{self.name!r} lies partly above the water table, and does not act on the water"
                " that seeps through there. Give that water's inlet the concentration instead.",
            )

    def _check_resolution(self, patch: Patch, inside: Array, context: Context) -> None:
        """Warn if the region around these points is too small for the particles or the step."""
        times = np.full(len(inside), -context.timing.dt / PARTS_OF_A_WALK)
        a_part_ago = context.water.carried(inside, times)
        if len(inside) < _FEWEST_INSIDE and (context.spreaders or not len(inside)):
            cause = f"holds only {len(inside)} particles. Add particles"
        elif len(inside) >= _FEWEST_INSIDE and (patch.rows(a_part_ago) < 0).all():
            cause = "is so short that water crosses it unseen within a step. Shorten dt"
        else:
            return
        context.warnings.once("held", f"The region of {self.name!r} {cause}, or enlarge it.")


def _with_held_solids(patch: Patch, context: Context) -> Solids:
    """Return the solids, with those in a patch in equilibrium with its concentrations.

    They would otherwise take several steps to fill, during which the region lets in too little.
    """
    solids = context.solids
    if not any(pool.kind == SORBED for pool in solids.pools):
        return solids
    rows = patch.rows(solids.points)
    sites = np.flatnonzero(rows >= 0)
    at_sites = context._replace(solids=solids.rows(sites))
    sorbed = solids.sorbed.copy()
    for column, pool in enumerate(solids.pools):
        process = None if pool.owner is None else context.processes[pool.owner]
        if isinstance(process, Sorption):
            held_values = patch.values[rows[sites], pool.species]
            contents = process._isotherms(at_sites)[pool.species].sorbed(held_values)
            is_held = ~np.isnan(held_values)
            sorbed[sites[is_held], column] = contents[is_held]
    return solids._replace(sorbed=sorbed)
