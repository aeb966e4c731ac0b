"""The saved flow of a simulation's transport models, and its place in their stress periods."""

from itertools import groupby
from pathlib import Path

from mtpt.modflow.flow_model.binary import SavedStep
from mtpt.modflow.flow_model.reader import ends_of, fit_period
from mtpt.modflow.flow_model.search import FlowFiles, find_flow_of
from mtpt.modflow.flow_model.timing import TIME_TOLERANCE, Tdis
from mtpt.particles.core.warnings import ResolutionWarning, warn

from .packages import GwtModel
from .simulation import Simulation, on_different_flows


def flow_files(simulation: Simulation, as_saved: bool) -> FlowFiles:
    """Find the flow model, which is in the same simulation or is linked to it by FMI."""
    if simulation.flow_model:
        inputs = simulation.inputs(simulation.flow_model)
        linked = {}
        budget = inputs.output("BUDGET")
    else:
        inputs = None
        linked = _linked_files(simulation)
        budget = linked.get("BUDGET")
    if budget is None:
        raise ValueError(
            f"The transport model in {simulation.folder} has no saved flow. Give its flow model"
            " BUDGET FILEOUT and SAVE BUDGET in the OC file, or name a GWFBUDGET in FMI."
        )
    if not budget.is_file():
        raise ValueError(
            f"The flow's budget file {budget} is missing. Run mf6 on the flow model first."
        )
    files = find_flow_of(budget.resolve(), inputs, linked, as_saved)
    files.check_age()
    for package in files.inputs.all("BUY6", "VSC6"):
        warn(
            f"{package.path} makes the flow depend on the concentration (BUY or VSC). Particles"
            " follow the flows that GWT's run has saved, which do not respond to our"
            " concentrations.",
            ResolutionWarning,
        )
    return files


def _linked_files(simulation: Simulation) -> dict[str, Path]:
    """Return the files that FMI names, which must be of one flow for all transport models."""
    files_by_model = [_files_in_fmi(model) for model in simulation.models.values()]
    if len({files.get("BUDGET") for files in files_by_model}) > 1:
        raise on_different_flows(list(simulation.models))
    return files_by_model[0]


def _files_in_fmi(model: GwtModel) -> dict[str, Path]:
    """Return the flow's files that a model's FMI names, by kinds such as "BUDGET"."""
    files = {}
    for fmi in model.all("FMI6"):
        for line in fmi.lines("PACKAGEDATA"):
            line.check("<word> FILEIN <word>")
            files[line.key().removeprefix("GWF")] = line.target(2).resolve()
    return files


def flow_steps(simulation: Simulation, files: FlowFiles) -> tuple[list[SavedStep], list[float]]:
    """Return the flow's steps that the transport models use, and until when each holds for them.

    FMI matches the periods by their numbers, and goes on with the last flow if the transport
    models have more periods.
    """
    steps = files.budget.steps
    flow_ends = ends_of(files)
    if simulation.flow_model:
        return steps, flow_ends

    periods = simulation.periods
    last = steps[-1]
    if last.period < periods.n_periods and last.number > 1:
        raise ValueError(
            f"{files.budget.path} ends with period {last.period}; it may be truncated. Run mf6"
            " again."
        )
    period_ends = {step.period: end for step, end in zip(steps, flow_ends, strict=True)}
    used = [step for step in steps if step.period <= periods.n_periods]
    ends = []
    for period, group in groupby(used, lambda step: step.period):
        ends += _ends_in_period(list(group), period_ends[period], periods, files.budget.path)
    later_ends = periods.ends[last.period :].tolist()
    return used + [last] * len(later_ends), ends + later_ends


def _ends_in_period(
    steps: list[SavedStep], flow_end: float, periods: Tdis, path: Path
) -> list[float]:
    """Return until when each saved step of one period holds, in the transport models' `periods`.

    The steps keep their saved times if the period is as long in both models. Otherwise they are
    paired with the transport models' steps one for one, as in GWT.
    """
    period = steps[0].period - 1
    length = periods.lengths[period]
    end = float(periods.ends[period])
    flow_length = flow_end - steps[0].period_start
    is_as_long = abs(flow_length - length) <= TIME_TOLERANCE * length
    # Without the flow's TDIS, its last period seems shorter if the last step was not saved.
    if len(steps) == 1 or is_as_long or (flow_end == steps[-1].end and fit_period(steps, periods)):
        elapsed = [step.end - step.period_start for step in steps[:-1]]
        return [end - length + time for time in elapsed] + [end]
    if steps[-1].number != periods.counts[period]:
        raise ValueError(
            f"Period {period + 1} of {path} has {steps[-1].number} steps in a time of"
            f" {flow_length:g}, and TDIS has {periods.counts[period]} in {length:g}. Give the"
            " transport model the flow's times."
        )
    step_ends = periods.step_ends(period)
    return [float(step_ends[step.number - 1]) for step in steps]
