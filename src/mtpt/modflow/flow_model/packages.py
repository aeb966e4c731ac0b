"""The water that MODFLOW's packages give and take, and the faces through which it passes."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from mtpt.particles.arrays import Array, Indices
from mtpt.particles.flow.period import STORAGE, Source
from mtpt.particles.geometry.grid import Grid
from mtpt.particles.geometry.pollock import SINK

from .binary import Term
from .model_grid import BOTTOM, ModelGrid

_UNKNOWN = -1  # stands for a lateral side that the files do not tell
_INVALID = -2  # stands for a face that the cell does not have
_TOUCHING = 1e-3  # of the smaller half width: two cells touch if the gap between them is less


class Contents(NamedTuple):
    """What a transport model adds to a package's entries in the budget file; see `Source`."""

    solute: Array
    boundaries: Indices


def is_storage(kind: str) -> bool:
    """Tell whether a term of the budget is water from storage or from compaction."""
    return kind.startswith(("STO-", "CSUB-"))


def released_from_storage(terms: list[Term], model: ModelGrid) -> Array:
    """Return the flow that each cell gains from all kinds of storage."""
    released = np.zeros(model.n_cells)
    for term in terms:
        if not term.entries.dtype.names:  # Only storage is saved as an array.
            released += model.ours(term.entries)
        elif is_storage(term.kind):
            np.add.at(released, model.cells_of(term.entries), term.entries["q"])
    return released


def package_terms(terms: list[Term]) -> list[Term]:
    """Return the terms of a budget that are not storage."""
    return [term for term in terms if term.entries.dtype.names and not is_storage(term.kind)]


def with_net_uzf(terms: list[Term]) -> list[Term]:
    """Replace the recharge, seepage and evapotranspiration of each UZF package by their sum."""
    netted: list[Term] = []
    for term in terms:
        # A package's terms follow each other, and each has an entry for all of its cells.
        if term.kind.startswith("UZF-") and netted and netted[-1].package == term.package:
            entries = netted[-1].entries.copy()
            entries["q"] += term.entries["q"]
            netted[-1] = netted[-1]._replace(entries=entries)
        else:
            netted.append(term)
    return netted


def sources_of(
    terms: list[Term],
    model: ModelGrid,
    other_grids: Callable[[], Iterator[ModelGrid]],
    contents_of: Callable[[Term], Contents],
    n_species: int,
) -> dict[str, Source]:
    """Return the water of each package, by its name. All kinds of storage count as one."""
    sources: dict[str, Source] = {}
    for term in package_terms(terms):
        cells = model.cells_of(term.entries)
        if term.kind == "FLOW-JA-FACE":  # This is an exchange with another flow model.
            sides = _sides_towards(other_grids(), model, cells, term.entries["node2"] - 1)
        else:
            sides = _assigned_sides(term, model, cells)
        solute, boundaries = contents_of(term)
        kind = term.kind.lower().partition("-")[0]
        source = Source(cells, term.entries["q"], sides, solute, boundaries, cells, kind)
        if term.name in sources:  # A package has a second term for what it gives a mover.
            source = sources[term.name].joined(source)
        sources[term.name] = source
    released = released_from_storage(terms, model)
    if released.any():
        sources[STORAGE] = Source.of(released, SINK, n_species)._replace(kind=STORAGE)
    return sources


def _sides_by_face(variable: str, model: ModelGrid) -> dict[int, int]:
    """Return our side for each value of IFLOWFACE, or of MODPATH's IFACE."""
    bottom = model.n_lateral_sides
    top = bottom + 1
    if variable == "IFLOWFACE":  # It counts clockwise, and in a DIS grid from the western side.
        lateral = [0, 3, 1, 2] if model.is_rectilinear else list(range(model.n_lateral_sides))
        return {0: SINK, **dict(enumerate(lateral, 1)), -2: bottom, -1: top}
    lateral = [0, 1, 2, 3] if model.is_rectilinear else [_UNKNOWN] * 4
    return {0: SINK, **dict(enumerate(lateral, 1)), 5: bottom, 6: top}


