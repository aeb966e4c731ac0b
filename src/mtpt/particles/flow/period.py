"""The flow during one saved time step: through the faces of the cells, and in and out."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.geometry.grid import Grid
from mtpt.particles.geometry.pollock import SIDES, SINK, Flux
from mtpt.particles.geometry.water import Water

EDGE = "window_edge"  # the name and kind of the water that crosses the edge of a window
STORAGE = "storage"  # the name and kind of the water that has the concentration of its cell
_IMBALANCE = 1e-3  # of the flow through the whole grid


class Source(NamedTuple):
    """The water that some cells gain by one package. A sink's is negative."""

    cells: Indices
    gains: Array
    sides: Indices  # through which it passes; `SINK` stands for the cell's interior
    solute: Array  # (entries, species): what a transport model gives the water, if one was read
    kind: str = ""  # of a MODFLOW package, such as "wel"

    @classmethod
    def of(cls, gains: Array, side: int = SINK, species: int = 0) -> "Source":
        """From a gain for every cell."""
        cells = np.flatnonzero(gains)
        return cls(cells, gains[cells], np.full(len(cells), side), np.zeros((len(cells), species)))

    def joined(self, other: "Source") -> "Source":
        """The entries of both."""
        return Source._make(
            [*map(np.concatenate, zip(self[:4], other[:4], strict=True)), self.kind]
        )


class Exchanges(NamedTuple):
    """Where water enters, or leaves: an entry for each name and place, in order of `places`."""

    names: Indices  # into `Period.names`
    places: Indices  # `SIDES` times the cell, plus the side
    flows: Array  # positive
    solute: Array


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

    def retarded(self, factors: Array) -> "Period":
        """For particles that move at v / R and carry the sorbed mass, with an R for each cell."""
        kept = factors if np.ptp(factors) else float(factors[0])
        return replace(self, grid=self.grid.scaled(factors), factors=kept)

    @property
    def space(self) -> Grid:
        return self.grid

    def cells(self, lower: Array, upper: Array) -> Grid:
        return self.grid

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
    def traced(self) -> dict[tuple[str, int], tuple[str, Array]]:
        """For each inlet and outlet, places that are kept from step to step, and what they suit."""
        return {}

    @cached_property
    def mean_speeds(self) -> tuple[float, float]:
        """The mean pore velocity over the water, and its mean square."""
        weights = self.grid.volumes / self.grid.volumes.sum()
        return float(weights @ self.flux.speed), float(weights @ self.flux.speed**2)


def build_period(grid: Grid, between: Array, sources: Mapping[str, Source]) -> Period:
    """From the (cells, sides) flows into each cell from its neighbours, and named sources.

    Raises `Imbalance`.
    """
    gains, wet = np.array(between), grid.volumes > 0
    # A flow that is only round-off would let particles through a wall, or out of a sink.
    gains[np.abs(gains) < 1e-13 * np.abs(gains).max()] = 0.0
    listed = [source[:4] for source in sources.values()] or [Source.of(np.zeros(0))[:4]]
    cells, amounts, sides, solute = map(np.concatenate, zip(*listed, strict=True))
    numbers = np.arange(len(listed)).repeat([len(source[0]) for source in listed])
    places, inner = SIDES * cells + sides, sides == SINK
    np.add.at(gains, (cells[~inner], sides[~inner]), amounts[~inner])

    def exchanges(sign: int) -> Exchanges:
        chosen = np.flatnonzero(sign * amounts > 0)
        chosen = chosen[np.argsort(places[chosen], kind="stable")]
        return Exchanges(numbers[chosen], places[chosen], sign * amounts[chosen], solute[chosen])

    residual = np.abs(gains.sum(axis=1) + np.bincount(cells, amounts * inner, len(wet)))
    residual[~wet] = np.abs(gains[~wet]).sum(axis=1)
    residual += ~wet * np.bincount(cells, np.abs(amounts) * inner, len(wet))
    through = max(np.abs(amounts).sum() / 2, np.abs(gains).max())
    if residual.sum() > _IMBALANCE * through:
        worst = int(residual.argmax())
        raise Imbalance(worst, residual.sum() / through, bool(wet[worst]))
    kinds = {name: source.kind for name, source in sources.items()}
    return Period(grid, gains, tuple(sources), exchanges(1), exchanges(-1), kinds)


class Imbalance(ValueError):
    """Holds the worst cell, the unexplained share of the flow, and whether the cell is wet."""
