"""Decay chains, in which a product gains the mass that its parent loses.

A parent and its product need not share particles. The parent's run keeps a sample of the mass that
decays, and that is a source in the product's run. So each moves at its own v / R. If the two do
share their particles, each particle's own loss becomes its gain.
"""

import bisect
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mtpt.particles.arrays import Array
from mtpt.particles.core.budget import Budget
from mtpt.particles.core.context import Change, Context
from mtpt.particles.core.pools import contacts_of
from mtpt.particles.core.process import BuiltIn
from mtpt.particles.core.splitting import FEEDS
from mtpt.particles.geometry.points import even_sequence, sums_by_group
from mtpt.particles.processes.decay import Decay
from mtpt.particles.processes.parcels import Parcels, deposit, parcel_count

from .network import Link

_MOST_PLACES = 2_000_000  # in one run's sample of its decay, or twice as many in half steps
_FEWEST_PLACES = 64  # in a step
_SLIGHT_LOSS = 1e-6  # of the greatest: a place that loses less is left out of the sample
_FADING = 0.5  # of its chance: the draws on either side of it, over which a place fades in
_MOST_TIMES = 8  # at which one place feeds, in a step of the product


class _Loss(NamedTuple):
    """A loss is the mass that decayed between two times, and a sample of its places."""

    start: float
    end: float
    mass: float
    size: int  # what the chances of all places added up to
    places: Array
    chances: NDArray[np.float32]  # of being in the sample, in proportion to each place's loss
    draws: NDArray[np.float32]  # (places, 2) from 0 to 1: for the sample, and for the time

    def parcels(
        self, count: float, start: float, end: float, masses: Array, dither: float
    ) -> Parcels:
        """Return about that many parcels, which bring those masses between two times."""
        chances = self.chances.astype(float)
        weights = _sampled(chances * min(count / self.size, 1.0), self.draws[:, 0].astype(float))
        if not weights.any():
            weights = chances
        # A place with a large loss feeds at several times, as the product's water passes it.
        repeats = (chances[:, None] * count / self.size - np.arange(_MOST_TIMES)).clip(0, 1)
        weights = weights[:, None] * repeats / repeats.sum(axis=1, keepdims=True)
        rows, turns = np.nonzero(weights)
        ages = (self.draws[rows, 1] + even_sequence(turns, 1)[:, 0] + dither) % 1
        places = self.places[rows]
        shares = weights[rows, turns] / weights.sum()
        return Parcels(places, places, start + (end - start) * ages, np.outer(shares, masses))


@dataclass(eq=False)
class DecayLedger:
    """A ledger has what a species has lost by decay in its latest run, and in which cells."""

    losses: list[_Loss] = field(default_factory=list)
    cells: set[int] = field(default_factory=set)


class SharedLink(NamedTuple):
    """A shared link is one between two species that the same particles carry."""

    link: Link
    parent: int  # the column of the particles' values
    product: int


class _Decayed(NamedTuple):
    """The state after a step of decay, and the masses that it has lost."""

    context: Context
    budget: Budget
    of_particles: Array  # (particles, species)
    of_sites: Array  # (sites, species)


def _sampled(chances: Array, draws: Array) -> Array:
    """Return the weight of each entry in a sample. On average over the draws, it is its chance.

    An entry is in the sample if its draw, from 0 to 1, is under its chance, which may exceed 1. It
    fades in around that point, so a slight change of the chances changes the sample only slightly.
    """
    whole_until = (1 - _FADING) * chances
    fading_width = 2 * _FADING * chances
    shares = (1 - (draws - whole_until) / fading_width).clip(0, 1)
    faded = (1 - whole_until).clip(0, fading_width)
    mean_shares = whole_until.clip(max=1) + faded * (1 - faded / fading_width / 2)
    return chances * shares / mean_shares


