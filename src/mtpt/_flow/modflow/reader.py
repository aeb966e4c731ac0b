"""A `Flow` from the output of MODFLOW 6."""

from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mtpt._checks import as_floats
from mtpt._flow.domain import domain_of
from mtpt._flow.flow import Flow, as_porosity
from mtpt._flow.period import Imbalance, Period, build_period
from mtpt._geometry.grid import Grid
from mtpt._types import Array, Indices

from . import files
from .files import Budget

_SAVE = (
    "Add SAVE_FLOWS to the model's name file, and SAVE BUDGET LAST to its OC file for every period"
)


def read_modflow(folder: str | PathLike[str], porosity: ArrayLike) -> Flow:
    """Read the grid, budget and heads that a steady MODFLOW 6 model on a DIS grid has written.

    Positions are model coordinates: x from the left edge, y from the last row. One layer gives a
    2D flow. Each package's water enters and leaves evenly over its cells, under its name.

    Parameters
    ----------
    folder
        Holds the output, under any names. If it holds several models', name one's budget file.
    porosity
        A number, one per layer, or an array of shape (nrow, ncol) or (nlay, nrow, ncol).
    """
    found = files.find_files(Path(folder))
    if not found["grid"]:
        raise ValueError(
            f"{folder} holds no binary grid file (.grb). Run the model with MODFLOW 6, without"
            " the option NOGRB."
        )
    budgets = {path: steps for path in found["budget"] if (steps := files.read_budget(path))}
    if len(budgets) > 1:
        raise ValueError(
            f"{folder} holds several flows: {', '.join(map(str, budgets))}. Name one of them."
        )
    if not budgets:
        files.read_grid(found["grid"][0])
        raise ValueError(
            f"{folder} holds no budget file (.cbc), or an empty one. {_SAVE}, and run it."
        )
    ((path, steps),) = budgets.items()
    grid = files.read_grid(files.nearest(found["grid"], path)[0])
    shape = tuple(int(grid[name]) for name in ("nlay", "nrow", "ncol"))
    given = as_floats("porosity", porosity)
    given = given.reshape({1: (-1, 1, 1), 2: (1, *given.shape)}.get(given.ndim, given.shape))
    pores = as_porosity(given, shape).ravel()

    needs_heads = grid["convertible"][grid["idomain"] > 0].any()
    heads = files.read_heads(files.nearest(found["heads"], path), len(pores)) if needs_heads else {}
    periods, ends = [], _ends(steps, files.period_lengths(found[None], path), path)
    for step in steps:
        if step.faces is None or len(step.faces) != len(grid["ja"]):
            raise ValueError(f"{path} lacks the flows between the cells of this grid. {_SAVE}.")
        if needs_heads and (step.period, step.step) not in heads:
            raise ValueError(
                f"The water table of period {step.period} is missing from {folder}: there is no"
                " whole head file (.hds) for it. Add SAVE HEAD beside each SAVE BUDGET, and run"
                " the model."
            )
        periods.append(_period(grid, step, pores, heads.get((step.period, step.step)), path))
    placement = float(grid["xorigin"]), float(grid["yorigin"]), float(grid["angrot"])
    return Flow._of(domain_of(periods, ends, placement))


def _ends(steps: list[Budget], lengths: list[float], path: Path) -> list[float]:
    """Until when each saved flow holds: a period's last one until the period ends."""
    saved = {step.period for step in steps}
    if missing := set(range(1, max(*saved, len(lengths)) + 1)) - saved:
        raise ValueError(
            f"{path} has no flows for period {min(missing)}; it may be truncated. {_SAVE}."
        )
    ends = []
    for step, following in zip(steps, [*steps[1:], None], strict=True):
        if following and following.period > step.period:
            ends.append(following.period_start)
        else:
            ends.append(step.end if following else max(step.end, sum(lengths)))
    return ends


