"""MODFLOW 6's binary files of budgets and heads, which are read one time step at a time."""

import warnings
import weakref
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mtpt.particles.arrays import Array
from mtpt.particles.checks import require

from .text import as_name, decoded

SAVE = (
    "Add SAVE_FLOWS to the model's name file, and SAVE BUDGET LAST to its OC file for every period"
)
_TRANSPORT_TERMS = {
    "SOURCE-SINK MIX",
    "STORAGE-AQUEOUS",
    "STORAGE-CELLBLK",
    "STORAGE",
    "PRP",
    "SSM",
}
_AS_ARRAY, _AS_LIST = 1, 6  # MODFLOW's codes, IMETH, for the form of a record
_RERUN = "Run the model to its end, and copy its files whole."


class SavedStep(NamedTuple):
    """One saved time step. Periods and steps count from 1."""

    period: int
    number: int
    end: float
    period_start: float
    records: list[int]  # their numbers in the budget file


class Flows(NamedTuple):
    """Those of one step."""

    faces: Array | None
    terms: list[tuple[str, str, Any]]  # kind, package name, and data


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn any failure into an error that names the file."""
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    except UnicodeDecodeError as error:
        raise ValueError(
            f"{path} has a name that is not ASCII, which FloPy cannot read, or it is damaged."
            " Rename any such model, package or variable, and run the model again."
        ) from error
    except Exception as error:  # FloPy fails in many ways on a file that is cut short.
        raise ValueError(
            f"{path} is truncated or damaged ({type(error).__name__}). {_RERUN}"
        ) from error


class BudgetFile:
    """A budget file. The file of a transport model or of an advanced package has no `steps`."""

    def __init__(self, path: Path) -> None:
        self.path = path
        utils = require("flopy.utils", "modflow")
        with reading(path):
            self._file = utils.CellBudgetFile(path, precision="double")
            weakref.finalize(self, self._file.close)
            self._headers = self._file.recordarray
            self._file.get_record(len(self._headers) - 1)
            if self._file.file.tell() != path.stat().st_size:
                raise EOFError
        self.steps = _flow_steps(self._headers)

    @property
    def n_connections(self) -> int | None:
        """The number of flows between cells in a step, or None if the file has none."""
        header = next(filter(_has_face_flows, self._headers), None)
        if header is None:
            return None
        return abs(int(header["ncol"]) * int(header["nrow"]) * int(header["nlay"]))

    @property
    def model_name(self) -> str:
        """The name of the model that wrote the file. Only a package's flows state it."""
        names = (_name_in(header["modelnam"]) for header in self._headers)
        return next(filter(None, names), "")

    def flows(self, step: SavedStep) -> Flows:
        """Read one step's flows between the cells, and those of each package."""
        faces = None
        terms = []
        with reading(self.path):
            for number in step.records:
                header = self._headers[number]
                kind = _kind_of(header)
                if _has_face_flows(header):
                    faces = np.ravel(self._file.get_record(number))
                elif kind == "DATA-SAT" or not kind.startswith("DATA-"):
                    package = _name_in(header["paknam2"])
                    terms.append((kind, package, self._file.get_record(number)))
        return Flows(faces, terms)


def _name_in(content: bytes) -> str:
    return as_name(decoded(content).strip())


def _kind_of(header: Any) -> str:
    return decoded(header["text"]).strip()


def _has_face_flows(header: Any) -> bool:
    return _kind_of(header) == "FLOW-JA-FACE" and header["imeth"] == _AS_ARRAY


def _flow_steps(headers: Any) -> list[SavedStep]:
    """Group a budget file's records by time step, if the file is a flow model's."""
    first = headers[0]
    if first["imeth"] == _AS_LIST and _kind_of(first) in ("GWF", "FLOW-JA-FACE"):
        return []  # This is the budget of an advanced package, such as a lake.
    steps: dict[tuple[int, int], SavedStep] = {}
    for number, header in enumerate(headers):
        if _kind_of(header) in _TRANSPORT_TERMS:
            return []
        key = int(header["kper"]), int(header["kstp"])
        if key not in steps:
            end = float(header["totim"])
            steps[key] = SavedStep(*key, end, end - float(header["pertim"]), [])
        steps[key].records.append(number)
    return list(steps.values())


class HeadFile:
    """Reads the heads, or a transport model's concentrations, of one step at a time."""

    def __init__(self, path: Path, text: str = "head") -> None:
        with reading(path):
            file = require("flopy.utils", "modflow").HeadFile(path, text=text, precision="double")
            weakref.finalize(self, file.close)
            self._file, self.size = file, int(file.nlay * file.nrow * file.ncol)
            self.times = {
                (int(record["kper"]), int(record["kstp"])): float(record["totim"])
                for record in file.recordarray
            }
            if not self.times or path.stat().st_size != len(self.times) * (
                52 * file.nlay + 8 * self.size
            ):
                raise EOFError

    def get(self, period: int, step: int) -> Array | None:
        """In MODFLOW's order; None if that step was not saved."""
        if (period, step) not in self.times:
            return None
        return self._file.get_data(kstpkper=(step - 1, period - 1)).ravel()
