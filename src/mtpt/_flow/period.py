"""The flow during one stress period: through the faces of the cells, and in and out."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mtpt._geometry.grid import Grid
from mtpt._geometry.pollock import SINK, Flux
from mtpt._types import Array, Indices

FACES = "x_min", "x_max", "y_min", "y_max", "z_min", "z_max"
INWARDS = np.tile([1, -1], 3)  # the sign of a flow into a cell, at each side
_IMBALANCE = 1e-3  # of the flow through the whole grid


class Exchanges(NamedTuple):
    """Where water enters, or leaves: an entry for each name and place, in order of `places`."""

    names: Indices  # into `Period.names`
    places: Indices  # 7 times the cell, plus the side, which is `SINK` for the cell's interior
    flows: Array  # positive


class Source(NamedTuple):
    """The water that some cells gain by one package. A sink's is negative."""

    cells: Indices
    gains: Array
    sides: Indices  # through which it passes; `SINK` stands for the cell's interior
    kind: str = ""  # of a MODFLOW package, such as "wel"


@dataclass(frozen=True, eq=False)
class Period:
    """A steady flow. Periods with the same water table share their `grid`."""

    grid: Grid
    flux: Flux
    names: tuple[str, ...]
    inlets: Exchanges
    outlets: Exchanges
    kinds: Mapping[str, str]  # by name
    is_revised: bool = False  # whether the release with format version 1 read it otherwise

    @cached_property
    def entries(self) -> dict[int, Indices]:
        """For the number of each name by which water enters, its entries of `inlets`."""
        names = self.inlets.names
        return {int(k): np.flatnonzero(names == k) for k in np.unique(names)}

    @cached_property
    def mean_speeds(self) -> tuple[float, float]:
        """The mean pore velocity over the water, and its mean square."""
        weights = self.grid.volumes / self.grid.volumes.sum()
        return float(weights @ self.flux.speed), float(weights @ self.flux.speed**2)


def build_period(grid: Grid, flows: Array, sources: Mapping[str, Source]) -> Period:
    """From the (cells, 6) flows along the axes through each cell's sides, and named sources.

    Raises `Imbalance`.
    """
    shape, volume, flows = grid.shape, grid.volumes, np.array(flows).reshape(-1, 6)
    wet = volume > 0
    # A flow that is only round-off would let particles through a wall, or out of a sink.
    flows[np.abs(flows) < 1e-13 * np.abs(flows).max()] = 0.0
    gains = flows * INWARDS

    entries, index = [], np.indices(shape).reshape(3, -1)
    for side, name in enumerate(FACES):
        outer = index[side // 2] == (shape[side // 2] - 1) * (side % 2)
        cells = np.flatnonzero(outer & (gains[:, side] != 0))
        entries += [(name, 7 * cells + side, gains[cells, side])] * bool(len(cells))
    for name, (cells, gained, sides, _) in sources.items():
        entries.append((name, 7 * cells + sides, gained))
        np.add.at(gains, (cells[sides != SINK], sides[sides != SINK]), gained[sides != SINK])
    flows = gains * INWARDS
    names = tuple(name for name, _, _ in entries)
    numbers = np.arange(len(entries)).repeat([len(places) for _, places, _ in entries])
    places = np.concatenate([np.empty(0, np.int64), *(entry[1] for entry in entries)])
    amounts = np.concatenate([np.empty(0), *(entry[2] for entry in entries)])

    def exchanges(sign: int) -> Exchanges:
        chosen = np.flatnonzero(sign * amounts > 0)
        chosen = chosen[np.argsort(places[chosen], kind="stable")]
        return Exchanges(numbers[chosen], places[chosen], sign * amounts[chosen])

    def per_cell(values: Array) -> Array:
        return np.bincount(places // 7, values * (places % 7 == SINK), len(volume)).astype(float)

    residual = np.abs(gains.sum(axis=1) + per_cell(amounts))
    residual[~wet] = (np.abs(gains).sum(axis=1) + per_cell(np.abs(amounts)))[~wet]
    through = max(np.abs(amounts).sum() / 2, np.abs(flows).max())
    if residual.sum() > _IMBALANCE * through:
        worst = int(residual.argmax())
        raise Imbalance(np.unravel_index(worst, shape), residual.sum() / through, bool(wet[worst]))

    per_volume = np.where(wet, 1 / np.where(wet, volume, 1.0), 0.0)
    rates = flows * per_volume[:, None]
    speed = np.sqrt(np.sum((rates * grid.sizes.repeat(2, axis=1)) ** 2, axis=1) / 2)
    sink = per_cell(np.maximum(-amounts, 0.0)) * per_volume
    kinds = {name: source.kind for name, source in sources.items()}
    return Period(grid, Flux(rates, sink, speed), names, exchanges(1), exchanges(-1), kinds)


class Imbalance(ValueError):
    """Holds the worst cell, the unexplained share of the flow, and whether the cell is wet."""
