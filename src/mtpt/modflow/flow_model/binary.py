"""MODFLOW 6's binary files of budgets and heads, which are read one time step at a time."""

import struct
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

# Each layer of a binary array begins with the step, the period, the time in the period, the total
# time, a label, and the numbers of the columns, of the rows and of the layer.
ARRAY_HEADER = struct.Struct("<2i2d16s3i")
HOW_TO_SAVE = (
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
_NO_VALUE = 1e29  # MODFLOW writes 1e30 for an inactive cell, and -1e30 for a dry one.


class SavedStep(NamedTuple):
    """One saved time step. Periods and steps count from 1."""

    period: int
    number: int
    start: float
    end: float
    period_start: float
    records: list[int]  # their numbers in the budget file


class Term(NamedTuple):
    """One term of a step's budget, such as the flows of one package."""

    kind: str  # MODFLOW's label, such as "WEL" or "STO-SS"
    package: str
    # A record array with the fields node, node2 and q, and one for each auxiliary variable.
    # Storage may instead be a plain array of the flow into each cell.
    entries: Any

    @property
    def name(self) -> str:
        """The name under which the term's water enters and leaves."""
        return self.package or self.kind.lower()

    def auxiliary(self, variable: str) -> Array | None:
        """Return the entries' values of a variable, whose name is in capitals, if they have it."""
        fields = {field.strip().upper(): field for field in self.entries.dtype.names[3:]}
        return self.entries[fields[variable]] if variable in fields else None


class Flows(NamedTuple):
    """All that the budget file holds for one step."""

    faces: Array | None  # the flow of each of the grid's connections
    terms: list[Term]
    saturations: list[tuple[Any, Array]]  # entries with the field node, and their saturations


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
            f"{path} is truncated or damaged ({type(error).__name__}). Run the model to its end,"
            " and copy its files whole."
        ) from error


def nan_where_dry(values: Array) -> Array:
    """Return MODFLOW's heads or concentrations, with NaN for dry and inactive cells."""
    return np.where(np.abs(values) < _NO_VALUE, values, np.nan)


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

    def kinds(self, step: SavedStep) -> set[str]:
        """Return the labels of a step's records, without reading the records."""
        return {_kind_of(self._headers[number]) for number in step.records}

    def flows(self, step: SavedStep) -> Flows:
        """Read one step's flows between the cells, and those of each package."""
        faces = None
        terms = []
        saturations = []
        with reading(self.path):
            for number in step.records:
                header = self._headers[number]
                kind = _kind_of(header)
                if _has_face_flows(header):
                    faces = np.ravel(self._file.get_record(number))
                elif kind == "DATA-SAT":
                    entries = self._file.get_record(number)
                    saturations.append((entries, entries[entries.dtype.names[-1]]))
                elif not kind.startswith("DATA-"):
                    package = _name_in(header["paknam2"])
                    terms.append(Term(kind, package, self._file.get_record(number)))
        return Flows(faces, terms, saturations)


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
    for record, header in enumerate(headers):
        if _kind_of(header) in _TRANSPORT_TERMS:
            return []
        period = int(header["kper"])
        number = int(header["kstp"])
        if (period, number) not in steps:
            end = float(header["totim"])
            steps[period, number] = SavedStep(
                period=period,
                number=number,
                start=end - float(header["delt"]),
                end=end,
                period_start=end - float(header["pertim"]),
                records=[],
            )
        steps[period, number].records.append(record)
    return list(steps.values())


class HeadFile:
    """A file of heads, or of a transport model's concentrations."""

    def __init__(self, path: Path, label: str = "head") -> None:
        self.path = path
        utils = require("flopy.utils", "modflow")
        with reading(path):
            file = utils.HeadFile(path, text=label, precision="double")
            weakref.finalize(self, file.close)
            self._file = file
            self.n_cells = int(file.nlay * file.nrow * file.ncol)
            # The keys are the period and the step, which count from 1.
            self.times = {
                (int(header["kper"]), int(header["kstp"])): float(header["totim"])
                for header in file.recordarray
            }
            bytes_per_step = ARRAY_HEADER.size * file.nlay + 8 * self.n_cells
            if not self.times or path.stat().st_size != len(self.times) * bytes_per_step:
                raise EOFError

    def read(self, period: int, step: int) -> Array:
        """Read the values of one of the saved steps, in MODFLOW's order."""
        with reading(self.path):
            return self._file.get_data(kstpkper=(step - 1, period - 1)).ravel()

    def get(self, step: SavedStep) -> Array | None:
        """Read the values at the end of a budget's step, or return None if they were not saved."""
        is_saved = (step.period, step.number) in self.times
        return self.read(step.period, step.number) if is_saved else None