@dataclass(frozen=True, eq=False)
class ChainDecay(BuiltIn[None]):
    """The decay of a group's species, of both orders, which passes on what the parents lose."""

    decays: list[Decay]
    ledgers: dict[int, DecayLedger]  # by the column of each parent that has a product elsewhere
    shared_links: list[SharedLink]
    _needs_particles = False

    def _prepare(self, context: Context) -> Change:
        for ledger in self.ledgers.values():
            ledger.losses = []
            ledger.cells = set()
        return Change()

    def _advance(self, context: Context, memory: None) -> Change:
        decayed = self._decayed(context)
        particles = decayed.context.particles
        budget = decayed.budget
        if self.shared_links and len(particles.points):
            # A product is made throughout the step, so half of it is there in time to decay too.
            early_gains = self._gains(decayed) / 2
            values = context.particles.values + early_gains
            decayed = self._decayed(
                context._replace(particles=context.particles._replace(values=values))
            )
            particles = decayed.context.particles
            values = particles.values + self._gains(decayed) - early_gains
            particles = particles._replace(values=values)
            budget = decayed.budget
            for link, parent, product in self.shared_links:
                gains = np.zeros(values.shape[1])
                gains[product] = link.share * decayed.budget.reacted[parent]
                budget = budget.plus(Budget.of(link.name, reacted=-gains))
        for column, ledger in self.ledgers.items():
            _record(decayed, column, ledger)
        return Change(particles, decayed.context.solids, budget)

    def _decayed(self, before: Context) -> _Decayed:
        after = before
        budget = Budget()
        for decay in self.decays:
            change = decay._advance(after, None)
            assert change.particles
            assert change.solids
            after = after._replace(particles=change.particles, solids=change.solids)
            budget = budget.plus(change.budget or Budget())
        solids = before.solids
        of_particles = (before.particles.values - after.particles.values) * before.particles.volume
        species_of_pools = np.equal.outer(solids.sorbed_species, np.arange(of_particles.shape[1]))
        of_sites = (
            (solids.sorbed - after.solids.sorbed) @ species_of_pools * solids.volumes[:, None]
        )
        return _Decayed(after, budget, of_particles, of_sites)

    def _gains(self, decayed: _Decayed) -> Array:
        """Return the (particles, species) concentrations that the shared links produce."""
        context = decayed.context
        losses = decayed.of_particles
        if decayed.of_sites.any():
            particles, sites = contacts_of(context).pairs
            shares = decayed.of_sites[sites] / np.bincount(sites)[sites, None]
            losses = losses + sums_by_group(shares, particles, len(losses))
        gains = np.zeros(losses.shape)
        for link, parent, product in self.shared_links:
            # The budget also has the little that decays in the water that waits at the inlets.
            mass = link.share * decayed.budget.reacted[parent]
            weights = losses[:, parent] if losses[:, parent].sum() else np.ones(len(losses))
            gains[:, product] += mass / context.particles.volume * (weights / weights.sum())
        return gains


def _record(decayed: _Decayed, column: int, ledger: DecayLedger) -> None:
    """Add one species' loss in a step to its ledger."""
    context = decayed.context
    places = context.particles.points
    losses = decayed.of_particles[:, column]
    if context.solids.pools:
        places = np.vstack([places, context.solids.points])
        losses = np.append(losses, decayed.of_sites[:, column])
    rows = np.flatnonzero(losses > _SLIGHT_LOSS * losses.max(initial=0.0))
    if not len(rows):
        return
    # In the order of the cells, even draws give each region its true share. All places are ranked,
    # so that no place's draw depends on the losses.
    cells, _ = context.grid.nearest(places)
    ranks = np.empty(len(places), np.int64)
    ranks[np.lexsort([places[:, 0], cells])] = np.arange(len(places))
    numbers = ranks[rows] + len(ledger.losses)
    draws = np.column_stack([even_sequence(numbers, 1), even_sequence(numbers, 2)[:, 0]])

    timing = context.timing
    count = max(min(parcel_count(context), _MOST_PLACES // timing.steps), _FEWEST_PLACES)
    chances = count * losses[rows] / losses[rows].sum()
    is_kept = _sampled(chances, draws[:, 0]) > 0
    rows = rows[is_kept]
    ledger.losses.append(
        _Loss(
            start=timing.time,
            end=timing.end,
            mass=decayed.budget.reacted[column],
            size=count,
            places=places[rows],
            chances=chances[is_kept].astype(np.float32),
            draws=draws[is_kept].astype(np.float32),
        )
    )
    ledger.cells.update(np.unique(cells[rows]).tolist())


@dataclass(frozen=True, eq=False)
class Feed(BuiltIn[None]):
    """A feed is the source of a product, whose parent has run on other particles."""

    link: Link
    ledger: DecayLedger
    column: int
    _role = FEEDS

    def _advance(self, context: Context, memory: None) -> Change:
        timing = context.timing
        losses = self.ledger.losses
        first = bisect.bisect_right(losses, timing.time, key=lambda loss: loss.end)
        stop = bisect.bisect_left(losses, timing.end, key=lambda loss: loss.start)
        losses = losses[first:stop]
        spans = np.reshape([(loss.start, loss.end) for loss in losses], (-1, 2))
        starts, ends = spans.clip(timing.time, timing.end).T
        masses = [loss.mass for loss in losses] * (ends - starts) / (spans[:, 1] - spans[:, 0])
        if not masses.sum() > 0:
            return Change()

        # A long step takes a smaller sample of each of the parent's steps.
        count = 2 * parcel_count(context)
        gains = np.zeros(context.particles.values.shape[1])
        gains[self.column] = self.link.share * masses.sum()
        shares = masses.clip(min=0) / masses.clip(min=0).sum()
        parts = [
            loss.parcels(
                count * (end - start) / timing.dt, start, end, share * gains, timing.dither
            )
            for loss, start, end, share in zip(losses, starts, ends, shares, strict=True)
            if share > 0
        ]
        parcels = Parcels.joined(parts)
        particles = deposit(self.link.name, parcels, context)
        return Change(particles, budget=Budget.of(self.link.name, reacted=-gains))
