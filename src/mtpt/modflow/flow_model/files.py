"""Finding and opening the output of a MODFLOW 6 flow model, whatever its files are called."""

import re
import warnings
import weakref
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mtpt.particles.arrays import Array
from mtpt.particles.checks import require

_TRANSPORT_TERMS = {
    "SOURCE-SINK MIX",
    "STORAGE-AQUEOUS",
    "STORAGE-CELLBLK",
    "STORAGE",
    "PRP",
    "SSM",
}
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
    except Exception as error:  # FloPy fails in many ways on a file that is cut short.
        raise ValueError(
            f"{path} is truncated or damaged ({type(error).__name__}). {_RERUN}"
        ) from error


def _kind(path: Path) -> str | None:
    with path.open("rb") as file:
        start = file.read(64)
    if start.startswith(b"GRID "):
        return "grid"
    if start[24:40].strip() == b"HEAD":
        return "heads"
    return "budget" if re.fullmatch(rb"(?s).{1,3}\0.{3}\0[ A-Z0-9_-]{16}", start[:24]) else None


def find_files(path: Path) -> dict[str | None, list[Path]]:
    """The binary files of each kind in a folder. A budget file stands for itself and its folder."""
    if not path.exists():
        raise ValueError(f"There is no folder {path}.")
    folder, found = path if path.is_dir() else path.parent, defaultdict(list)
    for file in sorted(
        file for depth in ("*", "*/*") for file in folder.glob(depth) if file.is_file()
    ):
        found[_kind(file)].append(file)
    if path in found["budget"]:
        found["budget"] = [path]
    return found


def nearest(files: list[Path], budget: Path) -> list[Path]:
    """Those that are most likely of the budget's model first."""
    return sorted(files, key=lambda file: likeness(file, budget), reverse=True)


def likeness(file: Path, budget: Path) -> tuple[bool, bool, int]:
    """How likely two files are to be of one model, by their folders and names."""
    shared = next(k for k in range(len(file.name), -1, -1) if budget.name[:k] == file.name[:k])
    return file.parent == budget.parent, budget.stem in (file.stem, Path(file.stem).stem), shared


class BudgetFile:
    """Reads one step at a time. That of a transport model or an advanced package has no `steps`."""

    def __init__(self, path: Path) -> None:
        self.path, self.has_faces, steps = path, False, dict[tuple[int, int], SavedStep]()
        with reading(path):
            self._file = require("flopy.utils", "modflow").CellBudgetFile(path, precision="double")
            weakref.finalize(self, self._file.close)
            headers = self._file.recordarray
            self._file.get_record(len(headers) - 1)
            if self._file.file.tell() != path.stat().st_size:
                raise EOFError
        for number, header in enumerate(headers):
            kind = header["text"].decode().strip()
            if kind in _TRANSPORT_TERMS or (
                number == 0 and header["imeth"] == 6 and kind in ("GWF", "FLOW-JA-FACE")
            ):
                steps = {}
                break
            key, end = (int(header["kper"]), int(header["kstp"])), float(header["totim"])
            step = steps.setdefault(key, SavedStep(*key, end, end - float(header["pertim"]), []))
            step.records.append(number)
            self.has_faces |= kind == "FLOW-JA-FACE" and header["imeth"] == 1
        self.steps = list(steps.values())

    def flows(self, step: SavedStep) -> Flows:
        """Between the cells, and of each package."""
        faces, terms = None, []
        with reading(self.path):
            for number in step.records:
                header = self._file.recordarray[number]
                kind, package = (header[name].decode().strip() for name in ("text", "paknam2"))
                if kind == "FLOW-JA-FACE" and header["imeth"] == 1:
                    faces = np.ravel(self._file.get_record(number))
                elif kind == "DATA-SAT" or not kind.startswith("DATA-"):
                    terms.append((kind, package.lower(), self._file.get_record(number)))
        return Flows(faces, terms)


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


def first_heads(paths: list[Path], size: int) -> HeadFile | None:
    """The first file whose grid has that many cells."""
    return next((file for file in map(HeadFile, paths) if file.size == size), None)
