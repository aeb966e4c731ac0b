"""The flow during one saved time step: through the faces of the cells, and in and out."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.geometry.box import Water
from mtpt.particles.geometry.grid import Grid
from mtpt.particles.geometry.pollock import SIDES, SINK, Flux

EDGE = "window_edge"  # the name and kind of the water that crosses the edge of a window
STORAGE = "storage"  # the name and kind of the water that has the concentration of its cell
_IMBALANCE = 1e-3  # of the flow through the whole grid


class Source(NamedTuple):
    """The water that some cells gain by one package. Each array has a row for each entry."""

    cells: Indices
    gains: Array  # negative for a sink
    sides: Indices  # through which it passes; `SINK` stands for the cell's interior
    solute: Array  # (entries, species): what a transport model gives the water, if one was read
    boundaries: Indices  # the number of the entry's boundary name in that model, or 0 for none
    kind: str = ""  # of a MODFLOW package, such as "wel"

    @classmethod
    def of(cls, gains: Array, side: int = SINK, species: int = 0) -> "Source":
        """Make a source of clean water from a gain for every cell."""
        cells = np.flatnonzero(gains)
        return cls(
            cells=cells,
            gains=gains[cells],
            sides=np.full(len(cells), side),
            solute=np.zeros((len(cells), species)),
            boundaries=np.zeros(len(cells), np.int64),
        )

    def joined(self, *others: "Source") -> "Source":
        """Return a source of this kind that also has the entries of the others."""
        sources = self, *others
        return Source(
            cells=np.concatenate([source.cells for source in sources]),
            gains=np.concatenate([source.gains for source in sources]),
            sides=np.concatenate([source.sides for source in sources]),
            solute=np.concatenate([source.solute for source in sources]),
            boundaries=np.concatenate([source.boundaries for source in sources]),
            kind=self.kind,
        )


class Exchanges(NamedTuple):
    """Where water enters, or leaves: an entry for each name and place, in order of `places`."""

    names: Indices  # into `Period.names`
    places: Indices  # `SIDES` times the cell, plus the side
    flows: Array  # positive
    solute: Array  # as in `Source`

    def take(self, entries: Indices) -> "Exchanges":
        """Return those entries, in the order of their places."""
        ordered = entries[np.argsort(self.places[entries], kind="stable")]
        return Exchanges._make(column[ordered] for column in self)


class Boundaries(NamedTuple):
    """The number of the boundary name, as in `Source`, of each entry of a period's exchanges."""

    inlets: Indices
    outlets: Indices


