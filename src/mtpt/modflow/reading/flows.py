"""The saved flow of a simulation's transport models, and its place in their stress periods."""

from itertools import groupby
from pathlib import Path

import numpy as np

from mtpt.modflow.flow_model.binary import SavedStep
from mtpt.modflow.flow_model.inputs import Inputs, files_named, inputs_of
from mtpt.modflow.flow_model.reader import ends_of
from mtpt.modflow.flow_model.search import FlowFiles, find_flow_of
from mtpt.modflow.flow_model.timing import Tdis
from mtpt.particles.core.warnings import ResolutionWarning, warn

from .packages import GwtModel, check_words
from .simulation import Simulation

_CLEARLY = 60.0  # seconds; a checkout or a copy gives all files new times within less


def flow_files(simulation: Simulation) -> FlowFiles:
    """Find the flow model, which is in the same simulation or is linked to it by FMI."""
    if simulation.flow_model:
        inputs = inputs_of(simulation.flow_model, simulation.folder, simulation.periods)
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
    files = find_flow_of(budget.resolve(), inputs, linked)
    _warn_of(files.inputs, files.budget.path)
    return files


def _linked_files(simulation: Simulation) -> dict[str, Path]:
    """Return the files that FMI names, which must be of one flow for all transport models."""
    first, *others = map(_files_in_fmi, simulation.models.values())
    if any(named.get("BUDGET") != first.get("BUDGET") for named in others):
        raise ValueError(
            f"{', '.join(simulation.models)} are on different flows. Choose some with models=[...]."
        )
    return first


def _files_in_fmi(model: GwtModel) -> dict[str, Path]:
    named = {}
    for fmi in model.all("FMI6"):
        for line in fmi.lines("PACKAGEDATA"):
            check_words(line, ["*", "FILEIN", "*"])
            named[line.key().removeprefix("GWF")] = line.target(2).resolve()
    return named


def _warn_of(inputs: Inputs, budget: Path) -> None:
    for path in inputs.paths("BUY6", "VSC6"):
        warn(
            f"{path} makes the flow depend on the concentration (BUY or VSC). Particles follow the"
            " flows that GWT's run has saved, which do not respond to our concentrations.",
            ResolutionWarning,
        )
    named = files_named(inputs.name_file, inputs.folder) if inputs.name_file else {}
    read = [path for path, is_written in named.items() if not is_written and path.is_file()]
    if newer := [p.name for p in read if p.stat().st_mtime > budget.stat().st_mtime + _CLEARLY]:
        warn(
            f"The flow's input in {', '.join(newer[:5])} is newer than {budget}. If the flow has"
            " changed, run mf6 again.",
            ResolutionWarning,
        )


def flow_steps(simulation: Simulation, files: FlowFiles) -> tuple[list[SavedStep], list[float]]:
    """The flow's steps, and until when each holds.

    FMI matches the periods by their numbers, and goes on with the last flow if the transport
    model has more.
    """
    steps, path, periods = files.budget.steps, files.budget.path, simulation.periods
    if simulation.flow_model:
        _check_times(steps, periods, path)
        return steps, ends_of(steps, files.inputs, path)
    ends_of(steps, files.inputs, path)  # This refuses a flow that has ended early.
    count = len(periods.counts)
    if steps[-1].period < count and steps[-1].number > 1:
        raise ValueError(
            f"{path} ends with period {steps[-1].period}; it may be truncated. Run mf6 again."
        )
    placed, ends = [step for step in steps if step.period <= count], []
    for _, own in groupby(placed, lambda step: step.period):
        ends += _within_period(list(own), periods, files)
    later = periods.ends[steps[-1].period :].tolist()
    return [*placed, *[steps[-1]] * len(later)], ends + later


def _check_times(steps: list[SavedStep], periods: Tdis, path: Path) -> None:
    starts, slack = np.append(0.0, periods.ends), 1e-6 * periods.ends[-1]
    for number, own in groupby(steps, lambda step: step.period):
        fits = number <= len(periods.counts)
        expected = periods.steps(number - 1) if fits else starts
        for step in own if fits else ():
            fits &= abs(step.period_start - starts[number - 1]) <= slack
            fits &= step.end <= starts[number] + slack
            # NSTP may have been changed since, so a step that ends with its period always fits.
            ends = [starts[number], *expected[step.number - 1 : step.number]]
            fits &= periods.is_adaptive or np.abs(np.subtract(ends, step.end)).min() <= slack
        if not fits:
            raise ValueError(f"{path} has other times than TDIS in period {number}. Run mf6 again.")


def _within_period(steps: list[SavedStep], periods: Tdis, files: FlowFiles) -> list[float]:
    """By their saved times or, if the flow's period has another length, one for one as GWT does."""
    period, own = steps[0].period - 1, files.inputs.periods
    length, end = periods.lengths[period], float(periods.ends[period])
    elapsed = [step.end - step.period_start for step in steps]
    flow_length = own.lengths[period] if own and period < len(own.lengths) else elapsed[-1]
    if len(steps) == 1 or abs(flow_length - length) <= 1e-6 * length:
        return [end - length + time for time in elapsed[:-1]] + [end]
    if steps[-1].number != periods.counts[period]:
        raise ValueError(
            f"Period {period + 1} of {files.budget.path} has {steps[-1].number} steps in a time of"
            f" {flow_length:g}, and TDIS has {periods.counts[period]} in {length:g}. Give the"
            " transport model the flow's times."
        )
    return [float(periods.steps(period)[step.number - 1]) for step in steps]
