"""The solute that enters with water: by the flow's packages, and through the window's edge.

Most water enters as new particles that carry its concentration. But a trickle of strong solution
would come as a rare particle. Such an inflow is of the kind `DILUTING`. Its new particles only make
up the volume, and copy the water around them. The inflow itself replaces a share of the water of
all particles that pass, so their concentrations move towards its own and never beyond.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array, Indices, Mask
from mtpt.particles.core.budget import Budget
from mtpt.particles.core.context import Change, Context
from mtpt.particles.core.particles import Particles
from mtpt.particles.core.process import BuiltIn
from mtpt.particles.core.splitting import ADDS
from mtpt.particles.flow.domain import FlowDomain
from mtpt.particles.flow.inflow import ByEntry
from mtpt.particles.flow.period import STORAGE, Period
from mtpt.particles.geometry.points import sums_by_group
from mtpt.particles.geometry.pollock import SIDES, SINK
from mtpt.particles.processes.parcels import Parcels, received
from mtpt.particles.processes.patches import Patch
from mtpt.particles.processes.source import landing_cells, parcels_of

from .accounts import DILUTING, EDGE, budget_by_boundary
from .ambient import Ambient
from .sources import Holds

# An inflow is laden if its concentration differs from its cell's start, or is set by a CNC cell.
# A laden inflow dilutes if it is under this share of the water that passes its cell,
_SHARE_OF_CELL = 0.6
# and if its package's laden water is under this share of all that enters the window.
_SHARE_OF_ALL = 0.3
# An inflow's contrast is how much it differs from its cell's start. Parcels go where that is large.
_LEAST_CONTRAST = 1e-3  # of the greatest: even a cell with less gets its share of the parcels


def is_diluting(period: Period, start: Array, holds: Holds) -> Mask:
    """Return whether each entry of a window's inlets is a small inflow that changes the water.

    `start` has each cell's concentrations at the start.
    """
    inlets = period.inlets
    cells, sides = np.divmod(inlets.places, SIDES)
    is_laden = (inlets.solute != start[cells]).any(axis=1) | holds.ever_pass(inlets.origins, cells)
    is_laden &= ~period.is_of_kind(inlets, STORAGE, EDGE)
    passing = period.gains[cells].clip(min=0).sum(axis=1) + inlets.flows
    laden_flows = np.bincount(inlets.names, inlets.flows * is_laden)[inlets.names]
    is_small = inlets.flows < _SHARE_OF_CELL * passing
    is_small &= laden_flows < _SHARE_OF_ALL * inlets.flows.sum()
    enters_interior = sides == SINK  # and not through one of the cell's faces
    return is_laden & is_small & enters_interior & ~np.isin(cells, holds.cells)


@dataclass(frozen=True, eq=False)
class Inflows(ByEntry):
    """The inflows are the concentrations of all water that enters a window."""

    ambient: Ambient
    holds: Holds

    def at(self, period: Period, entries: Indices, time: float) -> Array:
        """Return the (entries, species) concentrations of some entries of one inlet."""
        inlets = period.inlets
        origins = inlets.origins[entries]
        if period.names[inlets.names[entries[0]]] == EDGE:
            return self.ambient.at(time, origins)
        values = inlets.solute[entries]
        for held in self.holds.passed(origins, inlets.places[entries] // SIDES, time):
            values[held.rows, held.package.species] = held.concentrations
        return values


class _Replacement(NamedTuple):
    """A replacement is what some inflow does to the particles in one step."""

    rows: Indices  # of the particles
    volumes: Array  # of the inflow that each gets, in units of its own volume
    gaps: Array  # (rows, species): the inflow's concentration less the particle's

    @classmethod
    def by(cls, name: str, parcels: Parcels, context: Context) -> "_Replacement":
        """Return the replacement by parcels whose masses have their volume as a first column."""
        particles = context.particles
        sums = received(name, parcels, context)
        rows = np.flatnonzero(sums[:, 0])
        sums = sums[rows]
        gaps = sums[:, 1:] / sums[:, :1] - particles.values[rows]
        return cls(rows, sums[:, 0] / particles.volume, gaps)

    @property
    def changes(self) -> Array:
        """The (rows, species) changes of the concentrations."""
        return self.volumes.clip(max=1.0)[:, None] * self.gaps

    def changes_with_sum(self, wanted: Array) -> Array:
        """Return changes with these (species,) sums, as far as their bounds allow.

        A change may at most double or vanish, and no particle passes the inflow's concentration.
        """
        changes = self.changes
        missing = wanted - changes.sum(axis=0)
        sizes = np.abs(changes)
        would_grow = changes * missing > 0
        room = np.where(would_grow, np.minimum(sizes, np.abs(self.gaps) - sizes), sizes)
        shares = np.clip(missing / room.sum(axis=0).clip(min=1e-300), -1.0, 1.0)
        return changes + shares * room

    def applied(self, changes: Array, particles: Particles) -> Particles:
        """Return the particles after these changes."""
        values = particles.values.copy()
        values[self.rows] += changes
        return particles._replace(values=values)


def _parcels_of_water(
    name: str,
    cells: Indices,
    flows: Array,
    concentrations: Array,
    contrasts: Array,
    span: tuple[float, float],
    context: Context,
) -> Parcels | None:
    """Return the parcels of some inflows, whose masses have their volume as a first column.

    Cells get parcels in proportion to their flows times their `contrasts`.
    """
    start, end = span
    is_wet = context.grid.volumes[cells] > 0
    if not is_wet.any():
        return None
    wet_cells, rows = np.unique(cells[is_wet], return_inverse=True)
    volumes = (end - start) * flows
    contents = volumes[:, None] * np.column_stack([np.ones(len(cells)), concentrations])
    patch = Patch(context.grid, wet_cells, sums_by_group(contents[is_wet], rows, len(wet_cells)))
    sizes = np.bincount(rows, (flows * contrasts)[is_wet]).astype(float)
    return parcels_of(name, patch, sizes, start, end, context)


def _periods_in(domain: FlowDomain, context: Context) -> Iterator[tuple[Period, float, float]]:
    """Yield each period that a step touches, with the start and the end of its part."""
    timing = context.timing
    first, last = map(domain.number_at, timing.span)
    edges = [timing.time, *domain.ends[first:last], timing.end]
    for number, (start, end) in enumerate(pairwise(edges), first):
        yield domain.periods[number], start, end


@dataclass(frozen=True, eq=False)
class Dilution(BuiltIn[None]):
    """Dilution replaces a share of the particles' water by that of the small inflows.

    The inflow comes in parcels, which move and disperse for their true age like those of a source.
    The water that they displace is what the inlet's new particles have copied. Any difference
    between the two is made up in the same step, so exactly the mass Q C Δt enters.
    """

    domain: FlowDomain
    inflows: Inflows
    _role = ADDS

    def _advance(self, context: Context, memory: None) -> Change:
        budget = Budget()
        for name, parcels in self._parcels(context).items():
            context = context._replace(particles=_diluted(name, parcels, context))
            budget = budget.plus(Budget.of(name, entered=parcels.masses[:, 1:].sum(axis=0)))
        return Change(context.particles, budget=budget)

    def _parcels(self, context: Context) -> dict[str, Parcels]:
        """Return the step's parcels, by the name of their inlet."""
        parts = defaultdict(list)
        for period, start, end in _periods_in(self.domain, context):
            for number, entries in period.entries.items():
                name = period.names[number]
                if period.kinds[name] != DILUTING:
                    continue
                cells = period.inlets.places[entries] // SIDES
                values = self.inflows.at(period, entries, (start + end) / 2)
                gaps = np.abs(values - self.inflows.ambient.start[cells])
                contrasts = (gaps / gaps.max(axis=0).clip(min=1e-300)).max(axis=1)
                parcels = _parcels_of_water(
                    name,
                    cells=cells,
                    flows=period.inlets.flows[entries],
                    concentrations=values,
                    contrasts=contrasts.clip(min=_LEAST_CONTRAST),
                    span=(start, end),
                    context=context,
                )
                if parcels:
                    parts[name].append(parcels)
        return {name: Parcels.joined(parcels) for name, parcels in parts.items()}


