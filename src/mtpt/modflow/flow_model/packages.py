"""The water that MODFLOW's packages give and take, and the faces through which it passes."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.flow.period import STORAGE, Source
from mtpt.particles.geometry.grid import Grid
from mtpt.particles.geometry.pollock import SINK

from .binary import Flows
from .model_grid import ModelGrid

UNKNOWN = -1  # a lateral side that the files do not tell


class Contents(NamedTuple):
    """What a transport model adds to a package's entries in the budget file; see `Source`."""

    solute: Array
    boundaries: Indices


# From a package's name and its entries in the budget file to their contents.
ContentsOf = Callable[[str, Any], Contents]


def is_storage(kind: str) -> bool:
    """Whether a term of the budget is water from storage or from compaction."""
    return kind.startswith(("STO-", "CSUB-"))


def sources_of(
    flows: Flows,
    model: ModelGrid,
    other_grids: Callable[[], Iterator[ModelGrid]],
    contents_of: ContentsOf,
) -> dict[str, Source]:
    """Return the water of each package, by its name. All kinds of storage count as one."""
    sources: dict[str, Source] = {}
    stored = np.zeros(len(model.numbers))
    for kind, package, data in flows.terms:
        if kind == "DATA-SAT":
            continue
        if not data.dtype.names:  # Only storage is saved as an array.
            stored += model.ours(data)
            continue
        cells = model.numbers[data["node"] - 1]
        if is_storage(kind):
            np.add.at(stored, cells, data["q"])
            continue
        name = package or kind.lower()
        if kind == "FLOW-JA-FACE":
            sides = _sides_towards(other_grids(), model, cells, data["node2"] - 1)
        else:
            sides = _assigned_sides(name, data, model, cells)
        solute, boundaries = contents_of(name, data)
        source = Source(cells, data["q"], sides, solute, boundaries, kind.lower().partition("-")[0])
        # A package has a second term for what it gives a mover.
        sources[name] = sources[name].joined(source) if name in sources else source
    if stored.any():
        n_species = contents_of(STORAGE, stored[:0]).solute.shape[1]
        sources[STORAGE] = Source.of(stored, SINK, n_species)._replace(kind=STORAGE)
    return sources


def _sides_towards(
    other_grids: Iterator[ModelGrid], model: ModelGrid, cells: Indices, partners: Indices
) -> Indices:
    """Return the sides of an exchange, from the first other grid that touches all its cells."""
    for other_grid in other_grids:
        sides = _exchange_sides(model, cells, other_grid, partners)
        if sides is not None:
            return sides
    return np.full(len(cells), UNKNOWN)


