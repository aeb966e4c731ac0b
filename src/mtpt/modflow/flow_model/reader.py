"""A `Flow` from the output of MODFLOW 6."""

import filecmp
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mtpt.particles.arrays import Array
from mtpt.particles.checks import as_floats
from mtpt.particles.flow.domain import domain_of
from mtpt.particles.flow.flow import Flow, as_porosity, as_retardation
from mtpt.particles.geometry.numbering import in_model_shape

from . import files
from .conversion import SAVE, Conversion
from .files import BudgetFile, HeadFile, SavedStep
from .inputs import Inputs, read_inputs
from .model_grid import ModelGrid, read_grid


def read_modflow(
    folder: str | PathLike[str], porosity: ArrayLike, *, retardation: ArrayLike = 1.0
) -> Flow:
    """Read the grid, budget and heads that a MODFLOW 6 model on a DIS or DISV grid has written.

    Positions are model coordinates; for DIS, x is from the left edge and y from the last row. One
    layer gives a 2D flow. Each package's water enters and leaves under its name: by the face that
    IFLOWFACE or IFACE gives, or else evenly over its cells. Water from storage has the
    concentration of its cell. docs/reference/flows.md lists what each option does.

    Parameters
    ----------
    folder
        Holds the output, under any names. If it holds several models', name one's budget file.
    porosity
        A number, one per layer, or an array in the shape of one layer or of the model.
    retardation
        As in `Flow`, in the same forms as the porosity.

    Examples
    --------
    >>> mtpt.read_modflow("tests/modflow/triangles", porosity=0.25).pore_volume()
    25.0
    """
    output = find_output(Path(folder), files.find_files(Path(folder)))
    steps = output.budget.steps
    given = in_model_shape("retardation", as_floats("retardation", retardation), output.grid.shape)
    factors = output.grid.ours(as_retardation(given, output.grid.shape))
    flow = output.flow(porosity, steps, ends_of(steps, output.inputs, output.budget.path))
    return Flow._of(flow.domain.retarded(factors))


class FlowOutput(NamedTuple):
    """The files of one flow model."""

    grid: ModelGrid
    budget: BudgetFile
    inputs: Inputs
    head_files: list[Path]
    other_grids: list[Path]

    def flow(
        self,
        porosity: ArrayLike,
        steps: list[SavedStep],
        ends: list[float],
        solute: Callable[[int, str, Any], Array] = lambda *given: np.empty((len(given[2]), 0)),
    ) -> Flow:
        """Each step holds until its end. `solute` is as in `packages.py`, for step k of them."""
        grid, path, shape = self.grid, self.budget.path, self.grid.shape
        pores = as_porosity(
            in_model_shape("porosity", as_floats("porosity", porosity), shape), shape
        )
        needs_heads = grid.is_convertible[grid.idomain > 0].any()
        heads = _heads(self.head_files, path, self.inputs, pores.size) if needs_heads else None
        given = grid.ours(pores), self.budget, heads, self._others, self.inputs
        conversion, saved = Conversion(grid, *given), {step[:2] for step in steps}
        periods = (
            conversion.period(
                step,
                _has_gap(step, saved, self.inputs),
                partial(solute, k),
            )
            for k, step in enumerate(steps)
        )
        domain = domain_of(periods, ends, grid.placement)
        conversion.warn()
        return Flow._of(domain)

    def _others(self) -> Iterator[ModelGrid]:
        for file in self.other_grids:
            with suppress(ValueError):  # It may be of another type.
                yield read_grid(file)


def _has_gap(step: SavedStep, saved: set[tuple[Any, ...]], inputs: Inputs) -> bool:
    """Whether the step must stand for others, before it or after it, that were not saved."""
    if step.number > 1 and (step.period, step.number - 1) not in saved:
        return True
    periods, is_last = inputs.periods, (step.period, step.number + 1) not in saved
    length = sum(periods.lengths[step.period - 1 : step.period]) if periods else 0.0
    return is_last and step.end - step.period_start < length * (1 - 1e-6)


def find_output(
    folder: Path, found: dict[str | None, list[Path]], inputs: Inputs | None = None
) -> FlowOutput:
    """Among the files of each kind that were `found` there. Those may name the "own grid"."""
    if not found["grid"]:
        raise ValueError(
            f"{folder} holds no binary grid file (.grb). Run the model with MODFLOW 6, without"
            " the option NOGRB."
        )
    budgets = [budget for budget in map(BudgetFile, found["budget"]) if budget.steps]
    # A mover and the advanced packages write budgets too, without the flows between cells.
    budgets = [budget for budget in budgets if budget.has_faces] or budgets
    if len(budgets) > 1:
        names = ", ".join(str(budget.path) for budget in budgets)
        raise ValueError(f"{folder} holds several flows: {names}. Name one of them.")
    if not budgets:
        read_grid(found["grid"][0])
        raise ValueError(
            f"{folder} holds no budget file (.cbc), or an empty one. {SAVE}, and run it."
        )
    grids = [*found["own grid"], *files.nearest(found["grid"], budgets[0].path)]
    grid_file, *other_grids = dict.fromkeys(grids)
    inputs = inputs or read_inputs(found[None], budgets[0].path)
    return FlowOutput(read_grid(grid_file), budgets[0], inputs, found["heads"], other_grids)


def _heads(paths: list[Path], budget: Path, inputs: Inputs, size: int) -> HeadFile | None:
    """From the file that the model's input names, or else from the likeliest that fits."""
    written = inputs.output("HEAD")
    if named := [path for path in paths if written and path.name == written.name]:
        return files.first_heads(files.nearest(named, budget)[:1], size)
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
    fitting = [path for path in alike if files.first_heads([path], size)] if alike[1:] else []
    if len({path.read_bytes() for path in fitting}) > 1:
        raise ValueError(
            f"The heads for {budget} could be in any of {', '.join(map(str, fitting))}."
            f" Name the right one {budget.stem}.hds."
        )
    return files.first_heads(own, size)


def ends_of(steps: list[SavedStep], inputs: Inputs, path: Path) -> list[float]:
    """Until when each saved flow holds: a period's last one until the period ends."""
    saved, lengths = (
        {step.period for step in steps},
        inputs.periods.lengths if inputs.periods else [],
    )
    if missing := set(range(1, max(*saved, len(lengths)) + 1)) - saved:
        raise ValueError(
            f"{path} has no flows for period {min(missing)}; it may be truncated. See that mf6"
            f" ended normally. {SAVE}."
        )
    if inputs.periods and inputs.saved and steps[-1].period == len(lengths):
        due = inputs.periods.steps(len(lengths) - 1)[inputs.saved[-1] - 1].max(initial=0.0)
        is_known = not inputs.periods.is_adaptive or inputs.periods.counts[-1] in inputs.saved[-1]
        if is_known and steps[-1].end < due * (1 - 1e-6):
            raise ValueError(
                f"{path} ends at t = {steps[-1].end:g}, but by TDIS and OC it should go on until"
                f" {due:g}. See that mf6 ended normally, and run it again."
            )
    ends = []
    for step, following in zip(steps, [*steps[1:], None], strict=True):
        if following and following.period > step.period:
            ends.append(following.period_start)
        else:
            ends.append(step.end if following else max(step.end, sum(lengths)))
    return ends
