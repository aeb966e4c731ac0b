"""A MODFLOW 6 simulation: its transport models, their flow, and their times."""

import contextlib
import io
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mtpt._checks import require
from mtpt._core.warnings import ResolutionWarning, warn
from mtpt._flow.modflow import files
from mtpt._flow.modflow.files import Step
from mtpt._flow.modflow.inputs import block
from mtpt._flow.modflow.reader import Output, ends_of, find_output
from mtpt._types import Array

from .options import check_options

_READ = "dis disv ic mst dsp ssm cnc src ist fmi oc obs adv".split()  # noqa: SIM905


class Simulation:
    """The `mfsim.nam` of a folder. `models` are FloPy's, by name."""

    def __init__(self, folder: Path, wanted: Sequence[str] | None) -> None:
        self.folder = folder = _folder_with_transport(folder)
        listed = {
            row[2].lower(): (row[0].upper(), folder / row[1])
            for row in block(folder / "mfsim.nam", "MODELS")
            if len(row) > 2
        }
        present = [name for name, (kind, _) in listed.items() if kind == "GWT6"]
        names = present if wanted is None else [name.lower() for name in wanted]
        if not names or set(names) - set(present):
            raise ValueError(f"models must be among {', '.join(present)}; got {wanted!r}.")
        for name in names:
            check_options("NAM", listed[name][1])
            for kind, path in self._packages(listed[name][1]):
                check_options(kind, path)
        self._flow_model = self._coupled_flow(names, listed)
        self._loaded = _load(folder)
        self.models = {name: self._loaded.get_model(name) for name in names}
        self.periods = self._loaded.tdis.perioddata.get_data()
        self.ends: Array = np.cumsum(self.periods["perlen"])

    @property
    def time_options(self) -> dict[str, str]:
        """Those of TDIS."""
        return self._options(self._loaded.tdis)

    @property
    def grid_options(self) -> dict[str, str]:
        """Those of the first model's DIS or DISV."""
        model = next(iter(self.models.values()))
        return self._options(
            next(p for p in model.packagelist if p.package_type in ("dis", "disv"))
        )

    def _options(self, package: Any) -> dict[str, str]:
        rows = block(self.folder / package.filename, "OPTIONS")
        return {row[0].upper(): row[1] for row in rows if row[1:]}

    def _packages(self, name_file: Path) -> list[tuple[str, Path]]:
        return [(row[0].upper(), self.folder / row[1]) for row in block(name_file, "PACKAGES")]

    def _coupled_flow(self, names: list[str], listed: dict[str, tuple[str, Path]]) -> Path | None:
        """The name file of the flow model in this simulation, if the transport models have one."""
        flows: dict[str, Path | None] = dict.fromkeys(names)
        for kind, _, first, second, *_ in block(self.folder / "mfsim.nam", "EXCHANGES"):
            if kind.upper() == "GWT6-GWT6" and {first.lower(), second.lower()} & set(names):
                raise ValueError(
                    f"The exchange GWT6-GWT6 links {first} with {second}, and particles follow one"
                    " flow model. Join the grids into one DISV grid."
                )
            if kind.upper() == "GWF6-GWT6" and second.lower() in names:
                flows[second.lower()] = listed[first.lower()][1]
        if len(set(flows.values())) > 1:
            raise ValueError(
                f"{', '.join(names)} are on different flows. Choose some with models=[...]."
            )
        flow = flows[names[0]]
        for kind, path in self._packages(flow) if flow else ():
            if kind in ("BUY6", "VSC6"):
                raise ValueError(
                    f"The package {kind}, in {path}, makes the flow depend on the concentration,"
                    " and particles follow a flow that is given. Remove it, or give the saved"
                    " flow to the transport model by FMI."
                )
        return flow

    def flow_output(self) -> Output:
        """The files that the flow model has written."""
        named = self._flow_files()
        if not (budget := named.get("BUDGET")):
            raise ValueError(
                f"The transport model in {self.folder} has no saved flow. Give its flow model"
                " BUDGET FILEOUT and SAVE BUDGET in the OC file, or name a GWFBUDGET in FMI."
            )
        if not budget.is_file():
            raise ValueError(
                f"The flow's budget file {budget} is missing. Run mf6 on the flow model first."
            )
        found = files.find_files(budget)
        # The grid file is beside the flow model's input, which may be above its output.
        for folder in (
            self.folder if self._flow_model else budget.parent.parent,
            budget.parent.parent,
        ):
            if not found["grid"]:
                found = files.find_files(folder)
        found["budget"] = [budget]
        for kind, key in (("heads", "HEAD"), ("grid", "GRID")):
            found[kind] = [named[key]] if key in named and named[key].is_file() else found[kind]
        return find_output(budget.parent, found)

    def _flow_files(self) -> dict[str, Path]:
        """By BUDGET, HEAD and GRID."""
        if self._flow_model:
            controls = [path for kind, path in self._packages(self._flow_model) if kind == "OC6"]
            rows = [[row for path in controls for row in block(path, "OPTIONS")]]
        else:
            interfaces = [model.get_package("fmi") for model in self.models.values()]
            rows = [
                block(self.folder / fmi.filename, "PACKAGEDATA") if fmi else []
                for fmi in interfaces
            ]
        first, *others = (
            {
                row[0].upper().removeprefix("GWF"): (self.folder / row[2]).resolve()
                for row in own
                if len(row) > 2 and row[1].upper() in ("FILEIN", "FILEOUT")
            }
            for own in rows
        )
        if any(named.get("BUDGET") != first.get("BUDGET") for named in others):
            raise ValueError(
                f"{', '.join(self.models)} are on different flows. Choose some with models=[...]."
            )
        return first

    def flow_steps(self, output: Output) -> tuple[list[Step], list[float]]:
        """The flow's steps, and until when each holds.

        FMI goes by the numbers of the periods and steps, and not by the flow model's times. It
        goes on with the last flow if the transport model has more periods.
        """
        steps, path = output.budget.steps, output.budget.path
        if self._flow_model:
            self._check_series(steps)
            ends = ends_of(steps, list(self.periods["perlen"]), path)
            if steps[-1].period > len(self.ends) or ends[-1] > self.ends[-1] * (1 + 1e-6):
                raise ValueError(f"{path} has other times than TDIS. Run mf6 again.")
            return steps, ends
        ends_of(steps, [], path)  # This refuses a period without flows.
        more = range(steps[-1].period + 1, len(self.ends) + 1)
        if more and steps[-1].number > 1:
            raise ValueError(
                f"{path} ends with period {steps[-1].period}; it may be truncated. Run mf6 again."
            )
        steps = [*(s for s in steps if s.period <= len(self.ends)), *[steps[-1]] * len(more)]
        periods = [*(step.period for step in steps[: len(steps) - len(more)]), *more]
        ends = []
        for step, period, following in zip(steps, periods, [*periods[1:], 0], strict=True):
            length, count, factor = self.periods[period - 1].tolist()[:3]
            lengths = np.exp(np.log(factor) * (np.arange(count) - count * (factor > 1)))
            left = lengths[step.number :].sum() / lengths.sum() if following == period else 0.0
            ends.append(float(self.ends[period - 1] - length * left))
        return steps, ends

    def _check_series(self, steps: list[Step]) -> None:
        """Warn if a flow that changes within a period was not saved in every step."""
        if not self._flow_model or len(steps) >= self.periods["nstp"].sum():
            return
        for _, path in self._packages(self._flow_model):
            if path.is_file() and {row[0].upper() for row in block(path, "OPTIONS")} & {
                "TS6",
                "TAS6",
            }:
                return warn(
                    f"{path} has a time series, and not all steps are saved, so the flow"
                    " of a saved step also holds before it. Use SAVE BUDGET ALL and SAVE HEAD ALL.",
                    ResolutionWarning,
                )


def _folder_with_transport(path: Path) -> Path:
    """That folder, or the only one within it, whose simulation has a transport model."""
    folder = path.parent if path.name == "mfsim.nam" else path
    if not folder.is_dir():
        raise ValueError(f"There is no folder {folder}.")
    for pattern in ("mfsim.nam", "*/mfsim.nam"):
        found = [
            file.parent
            for file in sorted(folder.glob(pattern))
            if any(row[0].upper() == "GWT6" for row in block(file, "MODELS"))
        ]
        if len(found) > 1:
            raise ValueError(
                f"{folder} holds several simulations: {', '.join(map(str, found))}. Name one."
            )
        if found:
            return found[0]
    raise ValueError(f"{folder} has no mfsim.nam that lists a transport model, GWT6.")


def _load(folder: Path) -> Any:
    mf6 = require("flopy.mf6", "modflow")
    try:
        with warnings.catch_warnings(action="ignore"), contextlib.redirect_stdout(io.StringIO()):
            return mf6.MFSimulation.load(
                sim_ws=folder, verbosity_level=0, load_only=_READ, use_pandas=False
            )
    except Exception as error:  # FloPy fails in many ways, and names the file in most.
        raise ValueError(f"FloPy cannot read the simulation in {folder}: {error}") from error