@dataclass(frozen=True, eq=False)
class Period(Water):
    """A flow that holds for a while, as does its water table."""

    grid: Grid
    gains: Array  # (cells, sides): the flow into each cell by each side
    names: tuple[str, ...]
    inlets: Exchanges
    outlets: Exchanges
    kinds: Mapping[str, str]  # by name
    is_revised: bool = False  # whether the release with format version 1 read it otherwise
    # The dry cells that water passes on its way to the water table, under MODFLOW's Newton option.
    seeping: Indices = field(default_factory=lambda: np.empty(0, np.int64))
    # Of retardation: one, or one for each cell. The grid's volumes are that many times the water's.
    factors: Array | float = 1.0
    boundaries: Boundaries | None = None  # None if no entry has a boundary name

    def retarded(self, factors: Array) -> "Period":
        """For particles that move at v / R and carry the sorbed mass, with an R for each cell."""
        kept = factors if np.ptp(factors) else float(factors[0])
        return replace(self, grid=self.grid.scaled(factors), factors=kept)

    @property
    def space(self) -> Grid:
        return self.grid

    def cells(self, lower: Array, upper: Array) -> Grid:
        return self.grid

    def volume(self, lower: Array, upper: Array) -> float:
        return float(self.grid.volumes.sum())

    def velocity(self, points: Array) -> Array:
        return self.grid.velocity(self.flux, points)

    def retardation(self, points: Array) -> Array | float:
        if isinstance(self.factors, float):
            return self.factors
        return self.factors[self.grid.nearest(points)[0]]

    def carried(self, points: Array, times: Array) -> Array:
        return self.grid.advect(self.flux, points, times, np.full(len(times), np.inf))[0]

    @cached_property
    def flux(self) -> Flux:
        """What the tracker needs."""
        (cells, sides), size = np.divmod(self.outlets.places, SIDES), self.grid.n_cells
        taken = self.outlets.flows * (sides == SINK)
        is_outlet = np.array([self.kinds[name] != STORAGE for name in self.names], bool)[
            self.outlets.names
        ]
        is_trap = (np.bincount(cells, taken * is_outlet, size) > 0) & (self.gains >= 0).all(axis=1)
        return self.grid.flux(self.gains, np.bincount(cells, taken, size).astype(float), is_trap)

    @cached_property
    def entries(self) -> dict[int, Indices]:
        """For the number of each name by which water enters, its entries of `inlets`."""
        names = self.inlets.names
        return {int(k): np.flatnonzero(names == k) for k in np.unique(names)}

    @cached_property
    def outflows(self) -> dict[int, float]:
        """For the number of each name by which water leaves, its flow."""
        totals = np.bincount(self.outlets.names, self.outlets.flows)
        return {int(k): float(totals[k]) for k in np.flatnonzero(totals)}

    @cached_property
    def open_ends(self) -> list[tuple[str, int, bool]]:
        ends = [0, SIDES * (self.grid.n_cells - 1) + 1]
        return [
            (self.names[name], ends.index(place), own is self.inlets)
            for own in (self.inlets, self.outlets)
            if self.grid.dimension == 1 and not self.grid.has_barriers
            for name, place in zip(own.names, own.places, strict=True)
            if place in ends
        ]

    @cached_property
    def mean_speeds(self) -> tuple[float, float]:
        """The mean pore velocity over the water, and its mean square."""
        weights = self.grid.volumes / self.grid.volumes.sum()
        return float(weights @ self.flux.speed), float(weights @ self.flux.speed**2)


def build_period(grid: Grid, between: Array, sources: Mapping[str, Source]) -> Period:
    """Make a period from the (cells, sides) flows between the cells, and from named sources.

    Raises `Imbalance`.
    """
    first, *others = list(sources.values()) or [Source.of(np.zeros(0))]
    entries = first.joined(*others)
    gains = np.array(between)
    # A flow that is only round-off would let particles through a wall, or out of a sink.
    gains[np.abs(gains) < 1e-13 * np.abs(gains).max()] = 0.0
    by_side = entries.sides != SINK
    np.add.at(gains, (entries.cells[by_side], entries.sides[by_side]), entries.gains[by_side])
    _check_balance(grid, gains, entries)

    counts = np.array([len(source.cells) for source in sources.values()], np.int64)
    names = np.arange(len(sources)).repeat(counts)
    places = SIDES * entries.cells + entries.sides
    by_place = np.argsort(places, kind="stable")
    entering = by_place[entries.gains[by_place] > 0]
    leaving = by_place[entries.gains[by_place] < 0]
    exchanges = Exchanges(names, places, np.abs(entries.gains), entries.solute)
    boundaries = Boundaries(entries.boundaries[entering], entries.boundaries[leaving])
    return Period(
        grid=grid,
        gains=gains,
        names=tuple(sources),
        inlets=exchanges.take(entering),
        outlets=exchanges.take(leaving),
        kinds={name: source.kind for name, source in sources.items()},
        boundaries=boundaries if boundaries.inlets.any() or boundaries.outlets.any() else None,
    )


def _check_balance(grid: Grid, gains: Array, entries: Source) -> None:
    """Refuse water that appears or vanishes in a wet cell, or that passes a dry one."""
    is_wet = grid.volumes > 0
    inner_gains = entries.gains * (entries.sides == SINK)
    net = gains.sum(axis=1) + np.bincount(entries.cells, inner_gains, grid.n_cells)
    gross = np.abs(gains).sum(axis=1)
    gross += np.bincount(entries.cells, np.abs(inner_gains), grid.n_cells)
    residual = np.where(is_wet, np.abs(net), gross)
    through = max(np.abs(entries.gains).sum() / 2, np.abs(gains).max())
    if residual.sum() > _IMBALANCE * through:
        worst = int(residual.argmax())
        raise Imbalance(worst, residual.sum() / through, bool(is_wet[worst]))


class Imbalance(ValueError):
    """Holds the worst cell, the unexplained share of the flow, and whether the cell is wet."""
