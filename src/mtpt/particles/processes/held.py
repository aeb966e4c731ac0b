"""A concentration that is held in part of the domain."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mtpt.particles.arrays import Array
from mtpt.particles.core.budget import Budget
from mtpt.particles.core.context import Change, Context
from mtpt.particles.core.process import BuiltIn
from mtpt.particles.core.splitting import HOLDS
from mtpt.particles.geometry.box import Box

from .contact import untouched_shares
from .patches import Patch, Value, as_value, patch_of


@dataclass(frozen=True, eq=False)
class HeldConcentration(BuiltIn[None]):
    """Hold the concentration up to the faces of a region. Put it after the other processes.

    Water that has touched the region during the step takes the concentration too. Its share in
    each nearby particle follows from the flow, and from the run's walks and mass transfers.

    Parameters
    ----------
    concentration
        A number, one per species with None for those that are free, one per cell, or a function
        of the time that returns one of those.
    where
        A `Box`, or a mask that is shaped like a flow's porosity.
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

    def __post_init__(self) -> None:
        object.__setattr__(self, "concentration", as_value("concentration", self.concentration))

    def _advance(self, context: Context, memory: None) -> Change:
        particles, time = context.particles, context.timing.span[1]
        given = patch_of("concentration", self.concentration, self.where, context, time)
        dry = given.cells[given.grid.volumes[given.cells] == 0]
        if len(dry) and np.isin(dry, context.water.seeping).any():
            context.warnings.once(
                "seeping",
                f"{self.name!r} lies partly above the water table, and does not act on the water"
                " that seeps through there. Give that water's inlet the concentration instead.",
            )
        if not (patch := given.wet()):
            return Change()
        rows, values = patch.rows(particles.points), particles.values.copy()
        for species in np.flatnonzero(~np.isnan(patch.values).all(axis=0)):
            is_held = ~np.isnan(patch.values[:, species])
            own = Patch(patch.grid, patch.cells[is_held], patch.values[is_held][:, [species]])
            inside = np.flatnonzero(np.append(is_held, False)[rows])
            near, held, shares = untouched_shares(own, inside, int(species), context)
            values[near, species] = held + shares * (values[near, species] - held)
            values[inside, species] = patch.values[rows[inside], species]
        if context.timing.number == min(1, context.timing.steps - 1):
            self._check(patch, particles.points[rows >= 0], context)
        gains = values - particles.values
        entered, left = particles.mass(gains.clip(0)), particles.mass((-gains).clip(0))
        return Change(
            particles._replace(values=values),
            budget=Budget.of(self.name, entered=entered, left=left),
        )

    def _check(self, patch: Patch, inside: Array, context: Context) -> None:
        # Pathlines are seen at sixteen times in a step.
        times = np.full(len(inside), -context.timing.dt / 16)
        before = context.water.carried(inside, times)
        if len(inside) < 4 and (context.spreaders or not len(inside)):
            cause = f"holds only {len(inside)} particles. Add particles"
        elif len(inside) >= 4 and (patch.rows(before) < 0).all():
            cause = "is so short that water crosses it unseen within a step. Shorten dt"
        else:
            return
        context.warnings.once("held", f"The region of {self.name!r} {cause}, or enlarge it.")