def _face_flows(grid: dict[str, Any], faces: Array) -> Array:
    """From the flow into each cell from each neighbour, to that along the axis at each side."""
    cells = np.arange(len(grid["ia"]) - 1).repeat(np.diff(grid["ia"]))
    ahead, flows = grid["ja"] - cells, np.zeros((len(grid["ia"]) - 1, 6))
    # Columns count along x, but rows and layers against y and z.
    axes = np.select(
        [np.abs(ahead) >= grid["nrow"] * grid["ncol"], np.abs(ahead) >= grid["ncol"]], [2, 1], 0
    )
    upper, linked = (ahead > 0) == (axes == 0), ahead != 0
    flows[cells[linked], (2 * axes + upper)[linked]] = np.where(upper, -faces, faces)[linked]
    return flows


def _period(
    grid: dict[str, Any], step: Budget, porosity: Array, heads: Array | None, path: Path
) -> Period:
    shape, area = (grid["nlay"], grid["nrow"], grid["ncol"]), grid["nrow"] * grid["ncol"]
    bottom = np.ravel(grid["bot"])
    ceiling = top = np.concatenate([np.ravel(grid["top"])[:area], bottom[:-area]])
    if heads is not None:
        top = np.where(grid["convertible"], np.clip(heads, bottom, top), top)
    wet = (grid["idomain"] > 0) & (top > bottom)
    assert step.faces is not None
    flows, sources = _face_flows(grid, step.faces), _sources(step, np.abs(step.faces).max(), path)

    # Under the Newton option, recharge trickles down through dry cells to the water table.
    highest_wet = wet.reshape(-1, area).argmax(axis=0) * area + np.arange(area)
    landing = np.where(
        ~wet & wet[np.resize(highest_wet, len(wet))],
        np.resize(highest_wet, len(wet)),
        np.arange(len(wet)),
    )
    flows[highest_wet, 5] = flows[~wet] = 0.0

    def turned(values: Any) -> Any:
        """From [layer, row, column] to [x, y, z]."""
        return values.reshape(*shape, *values.shape[1:])[::-1, ::-1].swapaxes(0, 2)

    numbers = np.argsort(turned(np.arange(len(wet))).ravel())
    barrier = (grid["idomain"] == 0) | (~wet & (shape[0] == 1))
    edges = np.append(0.0, np.cumsum(grid["delr"])), np.append(0.0, np.cumsum(grid["delc"][::-1]))
    heights = turned(bottom), turned(np.where(wet, top, np.maximum(ceiling, bottom)))
    water = Grid.of(2 + (shape[0] > 1), edges, heights, turned(porosity * wet), turned(barrier))
    landed = {name: (numbers[landing[cells]], gains) for name, (cells, gains) in sources.items()}
    try:
        return build_period(water, turned(flows), landed)
    except Imbalance as error:
        (i, j, k), share, has_water = error.args
        cure = "Set SAVE_FLOWS, see that the file is not truncated, and tighten the solver"
        dry = "That cell is dry or has porosity 0, yet water flows through it"
        raise ValueError(
            f"The flows of period {step.period} in {path} do not balance: {share:.1%} of the water"
            f" appears or vanishes, most in layer {shape[0] - k}, row {shape[1] - j}, column"
            f" {i + 1}. {cure if has_water else dry}."
        ) from None


def _sources(step: Budget, largest_flow: float, path: Path) -> dict[str, tuple[Indices, Array]]:
    """The cells of each package, and the water that they gain."""
    sources: dict[str, tuple[Indices, Array]] = {}
    for kind, package, data in step.terms:
        if data.dtype.names:
            name, cells, gains = (
                package or kind.lower(),
                data["node"].astype(np.int64) - 1,
                data["q"],
            )
            before = sources.get(name, (cells[:0], gains[:0]))
            sources[name] = np.append(before[0], cells), np.append(before[1], gains)
        elif np.abs(data).sum() > 1e-6 * largest_flow:
            raise ValueError(
                f"{path} has flow from storage ({kind}) in period {step.period}, so the pore volume"
                " changes with time. Only steady flow is supported: mark the periods STEADY-STATE."
            )
    return sources
