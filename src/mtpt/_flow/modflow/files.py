"""Finding and opening the output of a MODFLOW 6 flow model, whatever its files are called."""

import re
import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mtpt._checks import require
from mtpt._types import Array

_TRANSPORT_TERMS = {
    "SOURCE-SINK MIX",
    "STORAGE-AQUEOUS",
    "STORAGE-CELLBLK",
    "STORAGE",
    "PRP",
    "SSM",
}
_RERUN = "Run the model to its end, and copy its files whole."


class Budget(NamedTuple):
    """The flows of one saved time step."""

    period: int
    step: int
    end: float
    period_start: float
    faces: Array | None
    terms: list[tuple[str, str, Any]]  # kind, package name, and data


@contextmanager
def _reading(path: Path) -> Iterator[None]:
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


def read_grid(path: Path) -> dict[str, Any]:
    """The entries of a binary grid file."""
    utils = require("flopy.mf6.utils", "modflow")
    with path.open("rb") as file:
        kind = file.read(50).split()[1].decode("ascii", "replace")
    if kind != "DIS":
        raise ValueError(
            f"{path} is a {kind} grid, and only the rectilinear DIS is supported. Rebuild the"
            " model with the DIS package."
        )
    with _reading(path):
        grid = utils.MfGrdFile(path)
        names = "nlay nrow ncol xorigin yorigin angrot delr delc ia ja idomain"
        entries = {name: getattr(grid, name) for name in names.split()}
        entries["bottom"], area = np.ravel(grid.bot), grid.nrow * grid.ncol
        entries["ceiling"] = np.append(np.ravel(grid.top)[:area], entries["bottom"][:-area])
        entries["convertible"] = grid._datadict["ICELLTYPE"].reshape(grid.nodes) != 0
    return entries


def read_budget(path: Path) -> list[Budget] | None:
    """Each saved step; None if the file is that of a transport model or of an advanced package."""
    utils, steps = require("flopy.utils", "modflow"), dict[tuple[int, int], Budget]()
    with _reading(path), utils.CellBudgetFile(path, precision="double") as file:
        for number, header in enumerate(file.recordarray):
            kind, data = header["text"].decode().strip(), file.get_record(number)
            if kind in _TRANSPORT_TERMS or (
                number == 0 and header["imeth"] == 6 and kind in ("GWF", "FLOW-JA-FACE")
            ):
                return None
            key, end = (int(header["kper"]), int(header["kstp"])), float(header["totim"])
            step = steps.setdefault(key, Budget(*key, end, end - float(header["pertim"]), None, []))
            if kind == "FLOW-JA-FACE" and header["imeth"] == 1:
                steps[key] = step._replace(faces=np.ravel(data))
            elif kind == "DATA-SAT" or not kind.startswith("DATA-"):
                step.terms.append((kind, header["paknam2"].decode().strip().lower(), data))
        if file.file.tell() != path.stat().st_size:
            raise EOFError
    return list(steps.values())


def read_heads(paths: list[Path], size: int) -> dict[tuple[int, int], Array]:
    """By period and step, from the first file whose grid has that many cells."""
    utils = require("flopy.utils", "modflow")
    for path in paths:
        with _reading(path), utils.HeadFile(path, precision="double") as file:
            saved = {
                (k + 1, n + 1): file.get_data(kstpkper=(n, k)).ravel()
                for n, k in file.get_kstpkper()
            }
            if not saved or path.stat().st_size != len(saved) * file.nlay * (
                52 + 8 * file.nrow * file.ncol
            ):
                raise EOFError
        if all(len(heads) == size for heads in saved.values()):
            return saved
    return {}