def _diluted(name: str, parcels: Parcels, context: Context) -> Particles:
    """Return the particles after one inlet's parcels have arrived."""
    particles = context.particles
    replacement = _Replacement.by(name, parcels, context)
    displaced = replacement.volumes @ particles.values[replacement.rows] / replacement.volumes.sum()
    # The inlet's waiting mass lacks what its new particles have copied. The water that is no
    # particle yet keeps the concentration of the displaced water.
    waiting = particles.waiting.adding(name, parcels.masses[:, 1:].sum(axis=0))
    remainder = waiting.remainders[name]
    # The particles must gain the mass that waits, less what that water keeps.
    due = remainder.mass - remainder.volume * displaced
    changes = replacement.changes_with_sum(due / particles.volume)
    waiting = waiting.adding(name, -particles.mass(changes))
    return replacement.applied(changes, particles)._replace(waiting=waiting)


@dataclass(frozen=True, eq=False)
class HeldSpills(BuiltIn[None]):
    """Held spills are water that flows sideways into a dry CNC cell, and falls to the water table.

    The flow leads such water around the dry cell, so its share is replaced where it lands.
    """

    domain: FlowDomain
    holds: Holds
    _role = ADDS

    def _advance(self, context: Context, memory: None) -> Change:
        budget = Budget()
        n_species = context.particles.values.shape[1]
        for period, start, end in _periods_in(self.domain, context):
            grid = period.grid
            # Each spill comes from a neighbour, enters a dry origin, and falls to a wet landing.
            rows, sides = np.nonzero(period.spills)
            origins = period.seeping[rows]
            landings = landing_cells(grid, origins, np.ones(len(origins), bool))
            columns, layers = np.divmod(origins, grid.layers)
            neighbours = grid.plan.beside[columns, sides] * grid.layers + layers
            # Water from another held cell has been held already, as has any that lands in one.
            is_free = ~np.isin(neighbours, self.holds.cells) & ~np.isin(landings, self.holds.cells)
            flows = period.spills[rows, sides][is_free]
            landings = landings[is_free]
            for held in self.holds.passed(origins[is_free], landings, (start + end) / 2):
                package = held.package
                parcels = _parcels_of_water(
                    package.name,
                    cells=landings[held.rows],
                    flows=flows[held.rows],
                    concentrations=held.concentrations[:, None].repeat(n_species, axis=1),
                    contrasts=np.ones(len(held.rows)),
                    span=(start, end),
                    context=context,
                )
                if not parcels:
                    continue
                replacement = _Replacement.by(package.name, parcels, context)
                changes = replacement.changes * (np.arange(n_species) == package.species)
                shares = flows[held.rows] / flows[held.rows].sum()
                gains = shares * context.particles.mass(changes)[package.species]
                budget = budget.plus(
                    budget_by_boundary(
                        package.name, held.boundaries, gains, package.species, n_species
                    )
                )
                context = context._replace(
                    particles=replacement.applied(changes, context.particles)
                )
        return Change(context.particles, budget=budget)
