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
from mtpt.particles.arrays import Array, Indices, Mask
from mtpt.particles.flow.period import STORAGE
from mtpt.particles.geometry.points import sums_by_group

from .flows import Spell
from .links import Links

_DRIFT_TIMES = 8  # after the start, at which a drift is kept
_MOST_SECOND_ORDER = 0.5  # of a drift. With more, it is hardly better than none.
_FAINT = 0.05  # of a contrast. The few particles that cross it could not show a cell any better.
_ERROR_OF_DRIFTS = 0.02  # of the plume, in L2: the error that all drifts together may have
_LEFT_OUT = 0.003  # of the plume, in L2: the changes that may be left out altogether
_LEAST_SAVING = 0.05  # of the model's water. To save less, no cell that changes is left out.
_LEEWAY = 2  # times those errors, which a run with other values may have in an earlier window


class _LayerContacts(NamedTuple):
    """The contacts are the sides between cells with unlike starts, seen from each of the two."""

    cells: Indices
    sides: Indices
    contrasts: Array  # (contacts, species): the start beyond the side, less the cell's own


class _Gains(NamedTuple):
    """The gains are what the flow brings each cell, over the cell's volume."""

    net: Array  # (times, cells, species): the change of the start by the water of packages
    gross: Array  # that of the whole run, without regard to the signs
    crossed: Array  # (times, contacts): the water that has entered, less that which has left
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
        errors = self._errors_of_drifts
        is_right = errors < _MOST_SECOND_ORDER * np.abs(self._changes).max(axis=0)
        is_faint = errors < _FAINT * self._by_cell(np.abs(self._contacts.contrasts))
        drifts = (is_right | (is_faint & (self._changes_by_reactions == 0))) & self._is_linear
        sizes = self._sizes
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
        drifts = drifts & self._is_linear
        sizes = self._sizes
        plumes = self._plume_sizes(sizes)
        seeds = forced.copy()
        for errors, share in (
            (self._errors_of_drifts * drifts, _ERROR_OF_DRIFTS),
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
    def _contacts(self) -> _LayerContacts:
        beyond = self.links.beyond
        differs = (self.start[beyond] != self.start[:, None]).any(axis=2)
        cells, sides = np.nonzero(differs & (beyond >= 0) & (self._volumes > 0)[:, None])
        return _LayerContacts(cells, sides, self.start[beyond[cells, sides]] - self.start[cells])

    def _by_cell(self, at_contacts: Array) -> Array:
        """Return the (cells, species) sums of (contacts, species) values."""
        return sums_by_group(at_contacts, self._contacts.cells, len(self.start))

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
        cells, sides, _ = self._contacts
        crossed = np.zeros((len(self._times), len(cells)))
        for spell in self.spells:
            period = self.history.domain.periods[spell.number]
            inlets = period.inlets.take(np.flatnonzero(~period.is_of_kind(period.inlets, STORAGE)))
            solute = inlets.solute[:, self.species]
            lowest = np.vstack([lowest, solute]).min(axis=0)
            highest = np.vstack([highest, solute]).max(axis=0)
            inflows = period.gains.clip(min=0) * is_inner
            masses = inlets.flows[:, None] * (solute - start[inlets.cells])
            rates = sums_by_group(masses, inlets.cells, n_cells)

            duration = spell.end - spell.start
            passing += duration * inflows
            supplied += duration * np.bincount(inlets.cells, inlets.flows, n_cells)
            rates = self._per_volume(rates)
            gross += duration * np.abs(rates)
            changing = np.flatnonzero(rates.any(axis=1))
            elapsed = self._times.clip(spell.start, spell.end) - spell.start
            net[:, changing] += elapsed[:, None, None] * rates[changing]
            crossed += np.outer(elapsed, period.gains[cells, sides] / self._volumes[cells])
        supplied = self._per_volume(supplied[:, None])[:, 0]
        return _Gains(net, gross, crossed, self._per_volume(passing), supplied, lowest, highest)

    @cached_property
    def _shares_dispersed(self) -> Array:
        """The (contacts, species) shares of their contrasts that dispersion brings the cells.

        This is the mass that passes between two endless bodies of still water, in the whole run.
        """
        links = self.links
        cells, sides, contrasts = self._contacts
        shares = np.zeros(contrasts.shape)
        densities = self._volumes / links.grid.sizes.prod(axis=1).clip(min=1e-300)
        for k in np.flatnonzero(contrasts.any(axis=0)).tolist():
            depths_within, depths_beyond = links.depths(k)
            within = depths_within[cells, sides] * densities[cells]
            beyond = depths_beyond[cells, sides] * densities[links.beyond[cells, sides]]
            depths = 2 / math.sqrt(math.pi) * within * beyond / (within + beyond).clip(min=1e-300)
            shares[:, k] = links.areas[cells, sides] * depths / self._volumes[cells]
        return shares.clip(max=1.0)

    @cached_property
    def _changes(self) -> Array:
        """The (times, cells, species) changes of the start, to first order.

        The water that crosses a contact displaces its front, which dispersion has widened to an
        error function. The cell gains the part of that front which lies within it.
        """
        from scipy.special import erfc  # Slow to import, and not needed by every run.

        gains = self._gains
        changes = gains.net.copy()
        for change, time, crossed in zip(changes, self._times, gains.crossed, strict=True):
            dispersed = self._shares_dispersed * math.sqrt(time / self._times[-1])
            lag = -crossed[:, None] / (2 * math.sqrt(math.pi) * dispersed.clip(min=1e-100))
            shares = dispersed * np.exp(-(lag**2)) + crossed[:, None] / 2 * erfc(lag)
            change += self._by_cell(shares * self._contacts.contrasts)
        return changes.clip(gains.lowest - self.start, gains.highest - self.start)

    @cached_property
    def _shares_exchanged(self) -> Array:
        """The (contacts, species) shares of their contrasts that the cells may get at most."""
        cells, sides, _ = self._contacts
        return self._gains.passing[cells, sides, None] + self._shares_dispersed

    @cached_property
    def _sizes(self) -> Array:
        """The (cells, species) sums of all that changes the start, without regard to the signs."""
        by_contacts = self._by_cell(self._shares_exchanged * np.abs(self._contacts.contrasts))
        return self._gains.gross + by_contacts + self._changes_by_reactions

    @cached_property
    def _errors_of_drifts(self) -> Array:
        """About how wrong the `_changes` are, because the concentrations do not stay put."""
        gains = self._gains
        mean_changes = self._changes.mean(axis=0)
        upstream = mean_changes[self.links.beyond] * (gains.passing > 0)[..., None]
        carried = np.einsum("cs,csk->ck", gains.passing, upstream - mean_changes[:, None])
        # However often a small cell's water is replaced, it only gets the change of other water.
        most_carried = np.abs(mean_changes) + np.abs(upstream).max(axis=1)
        # A cell's change slows down as more of its water is replaced.
        slowing = self._by_cell(self._shares_exchanged**2 * np.abs(self._contacts.contrasts))
        slowing += gains.supplied[:, None] * gains.gross
        return np.minimum(np.abs(carried), most_carried) + slowing / 2 + self._changes_by_reactions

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
        drifted = (self.start + self._changes).clip(self._gains.lowest, self._gains.highest)
        return Ambient(self._times, np.where(drifts, drifted, self.start))


def _least(errors: Array, volumes: Array, norm: float) -> Mask:
    """Return which are the least errors, as far as they together stay within an L2 norm."""
    order = np.argsort(errors)
    is_within = np.cumsum((volumes * errors**2)[order]) <= norm**2
    if is_within.all():
        return np.ones(len(errors), bool)
    return errors < errors[order[is_within.argmin()]]