def _assigned_sides(name: str, data: Any, model: ModelGrid, cells: Indices) -> Indices:
    """By the auxiliary variable of MODFLOW's own tracking, or by that of MODPATH."""
    count, is_rectilinear = model.plan.beside.shape[1], len(model.shape) == 3
    clockwise = dict(enumerate((0, 3, 1, 2) if is_rectilinear else range(count), 1))
    by_axis = {k + 1: k if is_rectilinear else UNKNOWN for k in range(4)}
    tables = {
        "IFLOWFACE": {0: SINK, **clockwise, -2: count, -1: count + 1},
        "IFACE": {0: SINK, **by_axis, 5: count, 6: count + 1},
    }
    fields = {field.strip().upper(): field for field in data.dtype.names}
    for variable, table in tables.items():
        if variable not in fields:
            continue
        given = data[fields[variable]].round().astype(np.int64)
        values, inverse = np.unique(given, return_inverse=True)
        sides = np.array([table.get(value, -2) for value in values], np.int64)[inverse]
        lengths = model.side_lengths[cells // model.shape[0], sides.clip(0, count - 1)]
        if (wrong := given[(sides == -2) | ((sides < count) & (lengths == 0))]).size:
            raise ValueError(
                f"The package {name} has {variable} = {wrong[0]}, which is no face of its cell."
                f" Use one of {sorted(table)}."
            )
        return sides
    return np.full(len(data), SINK)


def _boxes(model: ModelGrid, cells: Indices) -> tuple[Any, Array, Array]:
    """The cells' centres on the map as complex numbers, their elevations, and their half sizes."""
    (east, north, degrees), columns = model.placement, cells // model.shape[0]
    centres = model.plan.centres[columns] @ [1, 1j] * np.exp(1j * np.radians(degrees))
    top, bottom = model.top[cells], model.bottom[cells]
    halves = np.column_stack([model.plan.widths[columns], top - bottom]) / 2
    return centres + complex(east, north), (top + bottom) / 2, halves


def _exchange_sides(
    model: ModelGrid, cells: Indices, other: ModelGrid, partners: Indices
) -> Indices | None:
    """The side at which each cell touches its partner in another model; None unless all do."""
    if partners.max(initial=0) >= len(other.bottom) or min(len(model.shape), len(other.shape)) < 3:
        return None
    here, low, own = _boxes(model, cells)
    there, high, their = _boxes(other, other.numbers[partners])
    plan = (there - here) * np.exp(-1j * np.radians(model.placement[2]))
    offsets = np.column_stack([plan.real, plan.imag, high - low])
    gaps = (np.abs(offsets) - own - their) / np.minimum(own, their)
    # Layers slope, so cells that touch in plan need not overlap in height.
    axes = np.where(gaps[:, :2].max(axis=1) > -1e-3, gaps[:, :2].argmax(axis=1), 2)
    rows = np.arange(len(cells))
    return 2 * axes + (offsets[rows, axes] > 0) if (np.abs(gaps[rows, axes]) < 1e-3).all() else None


def onto_faces(
    grid: Grid, between: Array, sources: dict[str, Source], side_lengths: Array
) -> tuple[dict[str, Source], list[str]]:
    """The sources with sides that particles can pass, and the names of those that lost theirs.

    Water can leave only by a side with no wet cell beyond it, and enter only where none flows out
    to such a cell. If water passes a side both ways, only the net flow does so, and the rest
    enters and leaves in the cell's interior. That leaves the pathlines as they are.
    """
    if all((source.sides == SINK).all() for source in sources.values()):
        return sources, []
    placed = {}
    misplaced = []
    n_sides = between.shape[1]
    n_tracked = n_sides if grid.dimension == 3 else n_sides - 2  # One layer has no top or bottom.
    passing = np.zeros((2, grid.n_cells, n_sides + 1))  # out and in
    for name, source in sources.items():
        cells, gains = source.cells, source.gains
        sides = source.sides.copy()
        sides[sides == UNKNOWN] = _outer_sides(grid, cells[sides == UNKNOWN], side_lengths)
        side = sides.clip(0, n_sides - 1)
        is_inflow = (gains > 0) & (between[cells, side] >= 0)
        is_tracked = sides < n_tracked
        fits = (grid.open_sides[cells, side] | is_inflow) & (sides != UNKNOWN)
        if (is_tracked & ~fits & (gains != 0)).any():
            misplaced.append(name)
        sides = np.where(is_tracked & fits, sides, SINK)
        placed[name] = source._replace(sides=sides)
        np.add.at(passing, ((gains > 0).astype(int), cells, sides.clip(0, n_sides)), np.abs(gains))
    placed = {name: _without_counterflow(source, passing) for name, source in placed.items()}
    return placed, misplaced


def _without_counterflow(source: Source, passing: Array) -> Source:
    """Move to the cell's interior the share of each entry that other water passes against.

    `passing` has the (2, cells, sides) flows of all sources out of each side, and into it.
    """
    enters = (source.gains > 0).astype(int)
    sides = source.sides.clip(0, passing.shape[2] - 1)
    along = passing[enters, source.cells, sides]
    against = passing[1 - enters, source.cells, sides]
    share = np.where(source.sides == SINK, 0.0, np.minimum(against / (along + 1e-300), 1.0))
    is_opposed = share > 0
    if not is_opposed.any():
        return source
    inner = Source(
        cells=source.cells[is_opposed],
        gains=(source.gains * share)[is_opposed],
        sides=np.full(is_opposed.sum(), SINK),
        solute=source.solute[is_opposed],
        boundaries=source.boundaries[is_opposed],
    )
    return source._replace(gains=source.gains * (1 - share)).joined(inner)


def _outer_sides(grid: Grid, cells: Indices, side_lengths: Array) -> Indices:
    """Each cell's only open lateral side or, among rectangles, the one that most of them have."""
    votes = grid.open_sides[cells, :-2] * (side_lengths[cells // grid.layers] > 0)
    if len(grid.shape) == 3:  # Along one row, both flanks are open.
        votes = votes * votes.sum(axis=0) * (np.repeat(grid.shape[:2], 2) > 1)
    is_clear = (votes == votes.max(axis=1, keepdims=True)).sum(axis=1) == 1
    return np.where(is_clear, votes.argmax(axis=1), UNKNOWN)
