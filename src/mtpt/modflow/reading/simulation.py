"""A MODFLOW 6 simulation: its transport models, their flow model, and their times."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mtpt.modflow.flow_model.text import Line, as_name
from mtpt.modflow.flow_model.timing import Tdis, saved_steps
from mtpt.particles.arrays import Array

from .packages import Package, check_words, read_model, read_package


class Simulation:
    """The `mfsim.nam` of a folder.

    `models` are by name, and `flow_model` is the name file of a flow in the same simulation.
    """

    def __init__(self, folder: Path, wanted: Sequence[str] | None) -> None:
        self.folder = folder = _folder_with_transport(folder)
        file, listed = read_package("SIM", folder / "mfsim.nam", folder), dict[str, Line]()
        for line in file.lines("MODELS"):
            check_words(line, ["GWF6|GWT6|GWE6|PRT6|CHF6|OLF6", "<", "*"])
            if listed.setdefault(_name(line, 2), line) is not line:
                raise line.error("another model has this name.")
        present = [name for name, line in listed.items() if line.key() == "GWT6"]
        names = present if wanted is None else list(dict.fromkeys(n.lower() for n in wanted))
        if not names or set(names) - set(present):
            raise ValueError(f"models must be among {', '.join(present)}; got {wanted!r}.")
        self.timing = _timing(file)
        self.periods = _periods(self.timing)
        self.models = {name: read_model(name, listed[name].file(1), folder) for name in names}
        self.flow_model = _coupled_flow(file, names, listed)
        _check_solutions(file, listed)

    @property
    def ends(self) -> Array:
        """Those of the stress periods."""
        return self.periods.ends

    def saved_times(self) -> Array:
        """Those at which OC saves a concentration. Of adaptive steps, none can be known."""
        times = [np.empty(0)]
        for control in (own for model in self.models.values() for own in model.all("OC6")):
            for line in control.lines("PERIOD"):
                check_words(line, ["SAVE|PRINT", "CONCENTRATION|BUDGET"])
                files = [own.key() for own in control.lines("OPTIONS") if own.key(1) == "FILEOUT"]
                if line.key() == "SAVE" and line.key(1) not in files:
                    raise line.error(f"the options have no {line.key(1)} FILEOUT to save it in.")
            saved = saved_steps(control.blocks, "CONCENTRATION", self.periods.counts)
            times += [self.periods.steps(k)[own - 1] for k, own in enumerate(saved) if len(own)]
        return times[0] if self.periods.is_adaptive else np.unique(np.concatenate(times))


def _name(line: Line, k: int) -> str:
    return as_name(line.word(k, "a model's name"))


def _timing(file: Package) -> Package:
    if not (lines := file.lines("TIMING")):
        raise file.header("TIMING").error("this block lacks TDIS6.")
    for line in lines:
        check_words(line, ["TDIS6", "<"])
    return read_package("TDIS6", lines[-1].file(1), lines[-1].folder)


def _periods(timing: Package) -> Tdis:
    (count,), rows = timing.dimensions("NPER"), timing.lines("PERIODDATA")
    if len(rows) != count:
        raise timing.header("PERIODDATA").error(f"this block should have NPER = {count} lines.")
    periods = Tdis.of(rows, "ATS6" in timing.options)
    for row in (row for row, length in zip(rows, periods.lengths, strict=True) if not length):
        raise row.error("a transport model can have no period of length 0.")
    return periods


def _coupled_flow(file: Package, names: list[str], listed: dict[str, Line]) -> Path | None:
    flows: dict[str, Path | None] = dict.fromkeys(names)
    for line in file.lines("EXCHANGES"):
        line.word(1, "a file's name")
        first, second = _name(line, 2), _name(line, 3)
        kinds = [listed[name].key() if name in listed else "" for name in (first, second)]
        if "-".join(kinds) != line.key():
            raise line.error(f"MODELS has no pair {first} and {second} for {line.key()}.")
        if line.key() == "GWT6-GWT6" and {first, second} & set(names):
            raise line.error(
                f"the exchange GWT6-GWT6 links {first} with {second}, and particles follow one"
                " flow model. Join the grids into one DISV grid."
            )
        if line.key() == "GWF6-GWT6" and second in names:
            if flows[second]:
                raise line.error(f"{second} has a flow already.")
            flows[second] = listed[first].file(1)
    if len(set(flows.values())) > 1:
        raise ValueError(
            f"{', '.join(names)} are on different flows. Choose some with models=[...]."
        )
    return flows[names[0]]


def _check_solutions(file: Package, listed: dict[str, Line]) -> None:
    """Particles need no solver, so its own file is not read."""
    solved = set[str]()
    for line in file.lines("SOLUTIONGROUP"):
        check_words(line, ["MXITER", "%"] if line.key() == "MXITER" else ["IMS6|EMS6", "<", "*"])
        names = {_name(line, k) for k in range(2, len(line.words)) if line.key(k)}
        if line.key() != "MXITER" and names & solved & set(listed):
            raise line.error("a model of this line has a solution already.")
        solved |= names
    for line in (line for name, line in listed.items() if name not in solved):
        raise line.error("this model is in no SOLUTIONGROUP.")


def _folder_with_transport(path: Path) -> Path:
    """That folder, or the only one within it, whose simulation has a transport model."""
    folder = path.parent if path.name == "mfsim.nam" else path
    if not folder.is_dir():
        raise ValueError(f"There is no folder {folder}.")
    for pattern in ("mfsim.nam", "*/mfsim.nam"):
        found = [file.parent for file in sorted(folder.glob(pattern)) if _has_transport(file)]
        if len(found) > 1:
            raise ValueError(
                f"{folder} holds several simulations: {', '.join(map(str, found))}. Name one."
            )
        if found:
            return found[0]
    raise ValueError(f"{folder} has no mfsim.nam that lists a transport model, GWT6.")


def _has_transport(path: Path) -> bool:
    lines = read_package("SIM", path, path.parent).lines("MODELS")
    for line in lines:
        check_words(line, ["GWF6|GWT6|GWE6|PRT6|CHF6|OLF6"])
    return any(line.key() == "GWT6" for line in lines)
