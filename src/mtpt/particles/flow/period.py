"""The flow during one saved time step: through the faces of the cells, and in and out."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array, Indices, Mask
from mtpt.particles.geometry.box import Water
from mtpt.particles.geometry.grid import Grid
from mtpt.particles.geometry.pollock import SIDES, SINK, Flux

STORAGE = "storage"  # the name and kind of the water that has the concentration of its cell
_IMBALANCE = 1e-3  # of the flow through the whole grid
# A flow below this share of the largest would only let particles through a wall, or out of a sink.
ROUND_OFF = 1e-13


class Source(NamedTuple):
    """A source is the water that cells gain by one package. Arrays have a row for each entry."""

    cells: Indices
    gains: Array  # negative for a sink
    sides: Indices  # through which it passes; `SINK` stands for the cell's interior
    solute: Array  # (entries, species): what a transport model gives the water, if one was read
    boundaries: Indices  # the number of the entry's boundary name in that model, or 0 for none
    origins: Indices  # the cell that the model names; if that is dry, the water falls to `cells`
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
            origins=cells,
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
            origins=np.concatenate([source.origins for source in sources]),
            kind=self.kind,
        )


class Exchanges(NamedTuple):
    """Exchanges say where water enters, or leaves. The entries are in the order of `places`."""

    names: Indices  # into `Period.names`
    places: Indices  # `SIDES` times the cell, plus the side
    flows: Array  # positive
    solute: Array  # as in `Source`, as are the next two
    boundaries: Indices
    origins: Indices

    @property
    def cells(self) -> Indices:
        """The cell of each entry."""
        return self.places // SIDES

    def take(self, entries: Indices) -> "Exchanges":
        """Return those entries, in the order of their places."""
        ordered = entries[np.argsort(self.places[entries], kind="stable")]
        return Exchanges._make(column[ordered] for column in self)


@dataclass(frozen=True, eq=False)
class Period(Water):
    """A period is a flow and a water table that stay as they are for some time."""

    grid: Grid
    gains: Array  # (cells, sides): the flow into each cell by each side
    names: tuple[str, ...]
    inlets: Exchanges
    outlets: Exchanges
    kinds: Mapping[str, str]  # by name
    is_revised: bool = False  # whether the release with format version 1 read it otherwise
    # The dry cells that water passes on its way to the water table, under MODFLOW's Newton option.
    seeping: Indices = field(default_factory=lambda: np.empty(0, np.int64))
    # The (seeping cells, lateral sides) flows that spill into those cells from their neighbours.
    spills: Array = field(default_factory=lambda: np.empty((0, 0)))
    # Of retardation: one, or one for each cell. The grid's volumes are that many times the water's.
    factors: Array | float = 1.0

    def retarded(self, factors: Array) -> "Period":
        """Return the period of particles that move at v / R, with an R for each cell."""
        kept_factors = factors if np.ptp(factors) else float(factors[0])
        return replace(self, grid=self.grid.scaled(factors), factors=kept_factors)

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
        """The flow in the form that the tracker needs."""
        n_cells = self.grid.n_cells
        cells, sides = np.divmod(self.outlets.places, SIDES)
        taken = self.outlets.flows * (sides == SINK)
        sinks = np.bincount(cells, taken, n_cells).astype(float)
        has_outlet = (
            np.bincount(cells, taken * ~self.is_of_kind(self.outlets, STORAGE), n_cells) > 0
        )
        is_trap = has_outlet & (self.gains >= 0).all(axis=1)
        return self.grid.flux(self.gains, sinks, is_trap)

    def is_of_kind(self, exchanges: Exchanges, *kinds: str) -> Mask:
        """Return whether each entry of the inlets or of the outlets is of one of those kinds."""
        is_wanted = np.array([self.kinds[name] in kinds for name in self.names], bool)
        return is_wanted[exchanges.names]

    @property
    def released(self) -> Array:
        """The flow that each cell gains from storage. It is negative where water is stored."""
        released = np.zeros(self.grid.n_cells)
        for exchanges, sign in ((self.inlets, 1), (self.outlets, -1)):
            flows = exchanges.flows * self.is_of_kind(exchanges, STORAGE)
            released += sign * np.bincount(exchanges.cells, flows, len(released))
        return released

    @cached_property
    def entries(self) -> dict[int, Indices]:
        """The entries of `inlets`, by the number of each name under which water enters."""
        names = self.inlets.names
        return {int(number): np.flatnonzero(names == number) for number in np.unique(names)}

    @cached_property
    def outflows(self) -> dict[int, float]:
        """The flow, by the number of each name under which water leaves."""
        totals = np.bincount(self.outlets.names, self.outlets.flows)
        return {int(number): float(totals[number]) for number in np.flatnonzero(totals)}

    @cached_property
    def open_ends(self) -> list[tuple[str, int, bool]]:
        if self.grid.dimension > 1 or self.grid.has_barriers:
            return []
        end_places = [0, SIDES * (self.grid.n_cells - 1) + 1]
        ends = []
        for exchanges, is_inlet in ((self.inlets, True), (self.outlets, False)):
            for number, place in zip(exchanges.names, exchanges.places, strict=True):
                if place in end_places:
                    ends.append((self.names[number], end_places.index(place), is_inlet))
        return ends


def build_period(grid: Grid, between: Array, sources: Mapping[str, Source]) -> Period:
    """Make a period from the (cells, sides) flows between the cells, and from named sources.

    Raises `Imbalance`.
    """
    first_source, *later_sources = list(sources.values()) or [Source.of(np.zeros(0))]
    entries = first_source.joined(*later_sources)
    gains = np.array(between)
    gains[np.abs(gains) < ROUND_OFF * np.abs(gains).max()] = 0.0
    by_side = entries.sides != SINK
    np.add.at(gains, (entries.cells[by_side], entries.sides[by_side]), entries.gains[by_side])
    _check_balance(grid, gains, entries)

    counts = np.array([len(source.cells) for source in sources.values()], np.int64)
    names = np.arange(len(sources)).repeat(counts)
    exchanges = Exchanges(
        names=names,
        places=SIDES * entries.cells + entries.sides,
        flows=np.abs(entries.gains),
        solute=entries.solute,
        boundaries=entries.boundaries,
        origins=entries.origins,
    )
    return Period(
        grid=grid,
        gains=gains,
        names=tuple(sources),
        inlets=exchanges.take(np.flatnonzero(entries.gains > 0)),
        outlets=exchanges.take(np.flatnonzero(entries.gains < 0)),
        kinds={name: source.kind for name, source in sources.items()},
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
    """An imbalance holds the worst cell, the unexplained share, and whether that cell is wet."""
