"""A `Flow` from the output of MODFLOW 6."""

import filecmp
from collections.abc import Iterator
from contextlib import suppress
from os import PathLike
from pathlib import Path
from typing import Any

from numpy.typing import ArrayLike

from mtpt._checks import as_floats
from mtpt._flow.domain import domain_of
from mtpt._flow.flow import Flow, as_porosity, in_model_shape
from mtpt._types import Array

from . import files
from .conversion import Conversion
from .files import Budget
from .inputs import Inputs, read_inputs

_SAVE = (
    "Add SAVE_FLOWS to the model's name file, and SAVE BUDGET LAST to its OC file for every period"
)


def read_modflow(folder: str | PathLike[str], porosity: ArrayLike) -> Flow:
    """Read the grid, budget and heads that a steady MODFLOW 6 model on a DIS grid has written.

    Positions are model coordinates: x from the left edge, y from the last row. One layer gives a
    2D flow. Each package's water enters and leaves under its name: by the face that IFLOWFACE
    or IFACE gives, or else evenly over its cells. docs/flows.md lists what each option does.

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
    # A mover and the advanced packages write budgets too, without the flows between cells.
    budgets = {k: steps for k, steps in budgets.items() if steps[0].faces is not None} or budgets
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
    grid_file, *other_grids = files.nearest(found["grid"], path)
    grid, inputs = files.read_grid(grid_file), read_inputs(found[None], path)
    shape = tuple(int(grid[name]) for name in ("nlay", "nrow", "ncol"))
    pores = as_porosity(
        in_model_shape("porosity", as_floats("porosity", porosity), shape), shape
    ).ravel()

    def others() -> Iterator[dict[str, Any]]:
        for file in other_grids:
            with suppress(ValueError):  # It may be of another type.
                yield files.read_grid(file)

    needs_heads = grid["convertible"][grid["idomain"] > 0].any()
    heads = _heads(found["heads"], path, inputs, len(pores)) if needs_heads else {}
    ends = _ends(steps, inputs.lengths, path)
    for step in steps:
        if step.faces is None or len(step.faces) != len(grid["ja"]):
            raise ValueError(f"{path} lacks the flows between the cells of this grid. {_SAVE}.")
        has_saturation = any(kind == "DATA-SAT" for kind, _, _ in step.terms)
        if inputs.has_thickstrt and not has_saturation:
            raise ValueError(
                f"The model of {path} has the option THICKSTRT, and its output does not show the"
                " thickness that this gives. Add SAVE_SATURATION to its NPF options, and run it."
            )
        if needs_heads and (step.period, step.step) not in heads and not has_saturation:
            raise ValueError(
                f"The water table of period {step.period} is missing from {folder}: there is no"
                " whole head file (.hds) for it. Add SAVE HEAD beside each SAVE BUDGET, and run"
                " the model."
            )
    conversion = Conversion(grid, pores, path, steps, others)
    periods = [conversion.period(step, heads.get((step.period, step.step))) for step in steps]
    conversion.warn()
    placement = float(grid["xorigin"]), float(grid["yorigin"]), float(grid["angrot"])
    return Flow._of(domain_of(periods, ends, placement))


def _heads(
    paths: list[Path], budget: Path, inputs: Inputs, size: int
) -> dict[tuple[int, int], Array]:
    """From the file that the model's input names, or else from the likeliest that fits."""
    if named := [path for path in paths if path.name == inputs.heads]:
        return files.read_heads(files.nearest(named, budget)[:1], size)
    rivals = [
        b for b in files.find_files(budget.parent)["budget"] if not filecmp.cmp(b, budget, False)
    ]
    # A file whose name is more like that of another budget file is another run's.
    own = [
        path
        for path in files.nearest(paths, budget)
        if not any(files.likeness(path, b)[1] > files.likeness(path, budget)[1] for b in rivals)
    ]
    alike = [p for p in own if files.likeness(p, budget) == files.likeness(own[0], budget)]
    fitting = [path for path in alike if files.read_heads([path], size)] if alike[1:] else []
    if len({path.read_bytes() for path in fitting}) > 1:
        raise ValueError(
            f"The heads for {budget} could be in any of {', '.join(map(str, fitting))}."
            f" Name the right one {budget.stem}.hds."
        )
    return files.read_heads(own, size)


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
