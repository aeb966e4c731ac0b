"""A MODFLOW 6 simulation: its transport models, their flow model, and their times."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mtpt.modflow.flow_model.inputs import Inputs, adaptive_periods, inputs_of
from mtpt.modflow.flow_model.text import Line, as_name
from mtpt.modflow.flow_model.timing import Tdis, saved_steps
from mtpt.particles.arrays import Array

from .packages import Package, read_model, read_package

_KINDS_OF_MODELS = "GWF6|GWT6|GWE6|PRT6|CHF6|OLF6"


class Simulation:
    """The `mfsim.nam` of a folder, with all of its transport models or the `wanted` ones.

    `models` has the transport models by their names. `flow_model` is the name file of their flow if
    that is in the same simulation, and None otherwise.
    """

    def __init__(self, folder: Path, wanted: Sequence[str] | None) -> None:
        self.folder = _folder_with_transport(folder)
        self.path = self.folder / "mfsim.nam"
        file = read_package("SIM", self.path, self.folder)
        listed = _listed_models(file)
        names = _transport_models(listed, wanted)
        self.timing = _read_timing(file)
        self.periods = _periods(self.timing)
        self.models = {name: read_model(name, listed[name].file(1), self.folder) for name in names}
        self.flow_model = _coupled_flow(file, names, listed)
        _check_solutions(file, listed)

    @property
    def ends(self) -> Array:
        """The ends of the stress periods."""
        return self.periods.ends

    def inputs(self, name_file: Path) -> Inputs:
        """Return the input files of one of the simulation's models."""
        return inputs_of(name_file, self.folder, self.periods, self.path)

    def saved_times(self) -> Array:
        """Return the times at which any OC saves concentrations, unless ATS chooses them."""
        times = [np.empty(0)]
        for control in (package for model in self.models.values() for package in model.all("OC6")):
            _check_output_control(control)
            saved = saved_steps(control.blocks, "CONCENTRATION", self.periods.counts)
            for period, steps in enumerate(saved):
                if len(steps) and period not in self.periods.adaptive:
                    times.append(self.periods.step_ends(period)[steps - 1])
        return np.unique(np.concatenate(times))


def on_different_flows(names: Sequence[str]) -> ValueError:
    """Return the error for transport models that cannot be run together."""
    return ValueError(f"{', '.join(names)} are on different flows. Choose some with models=[...].")


def _folder_with_transport(path: Path) -> Path:
    """Return that folder, or else the only one within it, if its simulation has a GWT model."""
    folder = path.parent if path.name == "mfsim.nam" else path
    if not folder.is_dir():
        raise ValueError(f"There is no folder {folder}.")
    for pattern in ("mfsim.nam", "*/mfsim.nam"):
        folders = [file.parent for file in sorted(folder.glob(pattern)) if _has_transport(file)]
        if len(folders) > 1:
            raise ValueError(
                f"{folder} holds several simulations: {', '.join(map(str, folders))}. Name one."
            )
        if folders:
            return folders[0]
    raise ValueError(f"{folder} has no mfsim.nam that lists a transport model, GWT6.")


def _has_transport(path: Path) -> bool:
    lines = read_package("SIM", path, path.parent).lines("MODELS")
    for line in lines:
        line.check(_KINDS_OF_MODELS)
    return any(line.key() == "GWT6" for line in lines)


def _model_name(line: Line, k: int) -> str:
    return as_name(line.word(k, "a model's name"))


def _listed_models(file: Package) -> dict[str, Line]:
    """Return the line of each model of `mfsim.nam`, by the model's name."""
    listed = {}
    for line in file.lines("MODELS"):
        line.check(f"{_KINDS_OF_MODELS} <file> <word>")
        name = _model_name(line, 2)
        if name in listed:
            raise line.error("another model has this name.")
        listed[name] = line
    return listed


def _transport_models(listed: dict[str, Line], wanted: Sequence[str] | None) -> list[str]:
    """Return the names of the wanted transport models, or of all."""
    present = [name for name, line in listed.items() if line.key() == "GWT6"]
    names = present if wanted is None else list(dict.fromkeys(name.lower() for name in wanted))
    if not names or set(names) - set(present):
        raise ValueError(f"models must be among {', '.join(present)}; got {wanted!r}.")
    return names


def _read_timing(file: Package) -> Package:
    """Read the TDIS file that `mfsim.nam` names."""
    lines = file.lines("TIMING")
    if not lines:
        raise file.header("TIMING").error("this block lacks TDIS6.")
    for line in lines:
        line.check("TDIS6 <file>")
    return read_package("TDIS6", lines[-1].file(1), lines[-1].folder)


def _periods(timing: Package) -> Tdis:
    (n_periods,) = timing.dimensions("NPER")
    rows = timing.lines("PERIODDATA")
    if len(rows) != n_periods:
        raise timing.header("PERIODDATA").error(f"this block should have NPER = {n_periods} lines.")
    periods = Tdis.of(rows, adaptive_periods(timing.lines("OPTIONS"), n_periods))
    for row, length in zip(rows, periods.lengths, strict=True):
        if length == 0:
            raise row.error("a transport model can have no period of length 0.")
    return periods


def _coupled_flow(file: Package, names: list[str], listed: dict[str, Line]) -> Path | None:
    """Return the name file of the flow that an exchange gives those transport models, if any."""
    flows: dict[str, Path | None] = dict.fromkeys(names)
    for line in file.lines("EXCHANGES"):
        line.word(1, "a file's name")
        first = _model_name(line, 2)
        second = _model_name(line, 3)
        kinds = [listed[name].key() if name in listed else "" for name in (first, second)]
        if "-".join(kinds) != line.key():
            raise line.error(f"MODELS has no pair {first} and {second} for {line.key()}.")
        if line.key() == "GWT6-GWT6" and (first in names or second in names):
            raise line.error(
                f"the exchange GWT6-GWT6 links {first} with {second}, and particles follow one"
                " flow model. Join the grids into one DISV grid."
            )
        if line.key() == "GWF6-GWT6" and second in names:
            if flows[second] is not None:
                raise line.error(f"{second} has a flow already.")
            flows[second] = listed[first].file(1)
    if len(set(flows.values())) > 1:
        raise on_different_flows(names)
    return flows[names[0]]


def _check_solutions(file: Package, listed: dict[str, Line]) -> None:
    """Refuse a model with no solution, or with two. Particles need no solver, so none is read."""
    solved: set[str] = set()
    for line in file.lines("SOLUTIONGROUP"):
        if line.key() == "MXITER":
            line.check("MXITER <integer>")
            continue
        line.check("IMS6|EMS6 <file> <word>")
        names = {as_name(word) for word in line.words[2:]} & listed.keys()
        if names & solved:
            raise line.error("a model of this line has a solution already.")
        solved |= names
    for name, line in listed.items():
        if name not in solved:
            raise line.error("this model is in no SOLUTIONGROUP.")


def _check_output_control(control: Package) -> None:
    """Refuse an OC file that saves something for which it names no file."""
    with_file = [line.key() for line in control.lines("OPTIONS") if line.key(1) == "FILEOUT"]
    for line in control.lines("PERIOD"):
        line.check("SAVE|PRINT CONCENTRATION|BUDGET")
        if line.key() == "SAVE" and line.key(1) not in with_file:
            raise line.error(f"the options have no {line.key(1)} FILEOUT to save it in.")