def _assigned_sides(term: Term, model: ModelGrid, cells: Indices) -> Indices:
    """Return the side that an auxiliary variable gives each entry, or else the cell's interior."""
    for variable in ("IFLOWFACE", "IFACE"):
        values = term.auxiliary(variable)
        if values is None:
            continue
        faces = values.round().astype(np.int64)
        sides_by_face = _sides_by_face(variable, model)
        sides = np.full(len(faces), _INVALID)
        for face, side in sides_by_face.items():
            sides[faces == face] = side
        # A polygon with fewer sides than others has a length of 0 for those that it lacks.
        is_lateral = sides < model.n_lateral_sides
        lateral_sides = sides.clip(0, model.n_lateral_sides - 1)
        lengths = model.side_lengths[cells // model.n_layers, lateral_sides]
        is_wrong = (sides == _INVALID) | (is_lateral & (lengths == 0))
        if is_wrong.any():
            raise ValueError(
                f"The package {term.name} has {variable} = {faces[is_wrong][0]}, which is no face"
                f" of its cell. Use one of {sorted(sides_by_face)}."
            )
        return sides
    return np.full(len(cells), SINK)


def _sides_towards(
    other_grids: Iterator[ModelGrid], model: ModelGrid, cells: Indices, partners: Indices
) -> Indices:
    """Return the sides of an exchange, from the first other grid that touches all its cells."""
    for other_grid in other_grids:
        sides = _touching_sides(model, cells, other_grid, partners)
        if sides is not None:
            return sides
    return np.full(len(cells), _UNKNOWN)


class _CellsOnMap(NamedTuple):
    """Some cells of a DIS grid, on the map."""

    centres: Array  # complex numbers: the easting, plus i times the northing
    elevations: Array  # of the centres
    half_sizes: Array  # (cells, 3), along the grid's own axes

    @classmethod
    def of(cls, model: ModelGrid, cells: Indices) -> "_CellsOnMap":
        east, north, degrees, _ = model.placement
        columns = cells // model.n_layers
        turned = model.plan.centres[columns] @ [1, 1j] * np.exp(1j * np.radians(degrees))
        top = model.top[cells]
        bottom = model.bottom[cells]
        sizes = np.column_stack([model.plan.widths[columns], top - bottom])
        return cls(turned + complex(east, north), (top + bottom) / 2, sizes / 2)


def _touching_sides(
    model: ModelGrid, cells: Indices, other_grid: ModelGrid, partners: Indices
) -> Indices | None:
    """Return the side at which each cell touches its partner, or None unless all of them do.

    `partners` are cells of the other grid, in MODFLOW's order.
    """
    if not (model.is_rectilinear and other_grid.is_rectilinear):
        return None
    if partners.max(initial=0) >= other_grid.n_cells:
        return None
    here = _CellsOnMap.of(model, cells)
    there = _CellsOnMap.of(other_grid, other_grid.numbers[partners])
    degrees = model.placement.degrees
    in_plan = (there.centres - here.centres) * np.exp(-1j * np.radians(degrees))
    offsets = np.column_stack([in_plan.real, in_plan.imag, there.elevations - here.elevations])
    gaps = np.abs(offsets) - here.half_sizes - there.half_sizes
    gaps /= np.minimum(here.half_sizes, there.half_sizes)

    # Layers slope, so cells that touch in plan need not overlap in height.
    is_beside = gaps[:, :2].max(axis=1) > -_TOUCHING
    axes = np.where(is_beside, gaps[:, :2].argmax(axis=1), 2)
    rows = np.arange(len(cells))
    if not (np.abs(gaps[rows, axes]) < _TOUCHING).all():
        return None
    return 2 * axes + (offsets[rows, axes] > 0)


def onto_faces(
    grid: Grid, between: Array, sources: dict[str, Source], side_lengths: Array
) -> tuple[dict[str, Source], list[str]]:
    """Return the sources with sides that particles can pass, and the names of any that lost one.

    `between` has the (cells, sides) inflows from other cells. A package's water can leave only by
    a side with no wet cell beyond it, and enter only where none flows out to such a cell. If water
    passes a side both ways, only the net flow does so, and the rest enters and leaves in the cell's
    interior. That leaves the pathlines as they are.
    """
    if all((source.sides == SINK).all() for source in sources.values()):
        return sources, []
    placed = {}
    misplaced = []
    n_sides = between.shape[1]
    n_tracked = n_sides if grid.dimension == 3 else n_sides - 2  # One layer has no top or bottom.
    passing = np.zeros((2, grid.n_cells, n_sides + 1))
    for name, source in sources.items():
        cells, gains = source.cells, source.gains
        sides = source.sides.copy()
        sides[sides == _UNKNOWN] = _outer_sides(grid, cells[sides == _UNKNOWN], side_lengths)
        real_sides = sides.clip(0, n_sides - 1)
        joins_inflow = (gains > 0) & (between[cells, real_sides] >= 0)
        is_passable = (grid.open_sides[cells, real_sides] | joins_inflow) & (sides != _UNKNOWN)
        is_tracked = sides < n_tracked
        if (is_tracked & ~is_passable & (gains != 0)).any():
            misplaced.append(name)
        sides = np.where(is_tracked & is_passable, sides, SINK)
        placed[name] = source._replace(sides=sides)
        np.add.at(passing, ((gains > 0).astype(int), cells, sides.clip(0, n_sides)), np.abs(gains))
    placed = {name: _without_counterflow(source, passing) for name, source in placed.items()}
    return placed, misplaced


def _without_counterflow(source: Source, passing: Array) -> Source:
    """Move to the cell's interior the share of each entry that other water passes against.

    `passing` has the (2, cells, sides + 1) flows of all sources out of each side, and into it.
    Its last side is the cell's interior.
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
        origins=source.origins[is_opposed],
    )
    return source._replace(gains=source.gains * (1 - share)).joined(inner)


def _outer_sides(grid: Grid, cells: Indices, side_lengths: Array) -> Indices:
    """Return each cell's only open lateral side, or `_UNKNOWN` if it has several or none.

    Among rectangles, a cell with several takes the side that is open in most of these cells.
    """
    votes = grid.open_sides[cells, :BOTTOM] * (side_lengths[cells // grid.layers] > 0)
    if len(grid.shape) == 3:
        # Both flanks of a single row are open, but the next model does not lie there.
        is_along_a_row = np.repeat(grid.shape[:2], 2) > 1
        votes = votes * votes.sum(axis=0) * is_along_a_row
    has_one_winner = (votes == votes.max(axis=1, keepdims=True)).sum(axis=1) == 1
    return np.where(has_one_winner, votes.argmax(axis=1), _UNKNOWN)
