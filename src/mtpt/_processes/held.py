"""A concentration that is held in part of the domain."""

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from mtpt._core.budget import Budget
from mtpt._core.context import Change, Context
from mtpt._core.process import BuiltIn
from mtpt._core.splitting import HOLDS
from mtpt._geometry.box import Box
from mtpt._geometry.reflection import outside
from mtpt._types import Array, Indices

from .patches import Patch, Value, as_value, patch_of

# A boundary that acts only between Gaussian steps is felt this many of their standard deviations
# behind it. The number is -ζ(½) / √(2π).
_SHIFT = 0.5826


@dataclass(frozen=True, eq=False)
class HeldConcentration(BuiltIn[None]):
    """Hold the concentration up to the faces of a region. Put it after the other processes.

    Resetting once a step would act 0.5826 h inside those faces, so the region is widened by
    that much. It takes h from the run's walks and mass transfers.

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
        particles, time = context.particles, context.timing.last_moment
        given = patch_of("concentration", self.concentration, self.where, context, time)
        dry = given.cells[given.grid.volumes[given.cells] == 0]
        if len(dry) and np.isin(dry, context.domain._seeping(context.flow_time)).any():
            context.warnings.once(
                "seeping",
                f"{self.name!r} lies partly above the water table, and does not act on the water"
                " that seeps through there. Give that water's inlet the concentration instead.",
            )
        if not (patch := given.wet()):
            return Change()
        rows, values = patch.rows(particles.points), particles.values.copy()
        for species in np.flatnonzero(~np.isnan(patch.values).all(axis=0)):
            widened = _widened(patch, rows, int(species), context)
            held = np.flatnonzero((widened >= 0) & ~np.isnan(patch.values[widened, species]))
            values[held, species] = patch.values[widened[held], species]
        if context.timing.number == min(1, context.timing.steps - 1):
            self._check(patch, particles.points[rows >= 0], context)
        gains = values - particles.values
        entered, left = particles.mass(gains.clip(0)), particles.mass((-gains).clip(0))
        return Change(
            particles._replace(values=values),
            budget=Budget.of(self.name, entered=entered, left=left),
        )

    def _check(self, patch: Patch, inside: Array, context: Context) -> None:
        before = context.domain._carried(
            inside, np.full(len(inside), -context.timing.dt), context.flow_time
        )
        if len(inside) < 4 and (context.spreaders or not len(inside)):
            cause = f"holds only {len(inside)} particles. Add particles"
        elif len(inside) >= 4 and (patch.rows(before) < 0).all():
            cause = "is so short that water crosses it within a step, and is not reset. Shorten dt"
        else:
            return
        context.warnings.once("held", f"The region of {self.name!r} {cause}, or enlarge it.")


def _widened(patch: Patch, rows: Indices, species: int, context: Context) -> Indices:
    """Each particle's row of the patch, which also counts if it is just outside."""
    points, (lower, upper) = context.particles.points, patch.bounds
    if not context.spreaders:
        return rows

    def covariances(chosen: Indices) -> Array:
        return np.sum([own(context, chosen, species) for own in context.spreaders], axis=0)

    gaps = np.einsum("ni->n", np.maximum(lower - points, points - upper).clip(0))
    some = np.flatnonzero(gaps <= np.partition(gaps, count := min(32, len(gaps) - 1))[count])
    reach = (
        2
        * _SHIFT
        * np.sqrt(np.einsum("nii->ni", covariances(some[:: len(some) // 256 + 1])).max(axis=0))
    )
    near = np.flatnonzero(~outside(points, lower - reach, upper + reach) & (rows < 0))
    if not len(near):
        return rows
    # In the direction of each face and corner, try the point that the kernel reaches furthest.
    normals = np.array(
        [n for n in itertools.product((0.0, 1.0, -1.0), repeat=len(lower)) if any(n)]
    )
    offsets = np.einsum("nij,kj->kni", covariances(near), normals)
    offsets *= _SHIFT / np.sqrt(np.einsum("kni,ki->kn", offsets, normals).clip(1e-300))[..., None]
    rows = rows.copy()
    for share in (1.0, 0.5):  # The whole way could pass over a thin region.
        tried = (points[near] + share * offsets).reshape(-1, len(lower))
        tried = context.walls.nearest_inside(tried) if context.walls.periodic.any() else tried
        found = patch.rows(tried).reshape(len(normals), -1)
        rows[near] = np.maximum(rows[near], found.max(axis=0))
    return rows
