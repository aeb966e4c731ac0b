"""The seeds, which are the cells in which a plume starts, and the slow drift of all other cells.

A cell changes if it gets water or solute that is unlike its own start. In a layered aquifer that
is so nearly everywhere, but mostly too slowly for particles to show. So we first add up what each
cell would gain if all concentrations stayed as they start. Where that gain is right to first order,
it becomes the cell's drift. The cells for which it is not, and in which it matters, are the seeds.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mtpt.modflow.running.ambient import Ambient
from mtpt.modflow.running.processes import Transport
from mtpt.modflow.running.watch import TRACES_TO_LIMIT
from mtpt.modflow.running.water_table import WaterHistory
from mtpt.particles.arrays import Array, Mask
from mtpt.particles.flow.period import STORAGE
from mtpt.particles.geometry.points import sums_by_group

from .flows import Spell
from .links import Links

_DRIFT_TIMES = 8  # after the start, at which a drift is kept
_MOST_SECOND_ORDER = 0.1  # of a drift that is right to first order
# In L2, as shares of the plume: the error of all drifts, and the changes that are left out.
_ERROR_OF_DRIFTS = 0.02
_LEFT_OUT = 0.003
_LEAST_SAVING = 0.05  # of the model's water. To save less, no cell that changes is left out.
_LEEWAY = 2  # times those errors, which a run with other values may have in an earlier window


class _Gains(NamedTuple):
    """The gains are what the flow brings each cell, as changes of its (cells, species) start."""

    net: Array  # (times, cells, species)
    gross: Array  # over the whole run, without regard to the signs
    passing: Array  # (cells, sides): the water that enters by each side, over the cell's volume
    supplied: Array  # (cells,): the same for the water from packages
    lowest: Array  # (species,): of the start and of all inflows
    highest: Array


@dataclass(frozen=True, eq=False)
class SeedFinder:
    """A seed finder follows the start of one group's species through the whole model's flow."""

    history: WaterHistory
    spells: list[Spell]
    links: Links
    transport: Transport
    species: list[int]  # their columns of the inlets' solute
    start: Array  # their (cells, species) concentrations
    may_drift: bool  # which they may not if they react with each other

    def find(self, forced: Mask, limits: Array) -> tuple[Mask, Ambient]:
        """Return the seeds and the ambient concentrations.

        The `forced` cells are seeds in any case. `limits` has the user's limit for each species.
        """
        gains = self._gains
        changes = gains.net[-1] + self._dispersed
        unknown = self._changes_by_reactions
        errors = self._second_order(changes) + unknown
        drifts = (errors < _MOST_SECOND_ORDER * np.abs(changes)) & self._is_linear
        sizes = gains.gross + np.abs(self._dispersed) + unknown
        errors = np.where(drifts, errors, sizes)

        plumes = self._plume_sizes(sizes)
        is_slight = np.zeros(errors.shape, bool)
        for k, plume in enumerate(plumes):
            for cells, share in ((drifts[:, k], _ERROR_OF_DRIFTS), (~drifts[:, k], _LEFT_OUT)):
                is_slight[cells, k] = _least(errors[cells, k], self._volumes[cells], share * plume)
        is_slight &= errors <= np.abs(limits - self.start) / TRACES_TO_LIMIT

        has_change = sizes.any(axis=1)
        seeds = forced | ~is_slight.all(axis=1)
        if self._volumes[has_change & ~seeds].sum() < _LEAST_SAVING * self._volumes.sum():
            seeds |= has_change
        seeds &= self._volumes > 0
        return seeds, self._ambient(drifts & ~seeds[:, None])

    def find_again(self, forced: Mask, window: Mask, drifts: Mask) -> tuple[Mask, Ambient]:
        """Return what `find` does, if the same cells and species are to drift as in an earlier run.

        Apart from the `forced` cells, the seeds are only those that the window has come to lack.
        """
        unknown = self._changes_by_reactions
        drifts = drifts & self._is_linear
        sizes = self._gains.gross + np.abs(self._dispersed) + unknown
        errors_of_drifts = self._second_order(self._gains.net[-1] + self._dispersed) + unknown
        plumes = self._plume_sizes(sizes)
        seeds = forced.copy()
        for errors, share in (
            (errors_of_drifts * drifts, _ERROR_OF_DRIFTS),
            (sizes * ~drifts, _LEFT_OUT),
        ):
            errors[window] = 0.0
            is_too_large = np.sqrt(self._volumes @ errors**2) > _LEEWAY * share * plumes
            seeds |= errors[:, is_too_large].any(axis=1)
        return seeds & (self._volumes > 0), self._ambient(drifts)

    @property
    def _volumes(self) -> Array:
        return self.links.grid.volumes

    def _per_volume(self, amounts: Array) -> Array:
        """Return (cells, columns) amounts over the cells' volumes, or 0 for an inactive cell."""
        return amounts / np.where(self._volumes > 0, self._volumes, np.inf)[:, None]

    @cached_property
    def _times(self) -> Array:
        return np.linspace(0.0, self.spells[-1].end, _DRIFT_TIMES + 1)

    @cached_property
    def _contrasts(self) -> Array:
        """The (cells, sides, species) start beyond each side, less the cell's own."""
        beyond = self.links.beyond
        return (self.start[beyond] - self.start[:, None]) * (beyond >= 0)[..., None]

    @cached_property
    def _gains(self) -> _Gains:
        start = self.start
        n_cells = len(start)
        is_inner = self.links.beyond >= 0
        net = np.zeros((len(self._times), *start.shape))
        gross = np.zeros(start.shape)
        passing = np.zeros(is_inner.shape)
        supplied = np.zeros(n_cells)
        lowest = start[self._volumes > 0].min(axis=0)
        highest = start[self._volumes > 0].max(axis=0)
        has_contrasts = self._contrasts.any()
        for spell in self.spells:
            period = self.history.domain.periods[spell.number]
            inlets = period.inlets.take(np.flatnonzero(~period.is_of_kind(period.inlets, STORAGE)))
            solute = inlets.solute[:, self.species]
            lowest = np.vstack([lowest, solute]).min(axis=0)
            highest = np.vstack([highest, solute]).max(axis=0)
            inflows = period.gains.clip(min=0) * is_inner
            masses = inlets.flows[:, None] * (solute - start[inlets.cells])
            rates = sums_by_group(masses, inlets.cells, n_cells)
            if has_contrasts:
                rates += np.einsum("cs,csk->ck", inflows, self._contrasts)

            duration = spell.end - spell.start
            passing += duration * inflows
            supplied += duration * np.bincount(inlets.cells, inlets.flows, n_cells)
            rates = self._per_volume(rates)
            gross += duration * np.abs(rates)
            changing = np.flatnonzero(rates.any(axis=1))
            elapsed = self._times.clip(spell.start, spell.end) - spell.start
            net[:, changing] += elapsed[:, None, None] * rates[changing]
        supplied = self._per_volume(supplied[:, None])[:, 0]
        return _Gains(net, gross, self._per_volume(passing), supplied, lowest, highest)

    @cached_property
    def _shares_dispersed(self) -> Array:
        """The (cells, sides, species) shares of their contrasts that dispersion brings the cells.

        This is the mass that passes between two endless bodies of water that touch.
        """
        links = self.links
        shares = np.zeros(self._contrasts.shape)
        spaces = links.grid.sizes.prod(axis=1)
        densities = self._volumes / spaces.clip(min=1e-300)
        for k in np.flatnonzero(self._contrasts.any(axis=(0, 1))).tolist():
            within, beyond = links.depths(k)
            within *= densities[:, None]
            beyond *= densities[links.beyond]
            depths = 2 / math.sqrt(math.pi) * within * beyond / (within + beyond).clip(min=1e-300)
            shares[..., k] = self._per_volume(links.areas * depths).clip(max=1.0)
        return shares

    @cached_property
    def _dispersed(self) -> Array:
        """The (cells, species) change by dispersion, over the whole run."""
        return np.sum(self._shares_dispersed * self._contrasts, axis=1)

    def _second_order(self, changes: Array) -> Array:
        """Return about how wrong those changes are, because the concentrations do not stay put."""
        gains = self._gains
        differences = changes[self.links.beyond] - changes[:, None]
        carried = np.einsum("cs,csk->ck", gains.passing, differences)
        carried -= gains.supplied[:, None] * changes
        by_flow = np.abs(gains.net[-1])
        # Flow across a contrast and dispersion across it partly do the same work.
        overlap = np.minimum(by_flow, np.abs(self._dispersed))
        saturation = np.sum(self._shares_dispersed**2 * np.abs(self._contrasts), axis=1)
        return (np.abs(carried) + overlap) / 2 + saturation + (gains.gross - by_flow)

    @property
    def _is_linear(self) -> Mask:
        """Whether each species only moves with the water, at a fixed retardation."""
        if not self.may_drift or self.transport.shared_retardation is None:
            return np.zeros(len(self.species), bool)
        return np.array([not species.immobile for species in self.transport.species])

    @property
    def _changes_by_reactions(self) -> Array:
        """About the (cells, species) change by decay, and by the wetting of clean solids."""
        duration = self._times[-1]
        sizes = np.abs(self.start)
        changes = np.zeros(sizes.shape)
        for k, species in enumerate(self.transport.species):
            reactions = species.reactions
            if reactions.order == 1:
                rates = np.maximum(reactions.decay, reactions.decay_sorbed) * sizes[:, k]
            else:
                solids = reactions.solids / species.porosity
                rates = np.abs(reactions.decay) + np.abs(reactions.decay_sorbed) * solids
            changes[:, k] = np.minimum(duration * rates, sizes[:, k])
        most = self.history.most_volumes
        wetted_shares = 1 - self.history.volumes(0.0) / np.where(most > 0, most, np.inf)
        sorbed = np.abs(self.transport.sorbed(self.start))
        changes += (wetted_shares * (most > 0))[:, None] * np.minimum(sorbed, sizes)
        return changes

    def _plume_sizes(self, sizes: Array) -> Array:
        """Return a rough L2 norm of each species' plume, from the sizes of the cells' changes."""
        exchanges = 1 + self._gains.passing.sum(axis=1) + self._gains.supplied
        sizes = sizes.copy()
        for package in self.transport.schedules:
            for start, end, listed, values in package.parts(0.0, self._times[-1]):
                cells = listed.cells
                if package.is_held:
                    gaps = np.abs(values - self.start[cells, package.species])
                    gains = gaps * exchanges[cells] * (end - start) / self._times[-1]
                else:
                    volumes = np.where(self._volumes[cells] > 0, self._volumes[cells], np.inf)
                    gains = np.abs(values) * (end - start) / volumes
                np.add.at(sizes[:, package.species], cells, gains)
        # Each change is shared by all the water that passes its cell.
        return np.sqrt(self._volumes / exchanges @ sizes**2)

    def _ambient(self, drifts: Mask) -> Ambient:
        """Return the ambient concentrations, if those cells and species drift."""
        if not drifts.any():
            return Ambient(np.zeros(1), self.start[None])
        gains = self._gains
        roots = np.sqrt(self._times / self._times[-1])
        changes = gains.net + roots[:, None, None] * self._dispersed
        drifted = (self.start + changes).clip(gains.lowest, gains.highest)
        return Ambient(self._times, np.where(drifts, drifted, self.start))


def _least(errors: Array, volumes: Array, norm: float) -> Mask:
    """Return which are the least errors, as far as they together stay within an L2 norm."""
    order = np.argsort(errors)
    is_within = np.cumsum((volumes * errors**2)[order]) <= norm**2
    if is_within.all():
        return np.ones(len(errors), bool)
    return errors < errors[order[is_within.argmin()]]
