"""A `Flow` from the output of MODFLOW 6."""

from contextlib import suppress
from itertools import groupby, pairwise
from os import PathLike
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from mtpt.particles.arrays import Array
from mtpt.particles.checks import as_floats
from mtpt.particles.flow.domain import FlowDomain, domain_of
from mtpt.particles.flow.flow import Flow, as_porosity, as_retardation
from mtpt.particles.flow.placement import Placement
from mtpt.particles.geometry.numbering import in_model_shape

from .binary import HOW_TO_SAVE, SavedStep
from .conversion import Conversion, Coupling
from .coordinates import read_map
from .inputs import Inputs
from .model_grid import ModelGrid
from .search import FlowFiles, find_flow
from .timing import TIME_TOLERANCE, Tdis, saved_steps
from .unsaved import check_unsaved_steps


def read_modflow(
    folder: str | PathLike[str],
    porosity: ArrayLike,
    *,
    retardation: ArrayLike = 1.0,
    as_saved: bool = False,
) -> Flow:
    """Read the grid, budget and heads that a MODFLOW 6 model on a DIS or DISV grid has written.

    Positions are model coordinates; for DIS, x is from the left edge and y from the last row. One
    layer gives a 2D flow. Each package's water enters and leaves under its name: by the face that
    IFLOWFACE or IFACE gives, or else evenly over its cells. Water from storage has the
    concentration of its cell. docs/reference/flows.md lists what each option does. A long
    transient flow needs a temporary file about as large as its budget file.

    Parameters
    ----------
    folder
        Holds the output, under any names. If it holds several models', name one's budget file.
    porosity
        A number, one per layer, or an array in the shape of one layer or of the model.
    retardation
        As in `Flow`, in the same forms as the porosity.
    as_saved
        A flow is refused if its input is newer than its output, or if it lacks time steps that
        matter. If True, it is read all the same, so that you can `load` a run that was made in it.

    Examples
    --------
    >>> mtpt.read_modflow("tests/modflow/triangles", porosity=0.25).pore_volume()
    25.0
    """
    files = find_flow(Path(folder), as_saved)
    files.check_age()
    grid = files.grid()
    factors = in_model_shape("retardation", as_floats("retardation", retardation), grid.shape)
    factors = as_retardation(factors, grid.shape)
    porosities = in_model_shape("porosity", as_floats("porosity", porosity), grid.shape)
    porosities = as_porosity(porosities, grid.shape)

    steps = files.budget.steps
    ends = [*ends_of(files)[:-1], max(steps[-1].end, files.duration)]
    placement = read_map(grid.placement, grid.crs, files.inputs).placement
    domain = read_domain(files, grid, grid.ours(porosities), steps, ends, Coupling(), placement)
    return Flow._of(domain.retarded(grid.ours(factors)))


def read_domain(
    files: FlowFiles,
    grid: ModelGrid,
    porosity: Array,
    steps: list[SavedStep],
    ends: list[float],
    coupling: Coupling,
    placement: Placement,
) -> FlowDomain:
    """Read the flows of those saved steps, each of which holds until its time in `ends`."""
    if not files.as_saved:
        check_unsaved_steps(files, grid, _ends(files), steps[-1].period, coupling.auxiliary)
    conversion = Conversion(files, grid, porosity, coupling)
    periods = (conversion.period(k, step) for k, step in enumerate(steps))
    domain = domain_of(periods, ends, placement)
    conversion.warn()
    return domain


def ends_of(files: FlowFiles) -> list[float]:
    """Return until when each saved flow holds, and refuse a file that is not of the whole run."""
    steps = files.budget.steps
    path = files.budget.path
    periods = files.inputs.periods
    if periods is not None and files.inputs.simulation is not None and not files.as_saved:
        _check_times(steps, periods, path)

    saved_periods = {step.period for step in steps}
    n_periods = max(*saved_periods, periods.n_periods if periods else 0)
    missing = set(range(1, n_periods + 1)) - saved_periods
    if missing:
        raise ValueError(
            f"{path} has no flows for period {min(missing)}; it may be truncated. See that mf6"
            f" ended normally. {HOW_TO_SAVE}."
        )
    if periods is not None and steps[-1].period == periods.n_periods:
        due = _last_time_saved(files.inputs, periods)
        if steps[-1].end < due * (1 - TIME_TOLERANCE):
            raise ValueError(
                f"{path} ends at t = {steps[-1].end:g}, but by TDIS and OC it should go on until"
                f" {due:g}. See that mf6 ended normally, and run it again."
            )
    return _ends(files)


def _ends(files: FlowFiles) -> list[float]:
    """Return the end of each saved step. The last one of a period holds until the period ends."""
    steps = files.budget.steps
    periods = files.inputs.periods
    ends = [
        following.period_start if following.period > step.period else step.end
        for step, following in pairwise(steps)
    ]
    return [*ends, max(steps[-1].end, sum(periods.lengths) if periods else 0.0)]


def _last_time_saved(flow: Inputs, periods: Tdis) -> float:
    """Return when OC saves the budget for the last time in the last period, or 0 if unknown."""
    last = periods.n_periods - 1
    for control in flow.all("OC6"):
        with suppress(ValueError):
            saved = saved_steps(control.blocks(), "BUDGET", periods.counts)[last]
            # Of adaptive steps, only the last has a known time.
            if last not in periods.adaptive or periods.counts[last] in saved:
                return float(periods.step_ends(last)[saved - 1].max(initial=0.0))
    return 0.0


def _check_times(steps: list[SavedStep], periods: Tdis, path: Path) -> None:
    """Refuse a budget file whose steps are not those of the model's TDIS file."""
    for period, group in groupby(steps, lambda step: step.period):
        if period > periods.n_periods or not fit_period(list(group), periods):
            raise ValueError(f"{path} has other times than TDIS in period {period}. Run mf6 again.")


def fit_period(steps: list[SavedStep], periods: Tdis) -> bool:
    """Tell whether the saved steps of one period have the times that a TDIS file gives them."""
    period = steps[0].period - 1
    start, end = periods.edges[period : period + 2]
    step_ends = periods.step_ends(period)
    slack = TIME_TOLERANCE * periods.ends[-1]
    for step in steps:
        if abs(step.period_start - start) > slack or step.end > end + slack:
            return False
        # NSTP may have been changed since, so a step that ends with its period always fits.
        allowed = np.append(step_ends[step.number - 1 : step.number], end)
        if period not in periods.adaptive and np.abs(allowed - step.end).min() > slack:
            return False
    return True
