"""A `Flow` from the output of MODFLOW 6."""

from collections.abc import Callable
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mtpt.particles.arrays import Array
from mtpt.particles.checks import as_floats
from mtpt.particles.flow.domain import FlowDomain, domain_of
from mtpt.particles.flow.flow import Flow, as_porosity, as_retardation
from mtpt.particles.geometry.numbering import in_model_shape

from .binary import SAVE, SavedStep
from .conversion import Conversion
from .inputs import Inputs
from .model_grid import ModelGrid
from .packages import Contents
from .search import FlowFiles, find_flow

# From the number of a step, a package's name and its entries in the budget file to their contents.
ContentsByStep = Callable[[int, str, Any], Contents]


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
    files = find_flow(Path(folder))
    grid = files.grid()
    factors = in_model_shape("retardation", as_floats("retardation", retardation), grid.shape)
    factors = as_retardation(factors, grid.shape)
    pores = in_model_shape("porosity", as_floats("porosity", porosity), grid.shape)
    pores = as_porosity(pores, grid.shape)

    steps = files.budget.steps
    ends = ends_of(steps, files.inputs, files.budget.path)
    domain = read_domain(files, grid, grid.ours(pores), steps, ends, _plain_water)
    return Flow._of(domain.retarded(grid.ours(factors)))


def _plain_water(step: int, package: str, entries: Any) -> Contents:
    """Return the contents of a flow without a transport model: no solute, and no names."""
    return Contents(np.empty((len(entries), 0)), np.zeros(len(entries), np.int64))


def read_domain(
    files: FlowFiles,
    grid: ModelGrid,
    porosity: Array,
    steps: list[SavedStep],
    ends: list[float],
    contents: ContentsByStep,
) -> FlowDomain:
    """Read the flows of those saved steps, each of which holds until its time in `ends`."""
    has_water_table = grid.is_convertible[grid.idomain > 0].any()
    conversion = Conversion(
        model=grid,
        porosity=porosity,
        budget=files.budget,
        heads=files.heads(len(porosity)) if has_water_table else None,
        other_models=partial(files.other_grids, grid),
        inputs=files.inputs,
    )
    saved = {(step.period, step.number) for step in steps}
    periods = (
        conversion.period(step, _has_gap(step, saved, files.inputs), partial(contents, k))
        for k, step in enumerate(steps)
    )
    domain = domain_of(periods, ends, grid.placement)
    conversion.warn()
    return domain


def _has_gap(step: SavedStep, saved: set[tuple[int, int]], inputs: Inputs) -> bool:
    """Whether the step must stand for others, before it or after it, that were not saved."""
    if step.number > 1 and (step.period, step.number - 1) not in saved:
        return True
    periods, is_last = inputs.periods, (step.period, step.number + 1) not in saved
    length = sum(periods.lengths[step.period - 1 : step.period]) if periods else 0.0
    return is_last and step.end - step.period_start < length * (1 - 1e-6)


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
