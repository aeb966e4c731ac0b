"""The water that MODFLOW's packages give and take, and the faces through which it passes."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from mtpt._flow.period import INWARDS, Source
from mtpt._geometry.grid import Grid
from mtpt._geometry.pollock import SINK
from mtpt._types import Array, Indices

from .files import Budget

UNKNOWN = -1  # the side of an exchange with another model, where the grids do not show it
# The side for each value of the auxiliary variables of MODFLOW's tracking, and of MODPATH.
_SIDES = {
    "IFLOWFACE": {0: SINK, 1: 0, 2: 3, 3: 1, 4: 2, -2: 4, -1: 5},
    "IFACE": {0: SINK, 1: 0, 2: 1, 3: 2, 4: 3, 5: 4, 6: 5},
}


def is_storage(kind: str) -> bool:
    """Whether a term of the budget is water from storage or from compaction."""
    return kind.startswith(("STO-", "CSUB-"))


def sources_of(
    step: Budget, model: dict[str, Any], others: Callable[[], Iterator[dict[str, Any]]]
) -> dict[str, Source]:
    """By package, with MODFLOW's numbers of the cells. `others` gives other models' grids."""
    sources: dict[str, Source] = {}
    for kind, package, data in step.terms:
        if kind == "DATA-SAT" or is_storage(kind):
            continue
        name, cells = package or kind.lower(), data["node"].astype(np.int64) - 1
        if kind == "FLOW-JA-FACE":
            found = (_exchange_sides(model, cells, other, data["node2"] - 1) for other in others())
            sides = next((s for s in found if s is not None), np.full(len(cells), UNKNOWN))
        else:
            sides = _assigned_sides(name, data)
        source = Source(cells, data["q"], sides, kind.lower().partition("-")[0])
        if before := sources.get(name):  # A package has a second term for what it gives a mover.
            cells, gains, sides = map(np.concatenate, zip(before[:3], source[:3], strict=True))
            source = Source(cells, gains, sides, before.kind)
        sources[name] = source
    return sources


def _assigned_sides(name: str, data: Any) -> Indices:
    fields = {field.strip().upper(): field for field in data.dtype.names}
    for variable, sides in _SIDES.items():
        if variable in fields:
            given, inverse = np.unique(data[fields[variable]].round(), return_inverse=True)
            if wrong := set(given) - set(sides):
                raise ValueError(
                    f"The package {name} has {variable} = {min(wrong):g}, which is no face of a"
                    f" cell. Use one of {sorted(sides)}."
                )
            return np.array([sides[value] for value in given], np.int64)[inverse]
    return np.full(len(data), SINK)


def _boxes(model: dict[str, Any], cells: Indices) -> tuple[Any, Array, Array]:
    """The cells' centres on the map as complex numbers, their elevations, and their half sizes."""
    _, row, column = np.unravel_index(cells, (model["nlay"], model["nrow"], model["ncol"]))
    width, length = model["delr"][column], model["delc"][row]
    x, y = np.cumsum(model["delr"])[column], np.cumsum(model["delc"][::-1])[::-1][row]
    centres = (x - width / 2 + 1j * (y - length / 2)) * np.exp(1j * np.radians(model["angrot"]))
    top, bottom = model["ceiling"][cells], model["bottom"][cells]
    halves = np.column_stack([width, length, top - bottom]) / 2
    return centres + complex(model["xorigin"], model["yorigin"]), (top + bottom) / 2, halves


def _exchange_sides(
    model: dict[str, Any], cells: Indices, other: dict[str, Any], partners: Indices
) -> Indices | None:
    """The side at which each cell touches its partner in another model; None unless all do."""
    if partners.max(initial=0) >= len(other["bottom"]):
        return None
    (here, low, own), (there, high, their) = _boxes(model, cells), _boxes(other, partners)
    plan = (there - here) * np.exp(-1j * np.radians(model["angrot"]))
    offsets = np.column_stack([plan.real, plan.imag, high - low])
    gaps = (np.abs(offsets) - own - their) / np.minimum(own, their)
    # Layers slope, so cells that touch in plan need not overlap in height.
    axes = np.where(gaps[:, :2].max(axis=1) > -1e-3, gaps[:, :2].argmax(axis=1), 2)
    rows = np.arange(len(cells))
    return 2 * axes + (offsets[rows, axes] > 0) if (np.abs(gaps[rows, axes]) < 1e-3).all() else None


def onto_faces(
    grid: Grid, flows: Array, sources: dict[str, Source]
) -> tuple[dict[str, Source], list[str]]:
    """The sources with sides that particles can pass, and the names of those that lost theirs.

    Water can leave only by a side with no wet cell beyond it, and enter only where none flows out
    to such a cell. If water passes a side both ways, only the net flow does so, and the rest
    enters and leaves in the cell's interior. That leaves the pathlines as they are.
    """
    placed, misplaced = {}, []
    passing = np.zeros((2, grid.n_cells, 7))  # out and in
    for name, (cells, gains, given, kind) in sources.items():
        sides = np.where(
            given == UNKNOWN, _outer_sides(grid, cells[given == UNKNOWN], cells), given
        )
        side = sides.clip(0, 5)
        is_inflow = (gains > 0) & (flows[cells, side] * INWARDS[side] >= 0)
        is_tracked = sides < 2 * grid.dimension  # One layer has no top or bottom.
        fits = (grid.open_sides[cells, side] | is_inflow) & (sides != UNKNOWN)
        misplaced += [name] * bool((is_tracked & ~fits & (gains != 0)).any())
        placed[name] = Source(cells, gains, np.where(is_tracked & fits, sides, SINK), kind)
        np.add.at(passing, ((gains > 0).astype(int), cells, placed[name].sides), np.abs(gains))
    for name, (cells, gains, sides, kind) in placed.items():
        gross, against = (passing[way.astype(int), cells, sides] for way in (gains > 0, gains <= 0))
        share = np.where(sides == SINK, 0.0, np.minimum(against / (gross + 1e-300), 1.0))
        if (both := share > 0).any():
            placed[name] = Source(
                np.append(cells, cells[both]),
                np.append(gains * (1 - share), (gains * share)[both]),
                np.append(sides, np.full(both.sum(), SINK)),
                kind,
            )
    return placed, misplaced


def _outer_sides(grid: Grid, exchanging: Indices, cells: Indices) -> Indices:
    """For each cell, its open lateral side that most exchanging cells have open, if that is one."""
    votes = grid.open_sides[cells, :4] * grid.open_sides[exchanging, :4].sum(axis=0)
    votes *= np.repeat(grid.shape[:2], 2) > 1  # Along one row, both flanks are open.
    is_clear = (votes == votes.max(axis=1, keepdims=True)).sum(axis=1) == 1
    return np.where(is_clear, votes.argmax(axis=1), UNKNOWN)
